//! The arguments of a table function, read as the types that it wants.

use std::collections::HashMap;

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::{DFSchema, DataFusionError, Result, plan_datafusion_err, plan_err};
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast::{self};
use mordell_arith::excerpt;

use crate::numbers::{EXACT, map_numbers};
use crate::values::{Whole, integers, list_of, texts};
use crate::{Context, Entry, NeedsConstant, SqlRules, located};

pub(super) struct Arguments<'a> {
    pub entry: Entry,
    pub values: HashMap<&'static str, ast::Expr>,
    pub planner: &'a mut dyn RelationPlannerContext,
    pub rules: &'static dyn SqlRules,
}

/// A type that an option can have.
pub(super) trait ArgumentType: Sized {
    const EXPECTED: &'static str;

    /// The type of a parameter such as `$1` that stands for it.
    fn data_type() -> DataType;

    /// The value in a column of one row, if it is of this type.
    fn read(cell: &ArrayRef) -> Option<Self>;
}

impl Arguments<'_> {
    pub fn context(&self) -> Result<Context> {
        Context::of(self.planner.context_provider().options()).cloned()
    }

    /// The plan of the argument `input`.
    pub fn input(&mut self) -> Result<LogicalPlan> {
        let Some(ast::Expr::Subquery(subquery)) = self.values.remove("input") else {
            return plan_err!(
                "the input of {} must be a table's name in single quotes, or a query in brackets",
                self.entry.usage
            );
        };
        self.rules.plan_query(subquery, self.planner)
    }

    pub fn required<T: ArgumentType>(&mut self, name: &str) -> Result<T> {
        self.optional(name)?
            .ok_or_else(|| plan_datafusion_err!("{name} is missing in {}", self.entry.usage))
    }

    pub fn optional<T: ArgumentType>(&mut self, name: &str) -> Result<Option<T>> {
        let Some(written) = self.values.remove(name) else { return Ok(None) };
        let found = excerpt(&self.rules.as_written(&written));
        let wrong = || {
            plan_datafusion_err!(
                "{name} in {} must be {}, found {found}",
                self.entry.name(),
                T::EXPECTED
            )
        };
        let expr = self.planner.sql_to_expr(written, &DFSchema::empty()).map_err(|_| wrong())?;
        NeedsConstant::check(&expr, &T::data_type())?;
        let value = self.rules.constant_value(expr, self.planner.context_provider().options());
        let place = || format!("{name} in {}", self.entry.name());
        let value = value.map_err(|cause| located(place(), cause))?.ok_or_else(wrong)?;
        let cell = value.to_array().ok().filter(|_| !value.is_null());
        cell.and_then(|cell| T::read(&cell)).map(Some).ok_or_else(wrong)
    }

    /// Overwrites a default, if the option is given.
    pub fn set<T: ArgumentType>(&mut self, name: &str, value: &mut T) -> Result<()> {
        if let Some(given) = self.optional(name)? {
            *value = given;
        }
        Ok(())
    }

    /// SQL in a string, planned over `input`. `role` says what it is, for an error.
    pub fn expression(&mut self, role: &str, sql: &str, input: &LogicalPlan) -> Result<Expr> {
        let expr = self
            .rules
            .parse_expression(sql)
            .and_then(|expr| self.planner.sql_to_expr(expr, input.schema()));
        expr.map_err(|cause: DataFusionError| located(format!("{role} '{}'", excerpt(sql)), cause))
    }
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

impl ArgumentType for Whole {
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
        Whole::read(cell)?.ok()?.try_into().ok()
    }
}

/// A single value is a list of one.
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
