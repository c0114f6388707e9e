//! What a materialized view remembers: its query, and the versions of all that the query read.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::warehouse::checksum;
use crate::{Kind, Manifest, Reads, View};

/// A stored query whose rows are stored too, as the table of the same name.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Materialized {
    /// Its `CREATE` statement.
    pub view: View,
    /// What the rows were made from.
    pub sources: Vec<Version>,
    /// Whether the query can give other rows for the same sources, as `random()` does.
    pub is_volatile: bool,
    /// When the rows were last made or added to.
    pub refreshed_at: DateTime<Utc>,
    /// The rows of its table that a row-by-row query then read.
    pub rows_read: Option<u64>,
    /// The settings of the session that created it, where they were not the defaults.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub settings: BTreeMap<String, String>,
}

/// The state of a table, view or model at one time.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    /// A materialized view counts as its table.
    pub kind: Kind,
    /// Its name.
    pub name: String,
    /// Changes when it is replaced. Empty if there is no such thing.
    pub id: String,
    /// A table's rows, which only grow while the id stays.
    pub rows: u64,
}

impl Manifest {
    /// The present state of a table, view or model.
    pub fn version(&self, kind: Kind, name: &str) -> Version {
        let table = self.tables.get(name).filter(|_| kind == Kind::Table);
        let id = match kind {
            Kind::Model => self.models.get(name).map(|model| model.path.clone()),
            Kind::View => (self.views.get(name))
                .map(|view| format!("{}-{:08x}", view.sql.len(), checksum(view.sql.as_bytes()))),
            _ => table.map(|table| table.id.clone()),
        };
        let rows = table.map_or(0, |table| table.rows());
        Version { kind, name: name.into(), id: id.unwrap_or_default(), rows }
    }

    /// All that a query reads and trains, itself or through views that are not materialized.
    pub fn through_views(&self, reads: &Reads) -> Reads {
        let (mut all, mut pending) = (Reads::default(), vec![reads]);
        while let Some(reads) = pending.pop() {
            all.models.extend(reads.models.iter().cloned());
            all.trains.extend(reads.trains.iter().cloned());
            for name in reads.relations.iter().filter(|&name| all.relations.insert(name.clone())) {
                pending.extend(self.views.get(name).map(|view| &view.reads));
            }
        }
        all
    }

    /// The present states of the tables, views and models that a query reads.
    pub fn versions(&self, reads: &Reads) -> Vec<Version> {
        let Reads { relations, models, trains } = self.through_views(reads);
        let kind = |name| if self.views.contains_key(name) { Kind::View } else { Kind::Table };
        let models = models.difference(&trains).map(|name| self.version(Kind::Model, name));
        relations.iter().map(|name| self.version(kind(name), name)).chain(models).collect()
    }

    /// These materialized views and all that they depend on, each after those that it needs.
    pub fn refresh_order(&self, names: &[String]) -> Vec<String> {
        let (mut order, mut seen) = (Vec::new(), BTreeSet::new());
        names.iter().for_each(|name| self.visit(name, &mut seen, &mut order));
        order
    }

    /// A view needs those that it reads, and those that train a model that it reads.
    fn visit<'a>(&'a self, name: &'a str, seen: &mut BTreeSet<&'a str>, order: &mut Vec<String>) {
        let Some(stored) = self.materialized.get(name).filter(|_| seen.insert(name)) else {
            return;
        };
        let reads = self.through_views(&stored.view.reads);
        for (other, theirs) in &self.materialized {
            let trains = self.through_views(&theirs.view.reads).trains;
            if reads.relations.contains(other) || !trains.is_disjoint(&reads.models) {
                self.visit(other, seen, order);
            }
        }
        order.push(name.into());
    }
}
