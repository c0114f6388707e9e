//! Whether a materialized view is out of date.

use mordell_catalog::{Kind, Manifest, Materialized, Version};
use mordell_udfs::builtin;

/// Whether refreshing this view alone would run its query.
pub(crate) fn is_stale(manifest: &Manifest, view: &Materialized) -> bool {
    let is_current = |then: &Version| match (then.kind, then.name.as_str()) {
        (Kind::Model, builtin::NAME) => *then == builtin_version(),
        (kind, name) => *then == manifest.version(kind, name),
    };
    view.is_volatile || !view.sources.iter().all(is_current)
}

/// Returns the version of the built-in model, as a source of a view.
pub(crate) fn builtin_version() -> Version {
    Version { kind: Kind::Model, name: builtin::NAME.into(), id: builtin::version(), rows: 0 }
}
