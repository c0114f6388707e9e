//! The state that one statement's functions can reach: the engine, a snapshot of the warehouse, and
//! the monitor.

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{Result, internal_datafusion_err, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use mordell_arith::{Engine, Progress};
use mordell_catalog::{
    Checkpoint, DelegatedLease, Lease, Manifest, ModelEntry, ObjectKind, Warehouse,
};
use mordell_learn::Model;
use serde::{Deserialize, Serialize};

use crate::{Access, Cluster, Monitor, SqlRules, builtin, external, suggestion};

/// The state of one statement. It is stored as an extension of DataFusion's options.
#[derive(Clone)]
pub struct Context {
    /// The engine that finds traces. It caches its tables from one statement to the next.
    pub engine: Arc<Engine>,
    /// The rules by which SQL in a string is planned.
    pub rules: &'static dyn SqlRules,
    /// The warehouse that stores the tables and models.
    pub warehouse: Arc<Warehouse>,
    /// The manifest from when the statement began. All the statement's reads see this snapshot.
    pub manifest: Arc<Manifest>,
    /// The lease that keeps the manifest's files from being deleted, and writes new files.
    pub lease: Arc<Lease>,
    /// The monitor that reports the statement's progress and cancels it.
    pub monitor: Arc<Monitor>,
    /// The limits on what the statement may write, and on which files it may name.
    pub access: Arc<Access>,
    /// In a job or a refresh, the prefix of the names of the checkpoints that long work saves.
    pub owner: Option<String>,
    /// The memory that one pass over the primes may take.
    pub pass_bytes: usize,
    /// The cluster that runs the statement's plans, or `None` if they run in this process.
    pub cluster: Option<Arc<dyn Cluster>>,
    /// The session that runs the statement's plans. A subquery that is planned during execution
    /// needs it.
    pub planner: Option<Arc<SessionState>>,
    models: Arc<Mutex<HashMap<String, Arc<Model>>>>,
    has_read_labels: Arc<AtomicBool>,
}

/// The data that an executor needs to work for a statement: a delegated lease, and the names of the
/// statement's models.
#[derive(Debug, Serialize, Deserialize)]
pub struct RemoteContext(DelegatedLease, Vec<String>);

impl Context {
    /// Takes a lease on the warehouse, and returns the context of a new statement.
    pub async fn new(
        engine: Arc<Engine>,
        rules: &'static dyn SqlRules,
        warehouse: Arc<Warehouse>,
        monitor: Arc<Monitor>,
        access: Arc<Access>,
        pass_bytes: usize,
    ) -> Result<Self> {
        let leased = Lease::take(warehouse).await.map_err(external)?;
        Ok(Self::with_lease(leased, engine, rules, monitor, access, pass_bytes))
    }

    /// Returns the context of a task that works for another process's statement. The task reads the
    /// same snapshot as that statement, and cannot commit.
    pub async fn for_task(
        engine: Arc<Engine>,
        rules: &'static dyn SqlRules,
        RemoteContext(delegated, models): &RemoteContext,
        monitor: Arc<Monitor>,
        access: Arc<Access>,
        pass_bytes: usize,
    ) -> Result<Self> {
        let leased = Lease::from_delegated(delegated).await.map_err(external)?;
        let context = Self::with_lease(leased, engine, rules, monitor, access, pass_bytes);
        for name in models {
            context.load_model(name).await?;
        }
        Ok(context)
    }

    fn with_lease(
        (lease, manifest): (Lease, Arc<Manifest>),
        engine: Arc<Engine>,
        rules: &'static dyn SqlRules,
        monitor: Arc<Monitor>,
        access: Arc<Access>,
        pass_bytes: usize,
    ) -> Self {
        Self {
            engine,
            rules,
            warehouse: Arc::clone(lease.warehouse()),
            manifest,
            lease: Arc::new(lease),
            monitor,
            access,
            owner: None,
            pass_bytes,
            cluster: None,
            planner: None,
            models: Arc::default(),
            has_read_labels: Arc::default(),
        }
    }

    /// Returns the data that executors need to run this statement's tasks.
    pub fn remote_context(&self) -> RemoteContext {
        let models = self.models.lock().unwrap_or_else(PoisonError::into_inner);
        RemoteContext(self.lease.delegate(&self.manifest), models.keys().cloned().collect())
    }

    /// Returns the context for a later step of the same work, which sees the latest commits.
    pub async fn with_latest_manifest(&self) -> Result<Self> {
        let manifest = self.warehouse.snapshot().await.map_err(external)?;
        Ok(Self {
            manifest,
            models: Arc::default(),
            has_read_labels: Arc::default(),
            ..self.clone()
        })
    }

    /// Returns the context in which the same statement reads and writes a private warehouse, such
    /// as that of its session's temporary tables. The limits on its access do not apply there.
    pub async fn in_private(&self, warehouse: Arc<Warehouse>) -> Result<Self> {
        let engine = Arc::clone(&self.engine);
        let monitor = Arc::clone(&self.monitor);
        Self::new(engine, self.rules, warehouse, monitor, Arc::default(), self.pass_bytes).await
    }

    /// Returns this context with a job or materialized view as the owner of its checkpoints.
    pub fn owned_by(self, kind: ObjectKind, name: &str) -> Self {
        Self { owner: Some(Checkpoint::prefix(kind, name)), ..self }
    }

    /// Returns whether a function in this process has looked up a label in this snapshot.
    pub fn has_read_labels(&self) -> bool {
        self.has_read_labels.load(Relaxed)
    }

    pub(crate) fn note_labels_read(&self) {
        self.has_read_labels.store(true, Relaxed);
    }

    /// Returns the context that [`Context::attach_to`] stored in these options.
    pub fn of(options: &ConfigOptions) -> Result<&Self> {
        options
            .extensions
            .get()
            .ok_or_else(|| internal_datafusion_err!("the statement has no context"))
    }

    /// Returns a session in which this statement can run a further plan in this process.
    pub fn session(&self) -> Result<SessionState> {
        let missing = || internal_datafusion_err!("the statement is not running");
        let mut session = SessionState::clone(self.planner.as_ref().ok_or_else(missing)?);
        Self { cluster: None, ..self.clone() }.attach_to(&mut session);
        Ok(session)
    }

    /// Puts this context among a session's options, where its rules and functions find it.
    pub fn attach_to(self, session: &mut SessionState) {
        session.config_mut().options_mut().extensions.insert(self);
        let options = Arc::clone(session.config_options());
        session.execution_props_mut().config_options = Some(options);
    }

    /// Returns the resolved path of a file that the statement or function `what` is to write. It
    /// fails if the statement may not write there.
    pub fn output_path(&self, what: &str, path: &Path) -> Result<PathBuf> {
        self.access.check_write(what)?;
        let real = self.access.check_path(path).map_err(external)?;
        match self.warehouse.folder() {
            Some(folder) if real.starts_with(folder) => {
                plan_err!("{what} cannot write {}, which is inside the warehouse", path.display())
            }
            _ => Ok(real),
        }
    }

    /// Changes the warehouse, unless the statement has been cancelled.
    pub async fn commit<T>(
        &self,
        change: impl Fn(&mut Manifest) -> mordell_catalog::Result<T>,
    ) -> Result<T> {
        self.access.check_write("this statement")?;
        let _committing = self.monitor.committing.lock().await;
        self.monitor.check().map_err(external)?;
        let result = self.lease.commit(change).await.map_err(external)?;
        self.monitor.note_commit();
        Ok(result)
    }

    /// Loads a model ahead of planning, which cannot wait for the object store.
    pub async fn load_model(&self, name: &str) -> Result<()> {
        let entry = self.model_entry(name)?;
        let bytes = self.warehouse.get_model(entry).await.map_err(external)?;
        let model = Model::from_bytes(&bytes)
            .map_err(|cause| plan_datafusion_err!("cannot read the model {name}: {cause}"))?;
        self.models
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(name.into(), Arc::new(model));
        Ok(())
    }

    /// Returns a model that [`Context::load_model`] has loaded, with its entry in the manifest.
    pub(crate) fn model(&self, name: &str) -> Result<(&ModelEntry, Arc<Model>)> {
        let entry = self.model_entry(name)?;
        match self.models.lock().unwrap_or_else(PoisonError::into_inner).get(name) {
            Some(model) => Ok((entry, Arc::clone(model))),
            None => plan_err!("the name of the model {name} must be written out, in quotes"),
        }
    }

    fn model_entry(&self, name: &str) -> Result<&ModelEntry> {
        if name == builtin::NAME {
            return plan_err!(
                "the built-in model works only with predict and predict_rank, and is scored by evaluate"
            );
        }
        let known = self.manifest.models.keys().map(String::as_str).chain([builtin::NAME]);
        let missing =
            || plan_datafusion_err!("there is no model named {name}{}", suggestion(name, known));
        self.manifest.models.get(name).ok_or_else(missing)
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").finish_non_exhaustive()
    }
}

impl ConfigExtension for Context {
    const PREFIX: &'static str = "mordell";
}

impl ExtensionOptions for Context {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, _: &str) -> Result<()> {
        plan_err!("there is no setting {key}")
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
