//! Keeps the list of the statements that this process is running, for `system.queries`.

use std::sync::{Arc, Mutex, Weak};

use chrono::{DateTime, Utc};
use mordell_arith::Progress;
use mordell_catalog::Lease;
use mordell_udfs::{Context, Monitor};

use crate::engine::threads::lock;

/// The statements of all the sessions that derive from one, oldest first.
#[derive(Default)]
pub(crate) struct Queries(Mutex<Vec<Query>>);

/// One statement. It counts as running while something holds its lease, unless it was cancelled.
#[derive(Clone)]
pub(crate) struct Query {
    /// The id of the statement's lease.
    pub id: String,
    pub text: Arc<str>,
    pub started_at: DateTime<Utc>,
    pub monitor: Weak<Monitor>,
    lease: Weak<Lease>,
}

impl Queries {
    /// Records that a statement begins. It replaces any earlier statement of the same job's run.
    pub fn begin(&self, context: &Context, text: &str) {
        context.lease.set_statement(text);
        let id = context.lease.id();
        let mut queries = lock(&self.0);
        queries.retain(|query| query.is_running() && query.id != id);
        queries.push(Query {
            id: id.into(),
            text: text.into(),
            started_at: Utc::now(),
            monitor: Arc::downgrade(&context.monitor),
            lease: Arc::downgrade(&context.lease),
        });
    }

    pub fn running(&self) -> Vec<Query> {
        lock(&self.0).iter().filter(|query| query.is_running()).cloned().collect()
    }
}

impl Query {
    fn is_running(&self) -> bool {
        self.lease.strong_count() > 0 && self.monitor.upgrade().is_some_and(|it| !it.cancelled())
    }
}
