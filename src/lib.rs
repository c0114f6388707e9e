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

#[doc(hidden)]
pub mod bindings;
#[doc(hidden)]
pub mod cli;
mod cluster;
mod engine;
mod server;

pub use datafusion::arrow;
pub use engine::error::{Error, ErrorKind};
pub use engine::session::Session;
