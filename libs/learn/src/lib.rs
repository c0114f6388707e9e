//! Trains and scores the models of mordell, which read rows of numbers. The networks run on candle.
//!
//! This crate does not know what the numbers mean.

#![forbid(unsafe_code)]

mod device;
mod error;
mod examples;
mod exchange;
mod features;
mod file;
mod fit;
mod folds;
mod importance;
mod labels;
mod layers;
mod model;
mod networks;
mod options;
mod parity;
mod recipe;
mod rectangles;
mod score;
mod split;
mod tune;
mod warnings;

pub use device::Device;
pub use error::{Error, Result};
pub use examples::{Examples, Targets};
pub use exchange::ForeignNetwork;
pub use features::{Features, Matrix, Selection, mix};
pub use folds::{Fold, Folds};
pub use importance::Importance;
pub use labels::{Label, LabelColumn};
pub use model::Model;
pub use networks::{Cnn, Weights};
pub use options::TrainingOptions;
pub use parity::Parity;
pub use recipe::{Epoch, Kind, ProgressCallback, Recipe, Report, Trained};
pub use rectangles::Region;
pub use score::{ClassScores, Confusion, NumberScores, Scores};
pub use tune::Trial;
