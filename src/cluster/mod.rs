//! Running plans on a Ballista cluster.
//!
//! The client plans a query itself, and sends the physical plan of each part that can leave as a job.
//! Ballista cuts that into stages and tasks, shuffles between them, and runs again what is lost.

mod address;
mod client;
pub(crate) mod executor;
mod failure;
mod job;
mod outcome;
mod plan_validation;
mod protocol;
pub(crate) mod scheduler;
mod task;
mod verify_row_count;

pub(crate) use address::Address;
