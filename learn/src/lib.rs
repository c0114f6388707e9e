//! The models of mordell: classifiers that are trained on rows of numbers, and their scores.
//!
//! Nothing here knows what the numbers mean.

mod adamw;
mod error;
mod examples;
mod fit;
mod matrix;
mod mlp;
mod model;
mod network;
mod score;

pub use error::{Error, Result};
pub use examples::{Examples, MAX_LABEL};
pub use fit::{Progress, Report, Training};
pub use model::Model;
pub use score::Confusion;
