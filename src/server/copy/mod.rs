//! Implements `COPY … FROM STDIN` and `COPY … TO STDOUT`, in Postgres's three formats.

mod columns;
mod decode;
mod encode;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{self, exec_datafusion_err, internal_datafusion_err};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{SinkExt, StreamExt, stream};
use mordell_udfs::{Monitor, external};
use pgwire::messages::copy::{CopyData, CopyDone, CopyInResponse, CopyOutResponse};
use pgwire::messages::{PgWireBackendMessage as Response, PgWireFrontendMessage as Request};
use tokio::sync::mpsc;

use super::client_socket::{Result, Socket};
use super::connection::Connection;
use super::portal::Portal;
use super::responses::{command_complete, command_tag};
use crate::engine::client_statement::{CopyFormat, CopyIn, CopyLayout};
use crate::engine::outcome::{Command, Outcome};
use crate::engine::statement::{ParsedStatement, parse};
use columns::Columns;
use decode::Decoder;

/// The first bytes of the binary format. Flags and the length of an extension follow them.
const BINARY_SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0";

/// A batch of rows for the engine, or `None` once the client has sent them all.
type Delivery = common::Result<Option<RecordBatch>>;

impl<S: Socket> Connection<'_, S> {
    /// Sends the rows of a query as the data of a `COPY`.
    pub(super) async fn copy_out(
        &mut self,
        portal: &mut Portal,
        query: String,
        layout: &CopyLayout,
    ) -> Result<Response> {
        let format = i16::from(layout.format == CopyFormat::Binary);
        portal.sql = query;
        portal.formats = vec![format];
        let schema = self.start_query(portal, "COPY").await?;
        let width = schema.fields().len();
        let start = CopyOutResponse::new(format as i8, width as i16, vec![format; width]);
        self.client.feed(Response::CopyOutResponse(start)).await?;
        // Clients expect one row in each message, and the binary header in the first of them.
        let mut header = encode::header(layout, &schema);
        let data = |bytes: Vec<u8>| Response::CopyData(CopyData::new(bytes.into()));
        if layout.has_header {
            self.client.feed(data(std::mem::take(&mut header))).await?;
        }
        let send = |row| Some(data(encode::row(std::mem::take(&mut header), layout, &row)));
        let rows = self.send_rows(portal, usize::MAX, send).await? as u64;
        if layout.format == CopyFormat::Binary {
            self.client.feed(data([header, (-1i16).to_be_bytes().into()].concat())).await?;
        }
        self.client.feed(Response::CopyDone(CopyDone::new())).await?;
        Ok(command_complete(command_tag(Command::Copy { rows })))
    }

    /// Inserts the rows that the client sends, in one commit and in bounded memory.
    pub(super) async fn copy_in(&mut self, portal: &Portal, copy: CopyIn) -> Result<Response> {
        let monitor = &portal.monitor.0;
        let schema = self.columns_to_fill(&copy, monitor).await?;
        let format = i16::from(copy.layout.format == CopyFormat::Binary);
        let width = schema.fields().len();
        let columns = Columns::new(&schema, &copy.layout)?;
        let (sender, receiver) = mpsc::channel(1);
        let rows = RecordBatchStreamAdapter::new(columns.schema(), batches(receiver));
        let names = copy.columns.map_or(String::new(), |names| format!("({names})"));
        let insert = parse(&format!("INSERT INTO {} {names} SELECT * FROM given.rows", copy.table));
        let parsed = ParsedStatement { text: portal.sql.trim().into(), statement: insert? };
        let work = self.engine_work(monitor, async move |session, context| {
            session.start_with_rows(context, parsed, Box::pin(rows)).await
        });
        let work = tokio::spawn(work);

        let start = CopyInResponse::new(format as i8, width as i16, vec![format; width]);
        self.client.socket.send(Response::CopyInResponse(start)).await?;
        self.receive(Decoder::new(copy.layout), columns, sender).await?;
        let work = async { work.await.map_err(external)? };
        match self.client.wait(monitor, work).await? {
            Outcome::Done { command: Command::Insert { rows }, .. } => {
                Ok(command_complete(command_tag(Command::Copy { rows })))
            }
            _ => Err(internal_datafusion_err!("COPY has inserted nothing").into()),
        }
    }

    async fn columns_to_fill(
        &mut self,
        copy: &CopyIn,
        monitor: &Arc<Monitor>,
    ) -> Result<SchemaRef> {
        let names = copy.columns.as_deref().unwrap_or("*");
        let query = ParsedStatement::new(&format!("SELECT {names} FROM {}", copy.table))?;
        let columns = self.session.describe(query, Arc::clone(monitor));
        let columns = self.client.wait(monitor, columns).await?;
        Ok(columns.ok_or_else(|| internal_datafusion_err!("a table has no columns"))?)
    }

    /// Passes on the client's rows, or the first fault in them. It reads the client's data to its
    /// end even after a failure, so that both sides agree on where the statement ends.
    async fn receive(
        &mut self,
        mut decoder: Decoder,
        mut columns: Columns,
        sender: mpsc::Sender<Delivery>,
    ) -> Result<()> {
        let mut sender = Some(sender);
        loop {
            let (data, is_last) = match self.client.next_request().await? {
                Request::CopyData(it) => (Ok(it.data), false),
                Request::CopyDone(_) => (Ok(Default::default()), true),
                Request::Flush(_) | Request::Sync(_) => continue,
                Request::CopyFail(it) => {
                    (Err(exec_datafusion_err!("the client gave up the COPY: {}", it.message)), true)
                }
                Request::Terminate(_) => Err(std::io::Error::other("the client has left"))?,
                _ => (Err(exec_datafusion_err!("the client has interrupted the COPY")), true),
            };
            if let Some(open) = &sender {
                let decoded = data.and_then(|data| decoder.read(&data, is_last, &mut columns));
                let batch = decoded.and_then(|()| columns.take_batch(is_last)).transpose();
                let has_failed = matches!(batch, Some(Err(_)));
                let deliveries = batch.map(|batch| batch.map(Some)).into_iter();
                for delivery in deliveries.chain((is_last && !has_failed).then_some(Ok(None))) {
                    open.send(delivery).await.ok();
                }
                sender.take_if(|sender| has_failed || sender.is_closed());
            }
            if is_last {
                return Ok(());
            }
        }
    }
}

/// Returns the batches that are delivered. If the deliveries stop before the last, the stream ends
/// with an error, so that no part of the rows is committed.
fn batches(
    receiver: mpsc::Receiver<Delivery>,
) -> impl stream::Stream<Item = common::Result<RecordBatch>> {
    let next = async |mut receiver: mpsc::Receiver<Delivery>| {
        let abandoned = || Err(external(mordell_arith::Error::Cancelled));
        Ok(receiver.recv().await.unwrap_or_else(abandoned)?.map(|batch| (batch, receiver)))
    };
    stream::try_unfold(receiver, next).boxed()
}
