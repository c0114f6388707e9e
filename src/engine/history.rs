//! Reads tables as they were at an earlier version of the warehouse.

use std::sync::Arc;

use chrono::DateTime;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err, plan_err};
use mordell_catalog::Table;
use mordell_udfs::external;

use crate::engine::rewrite::{EarlierTable, Moment};
use crate::engine::scope::Scope;
use crate::engine::stored_table::StoredTable;
use crate::engine::syntax;

impl Scope {
    /// Makes a table's earlier version known under the name by which the statement now reads it.
    pub async fn register_earlier(
        &self,
        EarlierTable { name, moment }: EarlierTable,
    ) -> Result<()> {
        let (table, _) = self.earlier_table(&name, &moment).await?;
        let provider = StoredTable::open(&name, &table, &self.context, false).await?;
        self.register(&moment.to_string(), &name, Arc::new(provider))
    }

    /// Returns a table as it was at a moment, and the version of the warehouse at that moment.
    pub async fn earlier_table(&self, name: &str, moment: &Moment) -> Result<(Table, u64)> {
        if self.is_temporary(name) {
            return plan_err!("{name} is a temporary table, so it has no earlier versions");
        }
        let version = self.version_at(moment).await?;
        let table = self.context.warehouse.table_at(name, version, &self.context.manifest);
        Ok((table.await.map_err(external)?, version))
    }

    async fn version_at(&self, moment: &Moment) -> Result<u64> {
        let written = match moment {
            Moment::Version(number) => {
                return self.value_of(number.clone()).await?.to_string().parse().map_err(|_| {
                    plan_datafusion_err!(
                        "a version is a number from system.commits; found {number}"
                    )
                });
            }
            Moment::Timestamp(time) => time,
        };
        let time = self.value_of(syntax::cast(written.clone(), "TIMESTAMPTZ")?).await?;
        let in_utc = DataType::Timestamp(TimeUnit::Nanosecond, None);
        let ScalarValue::TimestampNanosecond(Some(nanoseconds), _) = time.cast_to(&in_utc)? else {
            return plan_err!("a timestamp cannot be NULL; found {written}");
        };
        let time = DateTime::from_timestamp_nanos(nanoseconds);
        let found = self.context.warehouse.version_at(time, &self.context.manifest).await;
        found
            .map_err(external)?
            .ok_or_else(|| plan_datafusion_err!("system.commits has no commit at or before {time}"))
    }
}
