//! Reads and builds parts of a syntax tree.

use std::ops::ControlFlow;

use datafusion::common::{Result, TableReference};
use datafusion::sql::parser;
use datafusion::sql::planner::object_name_to_table_reference;
use datafusion::sql::sqlparser::ast::{self, Expr, Ident, VisitMut, VisitorMut};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::markers::Marker;

/// Returns the text of a string literal, or `None` for any other expression.
pub(crate) fn string(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Value(ast::ValueWithSpan { value: ast::Value::SingleQuotedString(text), .. }) => {
            Some(text)
        }
        _ => None,
    }
}

/// Formats an expression for a message, without the markers on its calls.
pub(crate) fn as_written(expr: &Expr) -> String {
    expr.to_string().replace(&format!(" {} NULL", Marker::Call.operator()), "")
}

/// Returns a name as SQL reads it: in lower case, unless it is quoted.
pub(crate) fn normalized(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_lowercase() }
}

/// Returns the positional arguments of a call.
pub(crate) fn arguments(call: &mut ast::Function) -> impl Iterator<Item = &mut Expr> {
    let list = match &mut call.args {
        ast::FunctionArguments::List(list) => &mut list.args[..],
        _ => &mut [],
    };
    list.iter_mut().filter_map(|argument| match argument {
        ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(expr)) => Some(expr),
        _ => None,
    })
}

/// Builds a call with positional arguments and no modifiers.
pub(crate) fn call(name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    let args = arguments.into_iter().map(|it| ast::FunctionArg::Unnamed(it.into())).collect();
    let list = ast::FunctionArgumentList { duplicate_treatment: None, args, clauses: Vec::new() };
    Expr::Function(ast::Function {
        name: vec![Ident::new(name)].into(),
        uses_odbc_syntax: false,
        parameters: ast::FunctionArguments::None,
        args: ast::FunctionArguments::List(list),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

/// Parses a query that serves as a template for a rewrite to fill in.
pub(crate) fn query(sql: &str) -> Result<Box<ast::Query>> {
    Ok(Parser::new(&GenericDialect).try_with_sql(sql)?.parse_query()?)
}

/// Builds a cast to the type with this name.
pub(crate) fn cast(expr: Expr, type_name: &str) -> Result<Expr> {
    let data_type = Parser::new(&GenericDialect).try_with_sql(type_name)?.parse_data_type()?;
    let kind = ast::CastKind::Cast;
    Ok(Expr::Cast { kind, expr: Box::new(expr), data_type, array: false, format: None })
}

/// Builds the query `SELECT items FROM from WHERE condition`.
pub(crate) fn select(
    items: Vec<ast::SelectItem>,
    from: Vec<ast::TableWithJoins>,
    condition: Option<Expr>,
) -> Result<Box<ast::Query>> {
    let mut query = query("SELECT 1")?;
    if let ast::SetExpr::Select(select) = &mut *query.body {
        select.projection = items;
        select.from = from;
        select.selection = condition;
    }
    Ok(query)
}

/// Returns a query as a statement that can be planned.
pub(crate) fn statement(query: Box<ast::Query>) -> parser::Statement {
    parser::Statement::Statement(Box::new(ast::Statement::Query(query)))
}

/// Returns the table that a possibly qualified name refers to.
pub(crate) fn reference(name: &ast::ObjectName) -> Result<TableReference> {
    object_name_to_table_reference(name.clone(), true)
}

/// Points a table in a FROM clause to the table of the same name in another schema. The table keeps
/// its name within the query.
pub(crate) fn move_to_schema(
    name: &mut ast::ObjectName,
    alias: &mut Option<ast::TableAlias>,
    schema: &str,
) -> Result<()> {
    let table = Ident::with_quote('"', reference(name)?.table());
    *name = vec![Ident::with_quote('"', schema), table.clone()].into();
    alias.get_or_insert(ast::TableAlias {
        explicit: true,
        name: table,
        columns: Vec::new(),
        at: None,
    });
    Ok(())
}

/// Returns a text as a SQL literal.
pub(crate) fn quote(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Returns a name as a SQL identifier. It is put in quotes unless it reads the same without them.
pub(crate) fn identifier(name: &str) -> String {
    let is_word = name.starts_with(|c: char| c.is_ascii_lowercase() || c == '_')
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
    // These words would begin a constraint or a clause in `CREATE TABLE`.
    let reserved = [
        "check",
        "constraint",
        "foreign",
        "fulltext",
        "if",
        "index",
        "key",
        "like",
        "primary",
        "spatial",
        "unique",
    ];
    match is_word && !reserved.contains(&name) {
        true => name.into(),
        false => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

/// Visits the expressions of some syntax from the leaves up, but not those of its subqueries.
pub(crate) fn visit_own_expressions<E>(
    syntax: &mut impl VisitMut,
    visit: impl FnMut(&mut Expr) -> ControlFlow<E>,
) -> ControlFlow<E> {
    struct Own<F> {
        visit: F,
        depth: usize,
    }
    impl<E, F: FnMut(&mut Expr) -> ControlFlow<E>> VisitorMut for Own<F> {
        type Break = E;

        fn pre_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<E> {
            self.depth += 1;
            ControlFlow::Continue(())
        }

        fn post_visit_query(&mut self, _: &mut ast::Query) -> ControlFlow<E> {
            self.depth -= 1;
            ControlFlow::Continue(())
        }

        fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<E> {
            if self.depth == 0 { (self.visit)(expr) } else { ControlFlow::Continue(()) }
        }
    }
    syntax.visit(&mut Own { visit, depth: 0 })
}
