//! The error by which a table function asks for the value of a parameter such as `$1`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;

use crate::values::element_type;

/// The error that stops planning when a table function needs the value of a parameter such as `$1`.
#[derive(Debug, thiserror::Error)]
#[error("{name} stands where a constant is needed")]
pub struct NeedsConstant {
    /// The parameter as it is written in the statement.
    pub name: String,
    /// The type of the value that is needed.
    pub data_type: DataType,
}

impl NeedsConstant {
    /// Fails with this error if `argument` contains a parameter. If a list is wanted and the
    /// parameter is only a part of the argument, the error asks for the type of the list's
    /// elements.
    pub(crate) fn check(argument: &Expr, wanted: &DataType) -> Result<()> {
        let check = |part: &Expr| {
            let Expr::Placeholder(parameter) = part else { return Ok(TreeNodeRecursion::Continue) };
            let element = element_type(wanted).filter(|_| part != argument);
            Err(crate::external(Self {
                name: parameter.id.clone(),
                data_type: element.unwrap_or(wanted).clone(),
            }))
        };
        argument.apply(check).map(drop)
    }
}
