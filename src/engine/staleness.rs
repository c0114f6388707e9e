//! Decides whether a materialized view is out of date.

use mordell_catalog::{Manifest, Materialized, ObjectKind, Version};
use mordell_udfs::builtin;

/// Returns whether a view is volatile, or one of its sources has changed since its last refresh. It
/// does not check whether those sources are themselves stale.
pub(crate) fn is_stale(manifest: &Manifest, view: &Materialized) -> bool {
    let is_current = |recorded: &Version| match (recorded.kind, recorded.name.as_str()) {
        (ObjectKind::Model, builtin::NAME) => *recorded == builtin_version(),
        (kind, name) => *recorded == manifest.version(kind, name),
    };
    view.is_volatile || !view.sources.iter().all(is_current)
}

/// Returns the version of the built-in model, as a source of a view.
pub(crate) fn builtin_version() -> Version {
    let name = builtin::NAME.into();
    Version { kind: ObjectKind::Model, name, id: builtin::version(), rows: 0, revision: 0 }
}
