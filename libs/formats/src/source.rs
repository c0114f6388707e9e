//! The location from which a load reads its files: a folder, a single file, or a web address.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use object_store::http::{HttpBuilder, HttpStore};
use object_store::{ClientOptions, ObjectStoreExt, RetryConfig};

use crate::error::At;
use crate::{Error, Result};

/// The longest time that the download of one file may take.
const DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(600);

/// A set of files at one location, which are read by name.
pub struct Source {
    location: String,
    web: Option<HttpStore>,
}

impl Source {
    /// Opens a folder, an `http(s)://` address or a single file.
    ///
    /// A download that fails is tried again as `retries` says.
    pub fn open(location: &str, retries: RetryConfig) -> Result<Self> {
        let is_web = ["http://", "https://"].iter().any(|scheme| location.starts_with(scheme));
        if !is_web {
            std::fs::metadata(location).at(location)?;
            return Ok(Self { location: location.into(), web: None });
        }
        let client = ClientOptions::new().with_allow_http(true).with_timeout(DOWNLOAD_TIMEOUT);
        let location = location.trim_end_matches('/');
        let web = HttpBuilder::new()
            .with_url(location)
            .with_client_options(client)
            .with_retry(retries)
            .build();
        Ok(Self { location: location.into(), web: Some(web.at(location)?) })
    }

    /// Returns the names of the files, including those in the subfolder `below`. Returns `None` for
    /// a web address, which cannot be listed.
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

    /// Reads or downloads the contents of a file.
    pub async fn get(&self, name: &str) -> Result<Bytes> {
        let cause = if self.web.is_some() { "the server has no such file" } else { "no such file" };
        self.get_if_present(name).await?.ok_or_else(|| Error::at(self.place(name), cause))
    }

    /// Reads or downloads the contents of a file, or returns `None` if there is no such file.
    pub async fn get_if_present(&self, name: &str) -> Result<Option<Bytes>> {
        let place = self.place(name);
        let Some(web) = &self.web else {
            return match tokio::fs::read(&place).await {
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
                found => Ok(Some(found.at(place)?.into())),
            };
        };
        match web.get(&name.into()).await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            found => found.at(&place)?.bytes().await.map(Some).at(place),
        }
    }

    /// Returns a string that changes whenever a local file changes, so that a load never resumes
    /// from parts of an older version of the file.
    pub fn fingerprint(&self, name: &str) -> String {
        let metadata = std::fs::metadata(self.place(name)).ok();
        format!(
            "{} {:?}",
            self.place(name),
            metadata.map(|file| (file.len(), file.modified().ok()))
        )
    }

    /// Returns the path or web address of a file.
    pub fn place(&self, name: &str) -> String {
        let root = PathBuf::from(&self.location);
        if root.is_file() { root } else { root.join(name) }.display().to_string()
    }
}
