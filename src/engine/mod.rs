//! The engine runs statements, refreshes, jobs and loads.
//!
//! It knows nothing of terminals, sockets or Ballista. The shell, the server and jobs all run their
//! statements through a [`session::Session`].

pub(crate) mod client_statement;
pub(crate) mod cluster;
pub(crate) mod cluster_setting;
pub(crate) mod completion;
pub(crate) mod connection_statement;
mod copy_target;
pub(crate) mod defaults;
mod dependents;
pub(crate) mod dialect;
mod dispatch;
pub(crate) mod error;
mod given_rows;
pub(crate) mod guards;
mod history;
pub(crate) mod jobs;
pub(crate) mod load;
mod marker_planner;
mod memory;
pub(crate) mod namespace;
pub(crate) mod outcome;
pub(crate) mod parameter_types;
pub(crate) mod placeholders;
mod planner;
mod queries;
mod rewrite;
mod running;
mod schedule;
pub(crate) mod scope;
pub(crate) mod script;
pub(crate) mod session;
mod settings;
mod settle_types;
mod staleness;
pub(crate) mod statement;
mod statements;
pub(crate) mod stored_table;
pub(crate) mod syntax;
pub(crate) mod system;
mod table_change;
mod temporary;
pub(crate) mod text_rows;
pub(crate) mod threads;
mod type_names;
mod unknown_names;
mod words;
