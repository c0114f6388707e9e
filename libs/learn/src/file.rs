//! The file of a stored model.
//!
//! It is safetensors, with the network's tensors under their names. Its metadata has the key
//! `mordell`, a JSON object with the fields of [`Description`]. Formats 1 and 2 have the one tensor
//! `parameters` instead, and their labels are 0, 1, 2 and so on. Format 1 also lacks `root_number`.

use std::collections::HashMap;

use candle_core::Device;
use safetensors::SafeTensors;
use serde::Deserialize;

use crate::layers::{NamedTensors, Parameters};
use crate::model::{Description, ModelKind};
use crate::{Error, Label, Model, Result};

/// The version of the file format that is written.
pub(crate) const FORMAT_VERSION: u32 = 3;

/// The key of the description in the metadata.
pub(crate) const DESCRIPTION_KEY: &str = "mordell";

pub(crate) type Metadata = HashMap<String, String>;

impl Model {
    /// Returns the contents of the model's file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        write(&self.description, &self.tensors, Metadata::new())
    }

    /// Reads what [`Model::to_bytes`] wrote, in this release or an earlier one.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (tensors, metadata) = read(bytes).map_err(damaged)?;
        let json = metadata.get(DESCRIPTION_KEY).ok_or_else(|| damaged("it has no description"))?;
        Self::from_description(json, &tensors)
    }

    pub(crate) fn from_description(json: &str, tensors: &NamedTensors) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let found = serde_json::from_str::<Versioned>(json).map_err(damaged)?.format_version;
        if found > FORMAT_VERSION {
            return Err(Error::NewerFormat { found, known: FORMAT_VERSION });
        }
        let mut description: Description = serde_json::from_str(json).map_err(damaged)?;
        description.format_version = FORMAT_VERSION;
        if found <= 2 {
            description.labels = Label::indices(description.class_counts.len());
        }
        if !is_consistent(&description) {
            return Err(damaged("the sizes of its parts are inconsistent"));
        } else if found <= 2 {
            let flat = tensors.get("parameters").ok_or_else(|| damaged("it has no parameters"))?;
            return Self::new(description, Parameters::flat(&flat.to_vec1()?));
        }
        Self::new(description, Parameters::copied(tensors))
    }
}

fn is_consistent(description: &Description) -> bool {
    let Description { width, labels, kind, .. } = description;
    let fits = match kind {
        ModelKind::Rectangles(regions) => {
            !regions.is_empty() && regions.iter().all(|region| region.fits(*width, labels.len()))
        }
        _ => kind.architecture().is_some_and(|network| network.fits(*width, labels.len().max(1))),
    };
    fits && *width > description.root_number.unwrap_or(0)
        && labels.len() == description.class_counts.len()
        && labels.is_empty() == description.regression.is_some()
        && labels
            .windows(2)
            .all(|pair| std::mem::discriminant(&pair[0]) == std::mem::discriminant(&pair[1]))
}

pub(crate) fn write(
    description: &Description,
    tensors: &NamedTensors,
    mut metadata: Metadata,
) -> Result<Vec<u8>> {
    metadata.insert(DESCRIPTION_KEY.into(), serde_json::to_string(description).map_err(damaged)?);
    safetensors::serialize(tensors, Some(metadata)).map_err(damaged)
}

/// Returns the tensors and the metadata of any safetensors file.
pub(crate) fn read(bytes: &[u8]) -> Result<(NamedTensors, Metadata)> {
    let (_, header) = SafeTensors::read_metadata(bytes)
        .map_err(|cause| Error::NotSafetensors(cause.to_string()))?;
    let tensors = candle_core::safetensors::load_buffer(bytes, &Device::Cpu)?;
    Ok((tensors.into_iter().collect(), header.metadata().clone().unwrap_or_default()))
}

fn damaged(cause: impl ToString) -> Error {
    Error::Damaged(cause.to_string())
}
