//! The scalar SQL functions.
//!
//! Each is a [`Function`], which declares its manual entry, its types, its cost, its dependencies
//! and its body.

mod descent;
mod equation;
mod exact;
mod extension;
mod group;
mod integers;
pub(crate) mod labels;
pub(crate) mod learned;
mod local;
pub(crate) mod pass;
mod points;
mod ranks;
mod related;
mod rows;
mod traces;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use crate::values::{element_type, holds_integers_exactly, is_text};
use crate::{Context, Dependency, Entry};
pub(crate) use group::point_column;

/// Returns all the scalar functions, in the order in which the manual lists them.
pub(crate) fn all() -> impl Iterator<Item = &'static Function> {
    [
        equation::FUNCTIONS,
        local::FUNCTIONS,
        related::FUNCTIONS,
        points::FUNCTIONS,
        group::FUNCTIONS,
        descent::FUNCTIONS,
        extension::FUNCTIONS,
        traces::FUNCTIONS,
        ranks::FUNCTIONS,
        learned::FUNCTIONS,
        exact::FUNCTIONS,
        integers::FUNCTIONS,
        &[TRY],
    ]
    .into_iter()
    .flatten()
}

const TRY: Function = Function {
    entry: Entry {
        usage: "try(expression)",
        description: "Returns the value of the expression, or NULL in the rows where it fails. It \
            lets a query over many curves survive a few that are singular or resist factoring. It \
            does not catch the errors of a subquery or an aggregate within it, nor those that are \
            not caused by a row, such as a damaged file or a lack of memory.",
        example: "SELECT a, try(conductor([a, 2])) AS conductor FROM generate_series(-4, -2) s(a)",
    },
    parameters: &[Parameter::Any],
    required: 1,
    returns: |types| types[0].clone(),
    reads: &[],
    body: Body::Try,
};

/// The definition of one of mordell's scalar SQL functions.
#[derive(Debug)]
pub struct Function {
    pub(crate) entry: Entry,
    parameters: &'static [Parameter],
    /// The number of leading parameters that a call must give. The others are optional.
    required: usize,
    /// Computes the type of the result from the types of the arguments.
    returns: fn(&[DataType]) -> DataType,
    /// The data that the function reads besides its arguments and any model that they name.
    pub(crate) reads: &'static [Dependency],
    pub(crate) body: Body,
}

/// A function that computes a result column from argument columns of equal length.
type ColumnFunction = fn(&[ArrayRef], &Context) -> Result<ArrayRef>;

/// The implementation of a function. The variant also decides when a plan may run the function.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Body {
    /// A function that needs only its arguments, and is quick enough to run during planning.
    Pure(fn(&[ArrayRef]) -> Result<ArrayRef>),
    /// A function that may take long, and so runs as late as the plan allows.
    Costly(ColumnFunction),
    /// A function that returns NULL for input that other functions reject. It runs before them, so
    /// that a filter on its result can protect them from that input.
    Check(ColumnFunction),
    /// A function that is computed in the shared pass over the primes.
    Traces(pass::PassFunction),
    /// The function `try`. The planner replaces it by a call that evaluates the argument itself.
    Try,
}

/// The kind of value that a parameter accepts.
#[derive(Debug, Clone, Copy)]
enum Parameter {
    Curve,
    /// The name of a stored model.
    Model,
    /// The term of a sum, as SQL in a string.
    Term,
    Integer,
    Number,
    /// An integer or a fraction of any size. The arithmetic that computes it is exact.
    Exact,
    /// An integer, or a list of them.
    Integers,
    /// A list of integers of any size.
    Primes,
    /// A point, as text or as a list of its coordinates.
    Point,
    /// A list of points.
    Points,
    Any,
}

impl Parameter {
    /// Returns a description of the expected value if the parameter does not accept the type
    /// `found`, and `None` if it does.
    fn type_mismatch(self, found: &DataType) -> Option<&'static str> {
        let is_number = |t: &DataType| t.is_numeric() || is_text(t);
        let (fits, expected) = match (self, element_type(found)) {
            (Self::Curve | Self::Primes, Some(element)) => (
                holds_integers_exactly(element),
                "a list of integers, not of floats, which may have been rounded",
            ),
            (Self::Curve, None) => {
                (is_text(found), "a curve, such as '[0,0,1,-1,0]' or a list of integers")
            }
            (Self::Point | Self::Points, _) => {
                let leaf = std::iter::successors(Some(found), |list| element_type(list)).last();
                (
                    is_text(found)
                        || leaf.is_some_and(|it| it != found && holds_integers_exactly(it)),
                    "text such as '[1,2]' for a point or '[[1,2],[3,4]]' for points, or such a list \
                     of exact numbers",
                )
            }
            (Self::Any, _) => (true, ""),
            (Self::Model, _) => (is_text(found), "the name of a model"),
            (Self::Term, _) => (is_text(found), "a SQL expression in single quotes"),
            (Self::Primes, None) => (is_text(found), "a list of primes"),
            (Self::Number | Self::Exact, _) => (is_number(found), "a number"),
            (Self::Integer, _) => (is_number(found), "an integer"),
            (Self::Integers, element) => {
                (is_number(element.unwrap_or(found)), "an integer or a list of them")
            }
        };
        (!fits).then_some(expected)
    }
}

/// Returns a description of the expected value if a column of this type cannot hold curves.
pub(crate) fn curve_type_mismatch(found: &DataType) -> Option<&'static str> {
    Parameter::Curve.type_mismatch(found)
}

