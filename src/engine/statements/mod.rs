//! Implements each kind of statement other than a query.

pub(super) mod changes;
pub(super) mod copy;
pub(super) mod create_job;
pub(super) mod modify;
pub(super) mod prepared;
pub(super) mod refresh;
pub(super) mod show_create;
pub(super) mod vacuum;
