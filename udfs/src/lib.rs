//! The SQL face of mordell: functions, table functions and plan rules for DataFusion.
//!
//! [`install`] adds them to a session. Each statement is then read with [`syntax`], and runs with a
//! [`Context`] among its session's options.

mod access;
pub mod builtin;
mod context;
mod curve_files;
mod error;
mod guards;
mod hidden;
mod mcc;
mod monitor;
mod numbers;
mod parameters;
mod plan;
mod scalar;
mod suggestion;
pub mod syntax;
mod tables;
mod values;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{ScalarUDF, Volatility};

pub use access::Access;
pub use context::{Context, RemoteContext};
pub use curve_files::open_curve_files;
pub use error::{Located, causes, external, find_cause, located};
pub use guards::{can_prune, configure, parse_list};
pub use monitor::{Monitor, Task, TaskProgress};
pub use numbers::{as_plain_text, constant_value};
pub use parameters::{NeedsConstant, parameter_types};
pub use plan::{Cluster, ClusterSize, Codec, store_on_cluster};
pub use suggestion::suggestion;
pub use tables::predict::predicted_label;

/// What the manual says of one function.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Entry {
    /// A call with its parameters, the optional ones in brackets.
    pub usage: &'static str,
    /// What it gives, in Markdown.
    pub description: &'static str,
    /// A query that runs in an empty warehouse, or after the examples before it.
    pub example: &'static str,
}

impl Entry {
    /// The function's name.
    pub fn name(&self) -> &'static str {
        self.usage.split('(').next().unwrap_or_default()
    }
}

/// The manual's entries for the functions and for the table functions.
pub fn manual() -> [Vec<Entry>; 2] {
    let functions = scalar::all().map(|function| function.entry).chain([mcc::ENTRY]);
    [functions.collect(), tables::ALL.iter().map(|function| function.entry).collect()]
}

/// Adds everything to a session that has DataFusion's default features, and options from [`configure`].
pub fn install(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    let functions = builder.scalar_functions().get_or_insert_default();
    let ours = scalar::all().map(scalar::Function::udf);
    *functions = functions.drain(..).map(plan::limit_size).chain(ours).collect();
    builder.aggregate_functions().get_or_insert_default().push(mcc::udaf());
    builder.expr_planners().get_or_insert_default().insert(0, Arc::new(numbers::Planner));
    builder
        .with_relation_planners(vec![Arc::new(tables::Planner), guards::relation_planner()])
        .with_analyzer_rules(guards::analyzer_rules())
        .with_optimizer_rules(guards::logical_rules())
        .with_physical_optimizer_rules(guards::physical_rules())
        .with_query_planner(Arc::new(plan::Planner))
}

/// Whether a function always gives the same value for the same arguments and stored data.
pub fn is_repeatable(udf: &ScalarUDF) -> bool {
    udf.signature().volatility == Volatility::Immutable
        || scalar::Function::of(udf).is_some()
        || udf.inner().downcast_ref::<tables::predict::Prediction>().is_some()
}
