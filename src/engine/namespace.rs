//! Names the catalog and the schema in which SQL finds the tables of the warehouse.

use datafusion::common::{Result, TableReference, plan_datafusion_err};

pub(crate) const CATALOG: &str = "mordell";
pub(crate) const SCHEMA: &str = "public";

/// Returns the bare name of a table or view, or `None` if the reference points to another catalog
/// or schema than the warehouse's.
pub(crate) fn stored_name(reference: &TableReference) -> Option<&str> {
    let is_ours = reference.catalog().is_none_or(|c| c == CATALOG)
        && reference.schema().is_none_or(|s| s == SCHEMA);
    is_ours.then(|| reference.table())
}

/// Returns the bare name of a table or view to write, or an error if it is outside the warehouse.
pub(crate) fn name_to_write(reference: &TableReference) -> Result<&str> {
    stored_name(reference).ok_or_else(|| {
        plan_datafusion_err!("cannot write {reference}: tables and views live in the schema public")
    })
}
