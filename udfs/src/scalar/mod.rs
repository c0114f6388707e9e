//! The scalar functions. Each is one [`Function`]: its manual entry, types, cost, dependencies and body.

mod equation;
mod exact;
mod labels;
pub(crate) mod learned;
mod local;
pub(crate) mod pass;
mod points;
mod ranks;
mod traces;

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

use crate::values::{element_type, is_exact, is_text};
use crate::{Context, Dependency, Entry};

pub(crate) fn all() -> impl Iterator<Item = &'static Function> {
    [
        equation::FUNCTIONS,
        local::FUNCTIONS,
        points::FUNCTIONS,
        traces::FUNCTIONS,
        ranks::FUNCTIONS,
        learned::FUNCTIONS,
        exact::FUNCTIONS,
    ]
    .into_iter()
    .flatten()
}

/// One of our scalar functions.
#[derive(Debug)]
pub struct Function {
    pub(crate) entry: Entry,
    parameters: &'static [Parameter],
    /// The first this many parameters must be given.
    required: usize,
    returns: fn(&[DataType]) -> DataType,
    /// What it reads beyond its arguments and the model that they may name.
    pub(crate) reads: &'static [Dependency],
    pub(crate) body: Body,
}

/// Computes a column from columns of one length.
type ColumnFunction = fn(&[ArrayRef], &Context) -> Result<ArrayRef>;

#[derive(Debug, Clone, Copy)]
pub(crate) enum Body {
    /// Needs nothing but its arguments, and is quick enough to run during planning.
    Pure(fn(&[ArrayRef]) -> Result<ArrayRef>),
    /// May take long, so it runs as late as the plan allows.
    Costly(ColumnFunction),
    /// Gives NULL for input that other functions refuse, so it runs before them, to guard them.
    Check(ColumnFunction),
    /// Comes from the pass over the primes.
    Traces(pass::PassFunction),
}

/// What an argument may be.
#[derive(Debug, Clone, Copy)]
enum Parameter {
    Curve,
    /// The name of a stored model.
    Model,
    Integer,
    Number,
    /// An integer, or a list of them.
    Integers,
    /// A list of integers of any size.
    Primes,
}

impl Parameter {
    /// What was expected, if `found` will not do.
    fn refuses(self, found: &DataType) -> Option<&'static str> {
        let is_number = |t: &DataType| t.is_numeric() || is_text(t);
        let (fits, expected) = match (self, element_type(found)) {
            (Self::Curve | Self::Primes, Some(element)) => (
                is_exact(element),
                "a list of integers, not of floats, which may have been rounded",
            ),
            (Self::Curve, None) => {
                (is_text(found), "a curve, such as '[0,0,1,-1,0]' or a list of integers")
            }
            (Self::Model, _) => (is_text(found), "the name of a model"),
            (Self::Primes, None) => (is_text(found), "a list of primes"),
            (Self::Number, _) => (is_number(found), "a number"),
            (Self::Integer, _) => (is_number(found), "an integer"),
            (Self::Integers, element) => {
                (is_number(element.unwrap_or(found)), "an integer or a list of them")
            }
        };
        (!fits).then_some(expected)
    }
}

impl Function {
    pub(crate) fn udf(&'static self) -> Arc<ScalarUDF> {
        // DataFusion would run any other function while it plans, where nothing can cancel it. It
        // would also copy the call into a filter. `plan::placement` shares equal calls instead.
        let volatility = if matches!(self.body, Body::Pure(_)) {
            Volatility::Immutable
        } else {
            Volatility::Volatile
        };
        Arc::new(Udf { function: self, signature: Signature::variadic_any(volatility) }.into())
    }

    /// The function that SQL knows by this name, in any case.
    pub fn named(name: &str) -> Option<&'static Self> {
        all().find(|function| name.eq_ignore_ascii_case(function.entry.name()))
    }

    /// Returns the call with this second argument, if the function comes from the pass over the primes.
    pub(crate) fn pass_call(
        &self,
        argument: Option<&ScalarValue>,
        returns: &DataType,
    ) -> Result<Option<pass::Call>> {
        let Body::Traces(body) = self.body else { return Ok(None) };
        pass::Call::new(self.entry.name(), body, argument, returns).map(Some)
    }

    /// Returns whether it gives NULL for input that other functions refuse.
    pub fn is_check(&self) -> bool {
        matches!(self.body, Body::Check(_))
    }

    /// Returns the place of the argument that names a stored model, if there is one.
    pub fn model_parameter(&self) -> Option<usize> {
        self.parameters.iter().position(|parameter| matches!(parameter, Parameter::Model))
    }

    /// Returns whether the argument in this place is a curve.
    pub fn takes_curve(&self, place: usize) -> bool {
        matches!(self.parameters.get(place), Some(Parameter::Curve))
    }

    /// The type that a parameter such as `$1` has in this place.
    pub fn parameter_type(&self, place: usize) -> Option<DataType> {
        Some(match self.parameters.get(place)? {
            Parameter::Curve | Parameter::Model | Parameter::Primes => DataType::Utf8,
            Parameter::Integer | Parameter::Integers => DataType::Int64,
            Parameter::Number => crate::numbers::EXACT,
        })
    }

    /// The function behind a UDF, if it is one of these.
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
        for (place, (parameter, found)) in (1..).zip(parameters.iter().zip(types)) {
            if let Some(expected) = parameter.refuses(found) {
                return plan_err!("argument {place} of {usage} must be {expected}; found {found}");
            }
        }
        Ok(returns(types))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        // With constant arguments, these have one row.
        let columns = ColumnarValue::values_to_arrays(&call.args)?;
        let result = match self.function.body {
            Body::Pure(body) => body(&columns)?,
            Body::Costly(body) | Body::Check(body) => {
                body(&columns, Context::of(&call.config_options)?)?
            }
            Body::Traces(body) => {
                let context = Context::of(&call.config_options)?;
                body.by_rows(self.function.entry.name(), &columns, call.return_type(), context)?
            }
        };
        if call.args.iter().all(|argument| matches!(argument, ColumnarValue::Scalar(_))) {
            return Ok(ScalarValue::try_from_array(&result, 0)?.into());
        }
        Ok(result.into())
    }
}
