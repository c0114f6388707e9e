//! The processor on which a network is trained.

use crate::{Error, Result};

/// The processor that trains a network. Predictions always run on the CPU.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Device {
    /// The threads of rayon's pool.
    #[default]
    Cpu,
    /// The first NVIDIA GPU.
    Cuda,
}

impl Device {
    /// Fails if the device cannot be used.
    pub fn check(self) -> Result<()> {
        self.open().map(drop)
    }

    pub(crate) fn open(self) -> Result<candle_core::Device> {
        match self {
            Self::Cpu => Ok(candle_core::Device::Cpu),
            Self::Cuda if cfg!(feature = "cuda") => {
                candle_core::Device::new_cuda(0).map_err(|cause| Error::NoGpu(cause.to_string()))
            }
            Self::Cuda => Err(Error::BuiltWithoutCuda),
        }
    }
}
