//! Reads tables as they were at an earlier version of the warehouse.

use std::sync::Arc;

use chrono::DateTime;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue, plan_err};
use mordell_catalog::{Reads, Table};
use mordell_udfs::external;

use crate::engine::rewrite::{EarlierTable, Moment};
use crate::engine::scope::Scope;
use crate::engine::stored_table::StoredTable;
use crate::engine::syntax;

impl Scope {
    /// Makes a table's earlier version known under the name by which the statement now reads it. It
    /// returns the objects that were read to find the version.
    pub async fn register_earlier(
        &self,
        EarlierTable { name, moment }: EarlierTable,
    ) -> Result<Reads> {
        let (version, reads) = self.version_at(&moment).await?;
        let table = self.earlier_table(&name, version).await?;
        let provider = StoredTable::open(&name, &table, &self.context, false).await?;
        self.register(&moment.to_string(), &name, Arc::new(provider)).map(|()| reads)
    }

    /// Returns a table as it was at a version of the warehouse.
    pub async fn earlier_table(&self, name: &str, version: u64) -> Result<Table> {
        if self.is_temporary(name) {
            return plan_err!("{name} is a temporary table, so it has no earlier versions");
        }
        self.context
            .warehouse
            .table_at(name, version, &self.context.manifest)
            .await
            .map_err(external)
    }

    /// Returns the version of the warehouse at a moment, and the objects that were read to find it.
    pub async fn version_at(&self, moment: &Moment) -> Result<(u64, Reads)> {
        let written = match moment {
            Moment::Version(number) => {
                let (value, reads) = self.value_of(number.clone()).await?;
                return match value.to_string().parse() {
                    Ok(version) => Ok((version, reads)),
                    Err(_) => {
                        plan_err!("a version is a number from system.commits; found {value}")
                    }
                };
            }
            Moment::Timestamp(time) => time,
        };
        let (time, reads) = self.value_of(syntax::cast(written.clone(), "TIMESTAMPTZ")?).await?;
        let in_utc = DataType::Timestamp(TimeUnit::Nanosecond, None);
        let ScalarValue::TimestampNanosecond(Some(nanoseconds), _) = time.cast_to(&in_utc)? else {
            return plan_err!("a timestamp cannot be NULL; found {written}");
        };
        let time = DateTime::from_timestamp_nanos(nanoseconds);
        match self
            .context
            .warehouse
            .version_at(time, &self.context.manifest)
            .await
            .map_err(external)?
        {
            Some(version) => Ok((version, reads)),
            None => plan_err!("system.commits has no commit at or before {time}"),
        }
    }
}
