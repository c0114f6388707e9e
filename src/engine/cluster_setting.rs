//! Defines the setting `cluster.partition_rows`.

use std::any::Any;
use std::num::NonZeroU64;

use datafusion::common::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use datafusion::common::{Result, plan_err};

const NAME: &str = "cluster.partition_rows";

/// The minimum number of rows for which a cluster starts a separate task.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PartitionRows(pub u64);

impl Default for PartitionRows {
    /// Returns 32,768. With fewer curves, the cost of a pass's trace tables would outweigh the
    /// gain.
    fn default() -> Self {
        Self(1 << 15)
    }
}

impl ConfigExtension for PartitionRows {
    const PREFIX: &'static str = "cluster";
}

impl ExtensionOptions for PartitionRows {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(*self)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        match value.parse::<NonZeroU64>() {
            _ if format!("{}.{key}", Self::PREFIX) != NAME => {
                plan_err!("there is no setting cluster.{key}, only {NAME}")
            }
            Ok(rows) => {
                self.0 = rows.get();
                Ok(())
            }
            Err(_) => plan_err!("{NAME} must be a whole number of at least 1, found {value}"),
        }
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let description = "The fewest rows that are worth a task on a cluster";
        vec![ConfigEntry { key: NAME.into(), value: Some(self.0.to_string()), description }]
    }
}
