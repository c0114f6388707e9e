//! The stored state of a materialized view: its query, and the versions of everything that the
//! query read.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::warehouse::checksum;
use crate::{Manifest, ObjectKind, Reads, View};

/// A stored query whose rows are stored too, as the table of the same name.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Materialized {
    /// The view's `CREATE` statement, and the objects that it refers to.
    pub view: View,
    /// The versions of the tables, views and models from which the rows were computed.
    pub sources: Vec<Version>,
    /// Whether the query can give other rows for the same sources, as `random()` does.
    pub is_volatile: bool,
    /// Whether computing the rows may have looked up labels. Formats 2 and 3 do not record it.
    #[serde(default)]
    pub has_read_labels: bool,
    /// The time at which the rows were last computed or appended to.
    pub refreshed_at: DateTime<Utc>,
    /// The number of source rows that the last refresh read, if the query works row by row.
    pub rows_read: Option<u64>,
    /// The settings of the session that created the view, where they differ from the defaults.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub settings: BTreeMap<String, String>,
}

/// The state of a table, view or model at one time.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    /// The kind of the object. A materialized view counts as a table.
    pub kind: ObjectKind,
    /// The name of the object.
    pub name: String,
    /// An id that changes when the object is replaced. It is empty if the object does not exist.
    pub id: String,
    /// The number of rows of a table. It can only grow while the id and the revision stay the same.
    pub rows: u64,
    /// The [`Table::revision`](crate::Table::revision) of a table.
    #[serde(default)]
    pub revision: u64,
}

impl Manifest {
    /// Returns the current version of a table, view or model.
    pub fn version(&self, kind: ObjectKind, name: &str) -> Version {
        let table = self.tables.get(name).filter(|_| kind == ObjectKind::Table);
        let id = match kind {
            ObjectKind::Model => self.models.get(name).map(|model| model.path.clone()),
            ObjectKind::View => (self.views.get(name))
                .map(|view| format!("{}-{:08x}", view.sql.len(), checksum(view.sql.as_bytes()))),
            _ => table.map(|table| table.id.clone()),
        };
        let rows = table.map_or(0, |table| table.rows());
        let revision = table.map_or(0, |table| table.revision);
        Version { kind, name: name.into(), id: id.unwrap_or_default(), rows, revision }
    }

    /// Returns everything that a query reads and trains, directly or through views that are not
    /// materialized.
    pub fn transitive_reads(&self, reads: &Reads) -> Reads {
        let mut all = Reads::default();
        let mut pending = vec![reads];
        while let Some(reads) = pending.pop() {
            all.models.extend(reads.models.iter().cloned());
            all.trains.extend(reads.trains.iter().cloned());
            for name in reads.relations.iter().filter(|&name| all.relations.insert(name.clone())) {
                pending.extend(self.views.get(name).map(|view| &view.reads));
            }
        }
        all
    }

    /// Returns the current versions of the tables, views and models that a query reads.
    pub fn versions(&self, reads: &Reads) -> Vec<Version> {
        let Reads { relations, models, trains } = self.transitive_reads(reads);
        let kind =
            |name| if self.views.contains_key(name) { ObjectKind::View } else { ObjectKind::Table };
        let models = models.difference(&trains).map(|name| self.version(ObjectKind::Model, name));
        relations.iter().map(|name| self.version(kind(name), name)).chain(models).collect()
    }

    /// Returns the named materialized views and all those that they depend on, ordered so that each
    /// comes after its dependencies.
    pub fn refresh_order(&self, names: &[String]) -> Vec<String> {
        let mut order = Vec::new();
        let mut seen = BTreeSet::new();
        names.iter().for_each(|name| self.visit(name, &mut seen, &mut order));
        order
    }

    /// Appends a materialized view to `order`, after its dependencies. A view depends on the views
    /// that it reads, and on those that train a model that it reads.
    fn visit<'a>(&'a self, name: &'a str, seen: &mut BTreeSet<&'a str>, order: &mut Vec<String>) {
        let Some(stored) = self.materialized.get(name).filter(|_| seen.insert(name)) else {
            return;
        };
        let reads = self.transitive_reads(&stored.view.reads);
        for (other, other_view) in &self.materialized {
            let trains = self.transitive_reads(&other_view.view.reads).trains;
            if reads.relations.contains(other) || !trains.is_disjoint(&reads.models) {
                self.visit(other, seen, order);
            }
        }
        order.push(name.into());
    }
}
