//! Refuses a query whose plan would be too large to make.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::{Result, plan_err};
use datafusion::sql::sqlparser::ast::{Query, visit_relations};

use crate::engine::syntax::normalized;

const MAX_COPIES: usize = 10_000;

/// A WITH query is planned once for each reader, so a chain of them can double at every link.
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
                "the WITH query {name} holds more than {MAX_COPIES} copies of earlier ones, since each is \
                 planned as often as it is read; store one of them with CREATE TABLE"
            );
        }
        copies.insert(name, count);
    }
    Ok(())
}
