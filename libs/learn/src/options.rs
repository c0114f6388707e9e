//! The options of gradient descent.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::require;

/// The options for training a network.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrainingOptions {
    /// The widths of the hidden layers.
    pub hidden: Vec<usize>,
    /// The number of passes over the training rows.
    pub epochs: usize,
    /// The number of rows in a step. The default is from 32 to 1024, and aims at about 500 steps an
    /// epoch.
    pub batch_size: Option<usize>,
    /// The learning rate at the peak of the one-cycle schedule.
    pub learning_rate: f64,
    /// AdamW's decoupled weight decay.
    pub weight_decay: f64,
    /// The share of the rows that is held out to choose the best epoch.
    pub validation: f64,
    /// The seed that fixes the split, the initial parameters and the order of the rows.
    pub seed: u64,
}

impl Default for TrainingOptions {
    fn default() -> Self {
        Self {
            hidden: vec![128; 4],
            epochs: 10,
            batch_size: None,
            learning_rate: 3e-3,
            weight_decay: 1e-2,
            validation: 0.1,
            seed: 0,
        }
    }
}

impl TrainingOptions {
    /// Returns the published options for a learned sum.
    pub fn for_learned_sum() -> Self {
        Self { hidden: vec![128; 3], epochs: 5, learning_rate: 1e-4, ..Self::default() }
    }

    /// Returns the default options for a convolutional network.
    pub fn for_cnn() -> Self {
        Self { hidden: Vec::new(), epochs: 5, batch_size: Some(128), ..Self::default() }
    }

    /// Fails if an option is out of range.
    pub fn check(&self) -> Result<()> {
        let widths_fit = self.hidden.iter().all(|width| (1..=2048).contains(width));
        require(
            widths_fit && self.hidden.len() <= 16,
            "hidden",
            "up to 16 widths from 1 to 2048",
            &self.hidden,
        )?;
        require((1..=100_000).contains(&self.epochs), "epochs", "from 1 to 100000", self.epochs)?;
        let batch = self.batch_size.unwrap_or(1);
        require((1..=16_384).contains(&batch), "batch_size", "from 1 to 16384", batch)?;
        let rate = self.learning_rate;
        require(rate > 0.0 && rate <= 1.0, "learning_rate", "above 0 and at most 1", rate)?;
        require(
            (0.0..=1.0).contains(&self.weight_decay),
            "weight_decay",
            "from 0 to 1",
            self.weight_decay,
        )?;
        require(
            (0.0..=0.9).contains(&self.validation),
            "validation",
            "from 0 to 0.9",
            self.validation,
        )
    }
}
