//! Reads the arguments of a table function as values of the types that the function expects.

use std::collections::HashMap;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self};
use mordell_arith::excerpt;
use mordell_learn::Label;

use crate::classes::LabelType;
use crate::numbers::{EXACT, map_numbers};
use crate::values::{ParsedInteger, integers, list_of, texts};
use crate::{Context, Entry, NeedsConstant, SqlRules, located};

/// The arguments of one call of a table function, and the means to plan them.
pub(super) struct Arguments<'a> {
    /// The manual entry of the function, from which error messages take its name and usage.
    pub entry: Entry,
    /// The arguments that have not been read yet, by parameter name. Reading one removes it.
    pub values: HashMap<&'static str, ast::Expr>,
    /// DataFusion's planner for the statement that contains the call.
    pub planner: &'a mut dyn RelationPlannerContext,
    /// The engine's rules for reading SQL.
    pub rules: &'static dyn SqlRules,
}

/// A type as which an argument can be read.
pub(super) trait ArgumentType: Sized {
    /// The description of a valid value, for error messages.
    const EXPECTED: &'static str;

    /// Returns the SQL type of a placeholder such as `$1` that stands for such an argument.
    fn data_type() -> DataType;

    /// Reads the value of a column with one row, or returns `None` if it is not of this type.
    fn read(cell: &ArrayRef) -> Option<Self>;
}

impl Arguments<'_> {
    /// Returns the context of the statement that is being planned.
    pub fn context(&self) -> Result<Context> {
        Context::of(self.planner.context_provider().options()).cloned()
    }

    /// Plans the query that is given as the argument `input`.
    pub fn input(&mut self) -> Result<LogicalPlan> {
        let Some(ast::Expr::Subquery(subquery)) = self.values.remove("input") else {
            return plan_err!(
                "the input of {} must be a table's name in single quotes, or a query in brackets",
                self.entry.usage
            );
        };
        self.rules.plan_query(subquery, self.planner)
    }

    /// Reads a constant argument, and fails if it was not given.
    pub fn required<T: ArgumentType>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?
            .ok_or_else(|| plan_datafusion_err!("{name} is missing in {}", self.entry.usage))
    }

    /// Reads a constant argument, or returns `None` if it was not given.
    pub fn optional<T: ArgumentType>(&mut self, name: &str) -> Result<Option<T>> {
        let Some(written) = self.values.remove(name) else { return Ok(None) };
        let found = excerpt(&self.rules.as_written(&written));
        let type_error = || {
            plan_datafusion_err!(
                "{name} in {} must be {}, found {found}",
                self.entry.name(),
                T::EXPECTED
            )
        };
        let expr =
            self.planner.sql_to_expr(written, &DFSchema::empty()).map_err(|_| type_error())?;
        NeedsConstant::check(&expr, &T::data_type())?;
        let value = self.rules.constant_value(expr, self.planner.context_provider().options());
        let place = || format!("{name} in {}", self.entry.name());
        let value = value.map_err(|cause| located(place(), cause))?.ok_or_else(type_error)?;
        let cell = value.to_array().ok().filter(|_| !value.is_null());
        cell.and_then(|cell| T::read(&cell)).map(Some).ok_or_else(type_error)
    }

    /// Overwrites the default in `value` if the option was given.
    pub fn set<T: ArgumentType>(&mut self, name: &str, value: &mut T) -> Result<()> {
        if let Some(given) = self.optional(name)? {
            *value = given;
        }
        Ok(())
    }

    /// Reads an option that must be one of a few words, and returns the meaning of that word.
    pub fn choice<T: Copy>(&mut self, name: &str, words: &[(&str, T)]) -> Result<Option<T>> {
        let Some(found) = self.optional::<String>(name)? else { return Ok(None) };
        match words.iter().find(|(word, _)| *word == found) {
            Some(&(_, meaning)) => Ok(Some(meaning)),
            None => {
                let words: Vec<_> = words.iter().map(|(word, _)| format!("'{word}'")).collect();
                plan_err!("{name} must be {}, found '{}'", words.join(" or "), excerpt(&found))
            }
        }
    }

    /// Parses `sql` and plans it as an expression over the columns of `input`. `role` names the
    /// expression in an error message, as in "the label".
    pub fn expression(&mut self, role: &str, sql: &str, input: &LogicalPlan) -> Result<Expr> {
        let expr = self
            .rules
            .parse_expression(sql)
            .and_then(|expr| self.planner.sql_to_expr(expr, input.schema()))
            .and_then(refuse_aggregates);
        expr.map_err(|cause: DataFusionError| located(format!("{role} '{}'", excerpt(sql)), cause))
    }
}

