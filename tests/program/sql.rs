//! Runs the sqllogictest files in `tests/sql`, both in one process and on a cluster. Each file has
//! a warehouse of its own.

use mordell::arrow::util::display::{ArrayFormatter, FormatOptions};
use mordell::{Error, Session};
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::harness::{Sandbox, repository};
use crate::members::Cluster;

struct Database(Session);

#[async_trait::async_trait]
impl AsyncDB for Database {
    type Error = Error;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Error> {
        let (options, mut rows) = (FormatOptions::new().with_null("NULL"), Vec::new());
        for batch in self.0.query(sql).await? {
            let columns: Vec<_> = batch
                .columns()
                .iter()
                .map(|column| ArrayFormatter::try_new(column, &options).unwrap())
                .collect();
            rows.extend((0..batch.num_rows()).map(|row| {
                columns.iter().map(|column| column.value(row).to_string()).collect::<Vec<_>>()
            }));
        }
        // Only the `Traces` operators of a plan are compared: the sums that each computes, and the
        // number of curves that it processed.
        if sql.starts_with("EXPLAIN ANALYZE") {
            let lines = rows[0][1].lines().map(|line| line.trim_start_matches([' ', '|']));
            let passes = lines.filter_map(|line| line.strip_prefix("Traces: "));
            let shown = |pass: &str| {
                let parts: Vec<_> =
                    pass.split(", ").filter(|it| !it.starts_with("curves@")).collect();
                vec![parts.join(", ").replace(", metrics=", " ")]
            };
            rows = passes.map(shown).collect();
        }
        Ok(DBOutput::Rows { types: Vec::new(), rows })
    }

    async fn shutdown(&mut self) {}
}

async fn run(topic: &str, cluster: Option<Cluster>) {
    let sandbox = Sandbox::new();
    let warehouse = sandbox.path("warehouse").display().to_string();
    let mut runner = Runner::new(|| async {
        let session = Session::open(&warehouse)?;
        match &cluster {
            Some(cluster) => session.on_cluster(&cluster.address).map(Database),
            None => Ok(Database(session)),
        }
    });
    if let Err(error) = runner.run_file_async(repository(&format!("tests/sql/{topic}.slt"))).await {
        panic!("{}", error.display(false));
    }
}

macro_rules! topics {
    ($($topic:ident)*) => {$(
        mod $topic {
            #[tokio::test(flavor = "multi_thread")]
            async fn here() {
                super::run(stringify!($topic), None).await;
            }

            #[tokio::test(flavor = "multi_thread")]
            async fn on_a_cluster() {
                super::run(stringify!($topic), Some(super::Cluster::start(2))).await;
            }
        }
    )*};
}

topics!(averages changes curves descent exact experiments guards history joins learning materialized methods numbers placement points prediction prepared ranks search statements terms traces);
