//! The functions that plan rules put into expressions. SQL cannot name them.

use std::fmt::Debug;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use serde::{Deserialize, Serialize};

use crate::{guards, numbers};

/// Computes a column from columns. It has no state, so it can be sent to a cluster.
pub(crate) trait Kernel: Debug {
    fn returns(&self, types: &[DataType]) -> DataType;

    /// The columns all have one length, but for a constant that [`Kernel::takes_scalar`].
    fn evaluate(&self, columns: &[ArrayRef], options: &ConfigOptions) -> Result<ArrayRef>;

    /// Whether it may give NULL for arguments that are not NULL.
    fn makes_nulls(&self) -> bool {
        false
    }

    /// Whether a constant in this place should come as a column of one row.
    fn takes_scalar(&self, _place: usize) -> bool {
        false
    }
}

macro_rules! hidden {
    ($($variant:ident($kernel:ty),)*) => {
        #[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub(crate) enum Hidden {
            $($variant($kernel),)*
        }

        impl Hidden {
            fn kernel(&self) -> &dyn Kernel {
                match self {
                    $(Self::$variant(kernel) => kernel,)*
                }
            }
        }

        $(impl From<$kernel> for Hidden {
            fn from(kernel: $kernel) -> Self {
                Self::$variant(kernel)
            }
        })*
    };
}

hidden! {
    Checked(numbers::Checked),
    Exact(numbers::Exact),
    Key(numbers::Key),
    CompareAny(guards::CompareAny),
    Identity(guards::Identity),
    Once(guards::Once),
    ParseList(guards::ParseList),
    Percentile(guards::Percentile),
    SimilarToRegex(guards::SimilarToRegex),
    UnlessCancelled(crate::plan::UnlessCancelled),
}

/// A call of a kernel.
pub(crate) fn call(kernel: impl Into<Hidden>, arguments: impl Into<Vec<Expr>>) -> Expr {
    kernel.into().udf().call(arguments.into())
}

impl Hidden {
    pub fn udf(self) -> ScalarUDF {
        HiddenUdf { name: format!("{:?}", self.kernel()), function: self }.into()
    }

    pub fn of(udf: &ScalarUDF) -> Option<&Self> {
        udf.inner().downcast_ref::<HiddenUdf>().map(|udf| &udf.function)
    }

    /// The function and the arguments, if this expression calls one of these.
    pub fn called_by(expr: &Expr) -> Option<(&Self, &[Expr])> {
        let Expr::ScalarFunction(call) = expr else { return None };
        Some((Self::of(&call.func)?, &call.args))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct HiddenUdf {
    function: Hidden,
    /// DataFusion tells columns apart by their names, so this shows the kernel's options too.
    name: String,
}

impl ScalarUDFImpl for HiddenUdf {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(self.function.kernel().returns(types))
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        let types: Vec<_> = call.arg_fields.iter().map(|field| field.data_type().clone()).collect();
        let is_nullable = self.function.kernel().makes_nulls()
            || call.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), self.return_type(&types)?, is_nullable)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let kernel = self.function.kernel();
        let is_constant = call.args.iter().all(|it| matches!(it, ColumnarValue::Scalar(_)));
        let column = |(place, argument): (usize, &ColumnarValue)| match argument {
            ColumnarValue::Scalar(value) if is_constant || kernel.takes_scalar(place) => {
                value.to_array()
            }
            _ => argument.to_array(call.number_rows),
        };
        let columns = call.args.iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;
        let result = kernel.evaluate(&columns, &call.config_options)?;
        Ok(if is_constant {
            ScalarValue::try_from_array(&result, 0)?.into()
        } else {
            result.into()
        })
    }
}
