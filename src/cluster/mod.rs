//! Runs query plans on a Ballista cluster.
//!
//! The client plans a query itself, and submits the physical plan of each part that can run
//! remotely as a job. Ballista splits the job into stages and tasks, shuffles rows between the
//! stages, and reruns the work that is lost.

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
