//! Trains and scores the classifiers of mordell, which read rows of numbers.
//!
//! This crate does not know what the numbers mean.

mod adamw;
mod error;
mod examples;
mod fit;
mod learned_sum;
mod matrix;
mod mlp;
mod model;
mod network;
mod parity;
mod rectangles;
mod scaling;
mod score;
mod tune;
mod warnings;

pub use error::{Error, Result};
pub use examples::{Examples, MAX_LABEL};
pub use fit::{ProgressCallback, Report, TrainingOptions};
pub use learned_sum::Weights;
pub use model::Model;
pub use rectangles::Region;
pub use score::Confusion;
pub use tune::Trial;
