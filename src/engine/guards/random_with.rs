//! Refuses a WITH query that draws random numbers and is read twice. DataFusion runs it once for
//! each reader, so a training set and a test set taken from it would overlap.

use std::ops::ControlFlow;

use datafusion::common::{Result, not_impl_err};
use datafusion::sql::sqlparser::ast::{
    Expr, ObjectName, Query, visit_expressions, visit_relations,
};

use crate::engine::syntax::normalized;

const RANDOM_FUNCTIONS: [&str; 3] = ["rand", "random", "uuid"];

pub(super) fn check_query(query: &Query) -> Result<()> {
    let mut random: Vec<String> = Vec::new();
    for definition in query.with.iter().flat_map(|with| &with.cte_tables) {
        let (name, body) = (normalized(&definition.alias.name), &definition.query);
        if !draws(body) && random.iter().all(|other| readers(body, other) == 0) {
            continue;
        } else if readers(query, &name) - readers(body, &name) > 1 {
            return not_impl_err!(
                "reading the WITH query {name} twice, since it would draw other random numbers each \
                 time; store its rows with CREATE TABLE"
            );
        }
        random.push(name);
    }
    Ok(())
}

fn is_named(object: &ObjectName, name: &str) -> bool {
    matches!(&object.0[..], [part] if part.as_ident().is_some_and(|it| normalized(it) == name))
}

fn draws(query: &Query) -> bool {
    let visit = |expr: &Expr| match expr {
        Expr::Function(call) if RANDOM_FUNCTIONS.iter().any(|name| is_named(&call.name, name)) => {
            ControlFlow::Break(())
        }
        _ => ControlFlow::Continue(()),
    };
    visit_expressions(query, visit).is_break()
}

fn readers(query: &Query, name: &str) -> usize {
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