impl Function {
    /// Returns a costly function that needs all these parameters, and reads only its arguments.
    const fn costly(
        entry: Entry,
        parameters: &'static [Parameter],
        returns: fn(&[DataType]) -> DataType,
        body: ColumnFunction,
    ) -> Self {
        let required = parameters.len();
        Self { entry, parameters, required, returns, reads: &[], body: Body::Costly(body) }
    }

    /// Returns the same function, with all but the first `required` parameters made optional.
    const fn requiring(self, required: usize) -> Self {
        Self { required, ..self }
    }

    /// Wraps the function as a DataFusion UDF.
    pub(crate) fn udf(&'static self) -> Arc<ScalarUDF> {
        // Unless a function is volatile, DataFusion runs it during planning, where nothing can
        // cancel it, and copies its calls into filters. DataFusion does not share equal calls of a
        // volatile function, so `plan::placement` does that.
        let volatility = if matches!(self.body, Body::Pure(_)) {
            Volatility::Immutable
        } else {
            Volatility::Volatile
        };
        Arc::new(Udf { function: self, signature: Signature::variadic_any(volatility) }.into())
    }

    /// Returns the function with this SQL name, ignoring case.
    pub fn named(name: &str) -> Option<&'static Self> {
        all().find(|function| name.eq_ignore_ascii_case(function.entry.name()))
    }

    /// Returns a call of the function with these arguments after the curve, or `None` if the
    /// function is not computed in the pass over the primes.
    pub(crate) fn pass_call(
        &self,
        arguments: &[ScalarValue],
        returns: &DataType,
        context: Option<&Context>,
    ) -> Result<Option<pass::Call>> {
        let Body::Traces(body) = self.body else { return Ok(None) };
        pass::Call::new(body, arguments, returns, context).map(Some)
    }

    /// Returns whether the function gives NULL for input that other functions reject, as
    /// `try_curve` does.
    pub fn returns_null_on_bad_input(&self) -> bool {
        matches!(self.body, Body::Check(_) | Body::Try)
    }

    /// Returns the index of the parameter that names a stored model, if there is one.
    pub fn model_parameter(&self) -> Option<usize> {
        self.parameters.iter().position(|parameter| matches!(parameter, Parameter::Model))
    }

    /// Returns whether the parameter at this index is a curve or holds points. The arithmetic in a
    /// list that is given for it must be exact.
    pub fn takes_exact_list(&self, index: usize) -> bool {
        use Parameter::{Curve, Point, Points};
        matches!(self.parameters.get(index), Some(Curve | Point | Points))
    }

    /// Returns whether the parameter at this index is a number whose arithmetic must be exact.
    pub fn takes_exact_number(&self, index: usize) -> bool {
        matches!(self.parameters.get(index), Some(Parameter::Exact))
    }

    /// Returns the indices of the parameters that are curves.
    pub(crate) fn curve_parameters(&self) -> impl Iterator<Item = usize> {
        (0..self.parameters.len()).filter(|&i| matches!(self.parameters[i], Parameter::Curve))
    }

    /// Returns the type that a placeholder such as `$1` has as the argument at this index.
    pub fn parameter_type(&self, index: usize) -> Option<DataType> {
        Some(match self.parameters.get(index)? {
            Parameter::Curve | Parameter::Model | Parameter::Primes => DataType::Utf8,
            Parameter::Point | Parameter::Points | Parameter::Term => DataType::Utf8,
            Parameter::Any => return None,
            Parameter::Integer | Parameter::Integers => DataType::Int64,
            Parameter::Number | Parameter::Exact => crate::numbers::EXACT,
        })
    }

    /// Returns the function that a UDF wraps, or `None` if the UDF is not a [`Function`].
    pub fn of(udf: &ScalarUDF) -> Option<&'static Self> {
        udf.inner().downcast_ref::<Udf>().map(|udf| udf.function)
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.entry.usage == other.entry.usage
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.entry.usage.hash(state);
    }
}

/// The adapter that presents a [`Function`] to DataFusion.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Udf {
    function: &'static Function,
    signature: Signature,
}

impl ScalarUDFImpl for Udf {
    fn name(&self) -> &str {
        self.function.entry.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let Function { entry: Entry { usage, .. }, parameters, required, returns, .. } =
            self.function;
        if !(*required..=parameters.len()).contains(&types.len()) {
            return plan_err!("expected {usage}, found {} argument(s)", types.len());
        }
        for (position, (parameter, found)) in (1..).zip(parameters.iter().zip(types)) {
            if let Some(expected) = parameter.type_mismatch(found) {
                return plan_err!(
                    "argument {position} of {usage} must be {expected}; found {found}"
                );
            }
        }
        Ok(returns(types))
    }

    /// Keeps the optimiser from computing a part of the argument of `try` outside it.
    fn short_circuits(&self) -> bool {
        matches!(self.function.body, Body::Try)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        // If all the arguments are constants, each of these columns has one row.
        let mut columns = ColumnarValue::values_to_arrays(&call.args)?;
        let is_strict = !self.function.returns_null_on_bad_input();
        for i in self.function.curve_parameters() {
            columns[i] =
                labels::replace_labels(&columns[i], Context::of(&call.config_options), is_strict)?;
        }
        let result = match self.function.body {
            Body::Pure(body) => body(&columns)?,
            Body::Try => columns.remove(0),
            Body::Costly(body) | Body::Check(body) => {
                body(&columns, Context::of(&call.config_options)?)?
            }
            Body::Traces(body) => {
                let context = Context::of(&call.config_options)?;
                body.by_rows(&columns, call.return_type(), context)?
            }
        };
        if call.args.iter().all(|argument| matches!(argument, ColumnarValue::Scalar(_))) {
            return Ok(ScalarValue::try_from_array(&result, 0)?.into());
        }
        Ok(result.into())
    }
}
