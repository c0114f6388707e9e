//! Implements `PREPARE`, `EXECUTE` and `DEALLOCATE`.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Mutex;

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{DataFusionError, Result, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::sql::parser;
use datafusion::sql::sqlparser::ast::{self, Expr, TableFactor, Visit, Visitor};
use mordell_udfs::Function;

use super::modify;
use crate::engine::placeholders::{Placeholders, parameter_index};
use crate::engine::rewrite::{name_columns, parse_expression};
use crate::engine::scope::Scope;
use crate::engine::statement::{ParsedStatement, Prepare, Statement, parse};
use crate::engine::syntax::{self, quote};
use crate::engine::threads::lock;

/// The prepared statements, by name. Every `EXECUTE` plans one again, against the current tables.
#[derive(Default)]
pub(crate) struct Prepared(Mutex<HashMap<String, Template>>);

#[derive(Clone)]
struct Template {
    text: Placeholders,
    /// The declared types of the first parameters.
    types: Vec<ast::DataType>,
}

impl Prepared {
    /// Checks a statement as far as that is possible without its parameters, and keeps it.
    pub async fn add(&self, Prepare { name, types, sql }: Prepare, scope: &Scope) -> Result<()> {
        let text = Placeholders::find(&sql)?;
        // A parameter may stand for a string where the syntax allows no expression.
        let with_strings = || parse(&text.substitute(|_| Ok("''".into()))?);
        match parse(&sql).map(Some).or_else(|error| with_strings().map(|_| None).or(Err(error)))? {
            Some(Statement::Prepare(_) | Statement::Execute { .. }) => {
                return plan_err!("PREPARE and EXECUTE cannot be prepared");
            }
            Some(Statement::Standard(parser::Statement::Statement(statement)))
                if statement.visit(&mut ShapingParameter).is_continue() =>
            {
                scope.plan(parser::Statement::Statement(statement)).await?;
            }
            Some(Statement::Change(change)) if text.count() == 0 => {
                drop(modify::plan(scope, &change).await?)
            }
            _ => {}
        }
        let mut statements = lock(&self.0);
        if statements.contains_key(&name) {
            return plan_err!("there is already a prepared statement named {name}");
        }
        statements.insert(name, Template { text, types });
        Ok(())
    }

    /// Removes the named prepared statement, or all of them if `name` is `None`.
    pub fn remove(&self, name: Option<&str>) -> Result<()> {
        let mut statements = lock(&self.0);
        match name {
            Some(name) => drop(statements.remove(name).ok_or_else(|| unprepared(name))?),
            None => statements.clear(),
        }
        Ok(())
    }

    /// Returns a prepared statement with the values of these arguments for its parameters.
    pub async fn bind(
        &self,
        name: &str,
        arguments: &[Expr],
        scope: &Scope,
    ) -> Result<ParsedStatement> {
        let Template { text, types } =
            lock(&self.0).get(name).cloned().ok_or_else(|| unprepared(name))?;
        let expected = text.count().max(types.len());
        if arguments.len() != expected {
            return plan_err!("{name} takes {expected} parameter(s), found {}", arguments.len());
        }
        let mut literals = Vec::new();
        for (index, argument) in arguments.iter().cloned().enumerate() {
            let argument = match types.get(index) {
                Some(data_type) => syntax::cast(argument, &data_type.to_string())?,
                None => argument,
            };
            literals.push(literal(&scope.value_of(argument).await?.0)?);
        }
        let mut bound =
            ParsedStatement::new(&text.substitute(|it| Ok(literals[it.parameter].clone()))?)?;
        // The columns of a query are named before the substitution, so that they have the same names
        // for any values.
        if let Ok(Statement::Standard(parser::Statement::Statement(statement))) = parse(&text.sql)
            && let ast::Statement::Query(mut query) = *statement
        {
            name_columns(&mut query)?;
            let values =
                literals.iter().map(|it| parse_expression(it)).collect::<Result<Vec<_>>>()?;
            let _: ControlFlow<()> = ast::visit_expressions_mut(&mut query, |expr| {
                if let Some(index) = parameter(expr) {
                    *expr = values[index].clone();
                }
                ControlFlow::Continue(())
            });
            bound.statement = Statement::Standard(syntax::statement(query));
        }
        Ok(bound)
    }
}

/// Returns the index of the parameter that an expression is, if it is one.
fn parameter(expr: &Expr) -> Option<usize> {
    match expr {
        Expr::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(name), .. }) => {
            parameter_index(name).ok()
        }
        _ => None,
    }
}

/// A visitor that stops at a parameter on which the plan depends. Such a parameter is a model's
/// name, a table's version, or an argument of a table function.
struct ShapingParameter;

impl ShapingParameter {
    fn find_in(syntax: &impl Visit) -> ControlFlow<()> {
        ast::visit_expressions(syntax, |expr| match parameter(expr) {
            Some(_) => ControlFlow::Break(()),
            None => ControlFlow::Continue(()),
        })
    }
}

impl Visitor for ShapingParameter {
    type Break = ();

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        match factor {
            TableFactor::Derived { .. } | TableFactor::NestedJoin { .. } => {
                ControlFlow::Continue(())
            }
            table => Self::find_in(table),
        }
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        let Expr::Function(call) = expr else { return ControlFlow::Continue(()) };
        match Function::named(&call.name.to_string()).and_then(Function::model_parameter) {
            Some(_) => Self::find_in(call),
            None => ControlFlow::Continue(()),
        }
    }
}

/// Returns SQL that gives a value with its type.
fn literal(value: &ScalarValue) -> Result<String> {
    let typed =
        |sql: String| format!("arrow_cast({sql}, {})", quote(&value.data_type().to_string()));
    let text = || array_value_to_string(&value.to_array()?, 0).map_err(DataFusionError::from);
    Ok(match value {
        ScalarValue::Null => "NULL".into(),
        _ if value.is_null() => typed("NULL".into()),
        ScalarValue::Int64(_) | ScalarValue::Boolean(_) => text()?,
        ScalarValue::Float64(Some(number)) if number.is_finite() => format!("{number:e}"),
        ScalarValue::Utf8(_) => quote(&text()?),
        ScalarValue::LargeUtf8(_) => format!("exact_number({})", quote(&text()?)),
        ScalarValue::Binary(_) => format!("X'{}'", text()?),
        ScalarValue::List(list) if list.value_length(0) == 0 => typed("[]".into()),
        ScalarValue::List(list) => {
            let elements = list.value(0);
            let elements =
                (0..elements.len()).map(|i| literal(&ScalarValue::try_from_array(&elements, i)?));
            format!("[{}]", elements.collect::<Result<Vec<_>>>()?.join(", "))
        }
        ScalarValue::Struct(row) => {
            let fields = row.column_names().into_iter().zip(row.columns()).map(|(name, column)| {
                Ok(format!(
                    "{}, {}",
                    quote(name),
                    literal(&ScalarValue::try_from_array(column, 0)?)?
                ))
            });
            format!("named_struct({})", fields.collect::<Result<Vec<_>>>()?.join(", "))
        }
        _ => typed(quote(&text()?)),
    })
}

fn unprepared(name: &str) -> DataFusionError {
    plan_datafusion_err!("there is no prepared statement named {name}")
}
