//! The SQL functions and table functions of mordell, with their operators and their placement in a
//! plan.
//!
//! [`install`] adds them to a session. Each statement then runs with a [`Context`] among its
//! session's options.

mod access;
mod blocking;
pub mod builtin;
mod checkpoint;
mod classes;
mod context;
mod curve_files;
mod dependencies;
mod error;
mod files;
pub mod kernel;
mod mcc;
mod monitor;
pub mod numbers;
pub mod plan;
mod scalar;
mod suggestion;
mod tables;
mod term;
pub mod values;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::AggregateUDF;

pub use access::{Access, AccessError};
pub use blocking::{STACK_BYTES, wait_for};
pub use context::{Context, RemoteContext};
pub use curve_files::open_curve_files;
pub use dependencies::{Dependency, GENERATOR_TABLE, LABEL_TABLE, dependencies, impure_call};
pub use error::{Located, causes, external, find_cause, located};
pub use monitor::{Monitor, Task, TaskProgress};
pub use numbers::as_plain_text;
pub use plan::{Cluster, ClusterSize, Codec, store_on_cluster};
pub use scalar::Function;
pub use suggestion::suggestion;
pub use tables::models::predict::predicted_label;
pub use tables::{
    NeedsConstant, SqlRules, TableOrigin, bind_table_function, table_function_planner,
};

/// The manual's entry for one function.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Entry {
    /// A call with its parameters, the optional ones in brackets.
    pub usage: &'static str,
    /// A description of the function's result, in Markdown.
    pub description: &'static str,
    /// A query that runs in an empty warehouse, or after the examples before it.
    pub example: &'static str,
}

impl Entry {
    /// Returns the function's name.
    pub fn name(&self) -> &'static str {
        self.usage.split('(').next().unwrap_or_default()
    }

    /// Returns the name and the default of each option, if this is a table function.
    pub fn options(&self) -> &'static [(&'static str, &'static str)] {
        let function = tables::ALL.iter().find(|function| function.entry.usage == self.usage);
        function.map_or(&[], |function| function.options)
    }
}

/// Returns the manual's entries: first those of the scalar and aggregate functions, then those of
/// the table functions.
pub fn manual() -> [Vec<Entry>; 2] {
    let functions = scalar::all().map(|function| function.entry).chain([mcc::ENTRY]);
    [functions.collect(), tables::ALL.iter().map(|function| function.entry).collect()]
}

/// Returns our aggregate functions.
pub fn aggregates() -> Vec<Arc<AggregateUDF>> {
    vec![mcc::udaf()]
}

/// Adds our scalar functions, aggregates and query planner to a session that has DataFusion's
/// default features.
pub fn install(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    let functions = builder.scalar_functions().get_or_insert_default();
    let ours = scalar::all().map(Function::udf);
    *functions = functions.drain(..).map(plan::limit_size).chain(ours).collect();
    builder.aggregate_functions().get_or_insert_default().extend(aggregates());
    builder.with_query_planner(Arc::new(plan::Planner))
}
