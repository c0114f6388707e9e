//! Refuses a WITH query that draws random numbers and is read twice.
//!
//! DataFusion runs a WITH query once for each reference to it, so a training set and a test set
//! taken from a random one would overlap.

use std::ops::ControlFlow;

use datafusion::common::{Result, not_impl_err};
use datafusion::sql::sqlparser::ast::{
    Expr, ObjectName, Query, visit_expressions, visit_relations,
};

use crate::engine::syntax::normalized;

const RANDOM_FUNCTIONS: [&str; 3] = ["rand", "random", "uuid"];

pub(super) fn check_query(query: &Query) -> Result<()> {
    // These are the WITH queries so far that draw random numbers, directly or through another.
    let mut random: Vec<String> = Vec::new();
    for definition in query.with.iter().flat_map(|with| &with.cte_tables) {
        let name = normalized(&definition.alias.name);
        let body = &definition.query;
        if !calls_random_function(body)
            && random.iter().all(|other| count_references(body, other) == 0)
        {
            continue;
        } else if count_references(query, &name) - count_references(body, &name) > 1 {
            return not_impl_err!(
                "reading the WITH query {name} twice, since it would draw other random numbers \
                 each time; store its rows with CREATE TABLE"
            );
        }
        random.push(name);
    }
    Ok(())
}

fn is_named(object: &ObjectName, name: &str) -> bool {
    matches!(&object.0[..], [part] if part.as_ident().is_some_and(|it| normalized(it) == name))
}

fn calls_random_function(query: &Query) -> bool {
    let visit = |expr: &Expr| match expr {
        Expr::Function(call) if RANDOM_FUNCTIONS.iter().any(|name| is_named(&call.name, name)) => {
            ControlFlow::Break(())
        }
        _ => ControlFlow::Continue(()),
    };
    visit_expressions(query, visit).is_break()
}

/// Counts the references in a query to the table with this name.
fn count_references(query: &Query, name: &str) -> usize {
    let mut count = 0;
    let _: ControlFlow<()> = visit_relations(query, |relation| {
        count += usize::from(is_named(relation, name));
        ControlFlow::Continue(())
    });
    count
}

#[test]
fn datafusion_still_draws_twice() {
    assert_eq!(
        super::stock("WITH r AS (SELECT random() AS x) SELECT a.x = b.x FROM r a, r b"),
        "false"
    );
}
