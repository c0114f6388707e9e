//! Implements cursors. As in Postgres, a cursor is a portal with a name.

use datafusion::common::{plan_datafusion_err, plan_err};
use pgwire::messages::PgWireBackendMessage as Response;

use super::client_socket::{Result, Socket};
use super::connection::Connection;
use super::parameters::BINARY_FORMAT;
use super::portal::{Cursor, Portal};
use super::responses::command_complete;
use super::rows::ResultRows;
use crate::engine::client_statement::{Declare, Fetch};

impl<S: Socket> Connection<'_, S> {
    /// Starts a cursor's query. Its rows are computed as they are fetched.
    pub(super) async fn declare(&mut self, declare: Declare) -> Result<Response> {
        let Declare { name, query, is_binary, is_held } = declare;
        if !is_held && !self.transaction.is_open() {
            plan_err!("a cursor ends with its transaction; write BEGIN first, or WITH HOLD")?;
        } else if self.portals.contains_key(&name) {
            plan_err!("there is already a cursor named '{name}'")?;
        }
        let formats = Vec::from_iter(is_binary.then_some(BINARY_FORMAT));
        let mut portal = Portal::new(query, formats, None);
        self.start_query(&mut portal, "a cursor").await?;
        portal.cursor = Some(Cursor { is_held });
        self.portals.insert(name, portal);
        Ok(command_complete("DECLARE CURSOR"))
    }

    /// Returns the rows of a cursor, ready to be sent in the formats that a `FETCH` asks for. If it
    /// asks for none, the cursor's own are used.
    pub(super) fn rows_of(&mut self, cursor: &str, formats: &[i16]) -> Result<&mut ResultRows> {
        let portal = self.portals.get_mut(cursor).ok_or_else(|| no_cursor(cursor))?;
        let rows = portal.rows.as_mut().ok_or_else(|| no_cursor(cursor))?;
        rows.set_formats(if formats.is_empty() { &portal.formats } else { formats })?;
        Ok(rows)
    }

    /// Runs the `FETCH` or `MOVE` of a portal, which is suspended after `limit` rows.
    ///
    /// A cursor that fails is closed, so that its later rows are not taken for all the rest.
    pub(super) async fn fetch(
        &mut self,
        portal: &mut Portal,
        mut fetch: Fetch,
        limit: usize,
        sends_description: bool,
    ) -> Result<Response> {
        let description = self.rows_of(&fetch.cursor, &portal.formats)?.description();
        if sends_description && fetch.sends_rows {
            self.client.feed(description).await?;
        }
        let (name, mut cursor) = self.take_portal(Some(fetch.cursor.clone()))?;
        let wanted = if fetch.sends_rows { fetch.count.min(limit) } else { fetch.count };
        let send = |row| fetch.sends_rows.then_some(Response::DataRow(row));
        let count = self.send_rows(&mut cursor, wanted, send).await;
        self.report(&cursor.monitor.0).await?;
        let count = count?;
        self.portals.insert(name, cursor);
        if count == wanted && count < fetch.count {
            fetch.count -= count;
            return Ok(portal.suspend(Some(fetch)));
        }
        Ok(command_complete(format!("{} {count}", if fetch.sends_rows { "FETCH" } else { "MOVE" })))
    }

    /// Closes one cursor, or all.
    pub(super) fn close(&mut self, cursor: Option<String>) -> Result<Response> {
        match cursor {
            Some(name) => drop(self.portals.remove(&name).ok_or_else(|| no_cursor(&name))?),
            None => self.portals.retain(|_, portal| portal.cursor.is_none()),
        }
        Ok(command_complete("CLOSE CURSOR"))
    }
}

fn no_cursor(name: &str) -> datafusion::common::DataFusionError {
    plan_datafusion_err!("there is no cursor named '{name}'")
}
