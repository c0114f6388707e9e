//! What one statement's functions can reach: the engine, the warehouse as it was, and the monitor.

use std::any::Any;
use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{Result, internal_datafusion_err, plan_datafusion_err, plan_err};
use datafusion::execution::SessionState;
use mordell_arith::{Engine, Progress};
use mordell_catalog::{Checkpoint, DelegatedLease, Kind, Lease, Manifest, ModelEntry, Warehouse};
use mordell_learn::Model;
use serde::{Deserialize, Serialize};

use crate::{Access, Cluster, Monitor, builtin, external, suggestion};

/// The surroundings of one statement. It travels among DataFusion's options.
#[derive(Clone)]
pub struct Context {
    /// Finds traces, and keeps its tables from one statement to the next.
    pub engine: Arc<Engine>,
    /// Where tables and models are stored.
    pub warehouse: Arc<Warehouse>,
    /// The warehouse when the statement began. All its reads see this.
    pub manifest: Arc<Manifest>,
    /// Keeps those files there, and writes new ones.
    pub lease: Arc<Lease>,
    /// Shows and stops the statement.
    pub monitor: Arc<Monitor>,
    /// What it may write, and which files it may name.
    pub access: Arc<Access>,
    /// In a job or a refresh, the start of the names of drafts in which long work saves its progress.
    pub owner: Option<String>,
    /// The memory that one pass over the primes may take.
    pub pass_bytes: usize,
    /// Where its plans run, if not here.
    pub cluster: Option<Arc<dyn Cluster>>,
    /// The session that runs its plans, for a subquery that is planned as the rows come.
    pub planner: Option<Arc<SessionState>>,
    models: Arc<Mutex<HashMap<String, Arc<Model>>>>,
}

/// What an executor needs to work for a statement: the loan of its lease, and the names of its models.
#[derive(Debug, Serialize, Deserialize)]
pub struct RemoteContext(DelegatedLease, Vec<String>);

impl Context {
    /// The context of a statement that begins now.
    pub async fn new(
        engine: Arc<Engine>,
        warehouse: Arc<Warehouse>,
        monitor: Arc<Monitor>,
        access: Arc<Access>,
        pass_bytes: usize,
    ) -> Result<Self> {
        let leased = Lease::take(warehouse).await.map_err(external)?;
        Ok(Self::under(leased, engine, monitor, access, pass_bytes))
    }

    /// The context of a task for another process's statement. It reads what that reads, and cannot commit.
    pub async fn for_task(
        engine: Arc<Engine>,
        RemoteContext(delegated, models): &RemoteContext,
        monitor: Arc<Monitor>,
        access: Arc<Access>,
        pass_bytes: usize,
    ) -> Result<Self> {
        let leased = Lease::borrow(delegated).await.map_err(external)?;
        let context = Self::under(leased, engine, monitor, access, pass_bytes);
        for name in models {
            context.load_model(name).await?;
        }
        Ok(context)
    }

    fn under(
        (lease, manifest): (Lease, Arc<Manifest>),
        engine: Arc<Engine>,
        monitor: Arc<Monitor>,
        access: Arc<Access>,
        pass_bytes: usize,
    ) -> Self {
        Self {
            engine,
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
        }
    }

    /// For the tasks of this statement.
    pub fn remote_context(&self) -> RemoteContext {
        let models = self.models.lock().unwrap_or_else(PoisonError::into_inner);
        RemoteContext(self.lease.delegate(&self.manifest), models.keys().cloned().collect())
    }

    /// The context of a later step of the same work, which sees the commits made since.
    pub async fn later(&self) -> Result<Self> {
        let manifest = self.warehouse.snapshot().await.map_err(external)?;
        Ok(Self { manifest, models: Arc::default(), ..self.clone() })
    }

    /// The same, as the work of this job or materialized view.
    pub fn owned_by(self, kind: Kind, name: &str) -> Self {
        Self { owner: Some(Checkpoint::prefix(kind, name)), ..self }
    }

    /// The context among these options.
    pub fn of(options: &ConfigOptions) -> Result<&Self> {
        options
            .extensions
            .get()
            .ok_or_else(|| internal_datafusion_err!("the statement has no context"))
    }

    /// A session in which this statement can run a further plan, in this process.
    pub fn session(&self) -> Result<SessionState> {
        let missing = || internal_datafusion_err!("the statement is not running");
        let mut session = SessionState::clone(self.planner.as_ref().ok_or_else(missing)?);
        Self { cluster: None, ..self.clone() }.enter(&mut session);
        Ok(session)
    }

    /// Puts this context among a session's options, where its rules and functions find it.
    pub fn enter(self, session: &mut SessionState) {
        session.config_mut().options_mut().extensions.insert(self);
        let options = Arc::clone(session.config_options());
        session.execution_props_mut().config_options = Some(options);
    }

    /// Where a file that `what` is to write really lies. It fails if the statement may not write there.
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
        self.access.check_write("this")?;
        let _committing = self.monitor.committing.lock().await;
        self.monitor.check().map_err(external)?;
        let result = self.lease.commit(change).await.map_err(external)?;
        self.monitor.note_commit();
        Ok(result)
    }

    /// Reads a model, so that planning, which cannot wait for a store, finds it at hand.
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

    /// A model that [`Context::load_model`] has read.
    pub(crate) fn model(&self, name: &str) -> Result<(&ModelEntry, Arc<Model>)> {
        let entry = self.model_entry(name)?;
        match self.models.lock().unwrap_or_else(PoisonError::into_inner).get(name) {
            Some(model) => Ok((entry, Arc::clone(model))),
            None => plan_err!("the name of the model {name} must be written out, in quotes"),
        }
    }

    fn model_entry(&self, name: &str) -> Result<&ModelEntry> {
        if name == builtin::NAME {
            return plan_err!("the built-in model works only with predict and predict_rank");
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
