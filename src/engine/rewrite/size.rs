//! Refuses a query whose plan would be too large to build.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{Query, visit_relations};

use crate::engine::syntax::normalized;

/// The most copies of WITH queries that the plan of one WITH query may hold, including itself.
const MAX_COPIES: usize = 10_000;

/// Checks that no WITH query expands to too many copies of earlier ones.
///
/// A WITH query is planned once for each reference to it, so the plan of a chain of them can double
/// at every step.
pub(super) fn check_with_queries(query: &Query) -> Result<()> {
    let mut copies: HashMap<String, usize> = HashMap::new();
    for definition in query.with.iter().flat_map(|with| &with.cte_tables) {
        let mut count = 1;
        let _: ControlFlow<()> = visit_relations(&definition.query, |relation| {
            let name = relation.0.last().and_then(|part| part.as_ident()).map(normalized);
            count += name.and_then(|name| copies.get(&name)).unwrap_or(&0);
            ControlFlow::Continue(())
        });
        let name = normalized(&definition.alias.name);
        if count > MAX_COPIES {
            return plan_err!(
                "the WITH query {name} holds more than {MAX_COPIES} copies of earlier ones, since \
                 each is planned as often as it is read; store one of them with CREATE TABLE"
            );
        }
        copies.insert(name, count);
    }
    Ok(())
}
