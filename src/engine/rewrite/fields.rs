//! Lets a dot name a field of any struct, as in `descent(curve).lower`.
//!
//! DataFusion reads a name after a dot only if it follows a column, but reads a string anywhere.

use datafusion::sql::sqlparser::ast::{AccessExpr, Expr, Value};

/// Replaces the names of fields by strings, unless they may be parts of a column's name.
pub(super) fn quote_names(expr: &mut Expr) {
    let Expr::CompoundFieldAccess { root, access_chain } = expr else { return };
    let is_column = matches!(**root, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
    let is_in_column_name =
        |access: &&mut AccessExpr| is_column && matches!(access, AccessExpr::Dot(_));
    for access in access_chain.iter_mut().skip_while(is_in_column_name) {
        if let AccessExpr::Dot(field) = access
            && let Expr::Identifier(name) = field
        {
            let text = name.quote_style.map_or(name.value.to_lowercase(), |_| name.value.clone());
            *field = Expr::value(Value::SingleQuotedString(text));
        }
    }
}
