//! Kernels, which are the functions that plan rules put into expressions. SQL cannot call them by
//! name.

use std::any::{Any, type_name};
use std::fmt::Debug;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// A function from columns to a column. It has no state, so it can be sent to a cluster.
pub trait Kernel: Any + Debug + Send + Sync {
    /// Returns the type of the result, given the types of the arguments.
    fn returns(&self, types: &[DataType]) -> DataType;

    /// Computes the result. The columns all have the same length, except that a constant has one
    /// row where [`Kernel::takes_scalar`] asks for that.
    fn evaluate(&self, columns: &[ArrayRef], options: &ConfigOptions) -> Result<ArrayRef>;

    /// Returns whether the kernel may give NULL for arguments that are not NULL.
    fn makes_nulls(&self) -> bool {
        false
    }

    /// Returns whether a constant argument at this index should be passed as a column of one row.
    fn takes_scalar(&self, _place: usize) -> bool {
        false
    }
}

/// Returns a call of a kernel.
pub fn call(kernel: impl Kernel + Serialize, arguments: impl Into<Vec<Expr>>) -> Expr {
    udf(kernel).call(arguments.into())
}

/// Returns the kernel behind a function, if it is one of the type `K`.
pub fn kernel_of<K: Kernel>(udf: &ScalarUDF) -> Option<&K> {
    (&*udf.inner().downcast_ref::<KernelUdf>()?.kernel as &dyn Any).downcast_ref()
}

/// Returns whether a function is a kernel of any type.
pub fn is_kernel(udf: &ScalarUDF) -> bool {
    udf.inner().is::<KernelUdf>()
}

/// Returns the kernel and the arguments, if this expression calls a kernel of the type `K`.
pub fn called_by<K: Kernel>(expr: &Expr) -> Option<(&K, &[Expr])> {
    let Expr::ScalarFunction(call) = expr else { return None };
    Some((kernel_of(&call.func)?, &call.args))
}

/// A kernel in the serialised form that is sent to another process.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct EncodedKernel {
    kernel_type: String,
    options: String,
}

/// A decoder for one type of kernel. It returns `None` for an encoded kernel of any other type.
pub type KernelDecoder = fn(&EncodedKernel) -> Option<ScalarUDF>;

/// Decodes a kernel if it has the type `K`. This function is the [`KernelDecoder`] for that type.
pub fn decode<K: Kernel + Serialize + DeserializeOwned>(
    encoded: &EncodedKernel,
) -> Option<ScalarUDF> {
    let options = (encoded.kernel_type == short_name::<K>()).then_some(&encoded.options)?;
    serde_json::from_str::<K>(options).ok().map(udf)
}

/// Returns the encoded form of a function, if it is a kernel.
pub(crate) fn encode(udf: &ScalarUDF) -> Option<&EncodedKernel> {
    udf.inner().downcast_ref::<KernelUdf>().map(|udf| &udf.encoded)
}

fn short_name<K>() -> &'static str {
    type_name::<K>().rsplit("::").next().unwrap_or_default()
}

fn udf<K: Kernel + Serialize>(kernel: K) -> ScalarUDF {
    // A kernel's options are plain enums and structs, which JSON can always hold.
    let options = serde_json::to_string(&kernel).unwrap_or_default();
    let encoded = EncodedKernel { kernel_type: short_name::<K>().into(), options };
    KernelUdf { name: format!("{kernel:?}"), kernel: Box::new(kernel), encoded }.into()
}

#[derive(Debug)]
struct KernelUdf {
    kernel: Box<dyn Kernel>,
    /// The function's name. It includes the kernel's options, because DataFusion tells columns
    /// apart by their names.
    name: String,
    encoded: EncodedKernel,
}

impl PartialEq for KernelUdf {
    fn eq(&self, other: &Self) -> bool {
        self.encoded == other.encoded
    }
}

impl Eq for KernelUdf {}

impl Hash for KernelUdf {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.encoded.hash(state);
    }
}

impl ScalarUDFImpl for KernelUdf {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(self.kernel.returns(types))
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        let types: Vec<_> = call.arg_fields.iter().map(|field| field.data_type().clone()).collect();
        let is_nullable =
            self.kernel.makes_nulls() || call.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(self.name(), self.return_type(&types)?, is_nullable)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let kernel = &self.kernel;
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
