//! Where a load finds its files: a folder, one file, or a web address.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use object_store::http::{HttpBuilder, HttpStore};
use object_store::{ClientOptions, ObjectStoreExt, RetryConfig};

use crate::error::At;
use crate::{Error, Result};

/// Named files in one place.
pub struct Source {
    location: String,
    web: Option<HttpStore>,
}

impl Source {
    /// The files in a folder or under an `http(s)://` address, or a single file.
    ///
    /// A download that fails is tried again as `retries` says.
    pub fn open(location: &str, retries: RetryConfig) -> Result<Self> {
        let is_web = ["http://", "https://"].iter().any(|scheme| location.starts_with(scheme));
        if !is_web {
            std::fs::metadata(location).at(location)?;
            return Ok(Self { location: location.into(), web: None });
        }
        let client =
            ClientOptions::new().with_allow_http(true).with_timeout(Duration::from_secs(600));
        let location = location.trim_end_matches('/');
        let web = HttpBuilder::new()
            .with_url(location)
            .with_client_options(client)
            .with_retry(retries)
            .build();
        Ok(Self { location: location.into(), web: Some(web.at(location)?) })
    }

    /// The names of the files, also those in the folder `below`. A web address cannot be listed.
    pub fn list(&self, below: &str) -> Result<Option<Vec<String>>> {
        let root = Path::new(&self.location);
        if self.web.is_some() {
            return Ok(None);
        } else if root.is_file() {
            return Ok(root.file_name().map(|name| vec![name.to_string_lossy().into()]));
        }
        let mut names = Vec::new();
        let below =
            Some(format!("{below}/")).filter(|_| !below.is_empty() && root.join(below).is_dir());
        for folder in below.into_iter().chain([String::new()]) {
            for entry in root.join(&folder).read_dir().at(&self.location)? {
                names.push(format!(
                    "{folder}{}",
                    entry.at(&self.location)?.file_name().to_string_lossy()
                ));
            }
        }
        Ok(Some(names))
    }

    /// The contents of a file.
    pub async fn get(&self, name: &str) -> Result<Bytes> {
        let place = self.place(name);
        let Some(web) = &self.web else {
            return tokio::fs::read(&place).await.map(Bytes::from).at(place);
        };
        match web.get(&name.into()).await {
            Err(object_store::Error::NotFound { .. }) => {
                Err(Error::at(place, "the server has no such file"))
            }
            found => found.at(&place)?.bytes().await.at(place),
        }
    }

    /// Changes when a local file does, so that a load never goes on from parts of an older one.
    pub fn fingerprint(&self, name: &str) -> String {
        let metadata = std::fs::metadata(self.place(name)).ok();
        format!(
            "{} {:?}",
            self.place(name),
            metadata.map(|file| (file.len(), file.modified().ok()))
        )
    }

    /// A file's path or address.
    pub fn place(&self, name: &str) -> String {
        let root = PathBuf::from(&self.location);
        if root.is_file() { root } else { root.join(name) }.display().to_string()
    }
}
