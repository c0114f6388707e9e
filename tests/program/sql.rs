//! Runs the sqllogictest files in `tests/sql`, each on a warehouse of its own.

use mordell::arrow::util::display::{ArrayFormatter, FormatOptions};
use mordell::{Error, Session};
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use crate::harness::{Sandbox, repository};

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
        // Of a plan, only our passes are pinned down: the sums in each, and how many curves it took.
        if sql.starts_with("EXPLAIN ANALYZE") {
            let passes = rows[0][1].lines().filter_map(|line| line.trim().strip_prefix("Traces: "));
            rows = passes.map(|pass| vec![pass.replace(", metrics=", " ")]).collect();
        }
        Ok(DBOutput::Rows { types: Vec::new(), rows })
    }

    async fn shutdown(&mut self) {}
}

macro_rules! topics {
    ($($topic:ident)*) => {$(
        #[tokio::test(flavor = "multi_thread")]
        async fn $topic() {
            let sandbox = Sandbox::new();
            let warehouse = sandbox.path("warehouse").display().to_string();
            let mut runner = Runner::new(|| async { Session::open(&warehouse).map(Database) });
            let file = repository(concat!("tests/sql/", stringify!($topic), ".slt"));
            if let Err(error) = runner.run_file_async(file).await {
                panic!("{}", error.display(false));
            }
        }
    )*};
}

topics!(curves learning materialized methods numbers placement prediction ranks search statements traces);
