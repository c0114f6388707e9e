//! A SQL warehouse for elliptic curves over Q.
//!
//! A [`Session`] runs statements on a warehouse. It needs tokio's multi-threaded runtime, and
//! computes on rayon's global pool.
//!
//! ```
//! use mordell::arrow::{array::AsArray, datatypes::Int64Type};
//!
//! # #[tokio::main] async fn main() -> Result<(), mordell::Error> {
//! let session = mordell::Session::open("curves")?;
//! let rows = session.query("SELECT ap('[0,0,1,-1,0]', 11)").await?;
//! assert_eq!(rows[0].column(0).as_primitive::<Int64Type>().value(0), -5);
//! # Ok(()) }
//! ```

mod changes;
mod cluster;
mod dependents;
mod detached;
mod error;
mod export;
mod files;
mod jobs;
mod load;
mod memory;
mod names;
mod output;
mod prepared;
#[doc(hidden)]
pub mod program;
mod refresh;
mod running;
mod script;
mod server;
mod session;
mod settings;
mod statement;
mod system;
mod tables;

pub use datafusion::arrow;
pub use error::Error;
pub use session::Session;