/// Returns the expression, unless its value depends on more than one row.
fn refuse_aggregates(expr: Expr) -> Result<Expr> {
    if expr.exists(|it| Ok(matches!(it, Expr::AggregateFunction(_) | Expr::WindowFunction(_))))? {
        return plan_err!("an aggregate or a window function must be computed in the input query");
    }
    Ok(expr)
}

impl ArgumentType for String {
    const EXPECTED: &'static str = "text in single quotes";

    fn data_type() -> DataType {
        DataType::Utf8
    }

    fn read(cell: &ArrayRef) -> Option<Self> {
        texts(cell).ok().filter(|_| cell.data_type().is_string()).map(|texts| texts.value(0).into())
    }
}

impl ArgumentType for bool {
    const EXPECTED: &'static str = "true or false";

    fn data_type() -> DataType {
        DataType::Boolean
    }

    fn read(cell: &ArrayRef) -> Option<Self> {
        Some(cell.as_boolean_opt()?.value(0))
    }
}

impl ArgumentType for f64 {
    const EXPECTED: &'static str = "a number";

    fn data_type() -> DataType {
        DataType::Float64
    }

    fn read(cell: &ArrayRef) -> Option<Self> {
        match cell.data_type() {
            &EXACT => map_numbers(cell, |number| Ok(number.to_f64())).ok()?.pop()?,
            other => {
                let number = cast(cell, &DataType::Float64).ok().filter(|_| other.is_numeric())?;
                Some(number.as_primitive::<Float64Type>().value(0))
            }
        }
    }
}

impl ArgumentType for ParsedInteger {
    const EXPECTED: &'static str = "a whole number";

    fn data_type() -> DataType {
        DataType::Decimal128(38, 0)
    }

    fn read(cell: &ArrayRef) -> Option<Self> {
        integers(cell).ok()?.pop()?
    }
}

impl ArgumentType for usize {
    const EXPECTED: &'static str = "a whole number, at least 0";

    fn data_type() -> DataType {
        DataType::Int64
    }

    fn read(cell: &ArrayRef) -> Option<Self> {
        ParsedInteger::read(cell)?.ok()?.try_into().ok()
    }
}

impl ArgumentType for Label {
    const EXPECTED: &'static str = "an integer, a boolean or text";

    fn data_type() -> DataType {
        DataType::Utf8
    }

    fn read(cell: &ArrayRef) -> Option<Self> {
        LabelType::of_column(cell.data_type())?.read(cell).ok()?.pop()??.ok()
    }
}

/// A single value is accepted as a list with one element.
impl<T: ArgumentType> ArgumentType for Vec<T> {
    const EXPECTED: &'static str = "a list, such as [64, 64] or ['ln(conductor)']";

    fn data_type() -> DataType {
        list_of(T::data_type())
    }

    fn read(cell: &ArrayRef) -> Option<Self> {
        let elements = cell.as_list_opt::<i32>().map_or_else(|| cell.clone(), |list| list.value(0));
        (0..elements.len())
            .map(|i| T::read(&elements.slice(i, 1)).filter(|_| elements.is_valid(i)))
            .collect()
    }
}
