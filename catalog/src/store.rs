//! The files of a warehouse, in a folder or an S3 bucket, put so that they survive a power cut.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use futures::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::client::SpawnedReqwestConnector;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{
    BackoffConfig, ClientConfigKey, ObjectStore, ObjectStoreExt, PutMode, RetryConfig,
};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::OnceCell;
use url::Url;

use crate::error::At;
use crate::folder::Folder;
use crate::{Error, Result};

/// Requests under way at once.
pub(crate) const REQUESTS: usize = 16;

/// A place for files, which comes into being at the first write. Paths are relative to it.
#[derive(Debug)]
pub(crate) struct Store {
    pub objects: Arc<dyn ObjectStore>,
    prefix: Path,
    home: Location,
    is_safe: OnceCell<()>,
}

#[derive(Debug)]
enum Location {
    Folder(Folder),
    /// Its address, without a slash at the end.
    Bucket(String),
}

/// A file in a listing.
pub(crate) struct ListedFile {
    pub path: String,
    pub bytes: u64,
    /// By the store's clock.
    pub modified: DateTime<Utc>,
}

/// A thread for requests and leases alone, since a query can keep every other one busy for minutes.
pub(crate) fn io_runtime() -> Result<&'static Handle> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build());
    RUNTIME.as_ref().map(Runtime::handle).at("starting a thread")
}

/// Retries that outlast a minute's outage, and one request that stalls until it times out.
///
/// The waits are random, from 0.5 s to 5 s. Only the time ends the retries, whatever their number.
pub fn retries() -> Result<RetryConfig> {
    const VARIABLE: &str = "MORDELL_RETRY_SECONDS";
    let seconds = std::env::var(VARIABLE).map_or(Ok(150), |text| text.parse()).at(VARIABLE)?;
    let (init_backoff, max_backoff) = (Duration::from_millis(500), Duration::from_secs(5));
    Ok(RetryConfig {
        backoff: BackoffConfig { init_backoff, max_backoff, base: 2.0 },
        max_retries: usize::MAX,
        retry_timeout: Duration::from_secs(seconds),
    })
}

impl Store {
    pub fn open(location: &str) -> Result<Self> {
        let unknown = || {
            Error::at(location, "a warehouse must be a folder, a file:// URL or s3://BUCKET/PATH")
        };
        let folder = match Url::parse(location) {
            _ if !location.contains("://") => location.into(),
            Ok(url) if url.scheme() == "s3" => return Self::in_bucket(location, &url),
            Ok(url) if url.scheme() == "file" => url.to_file_path().map_err(|()| unknown())?,
            _ => return Err(unknown()),
        };
        let folder = Folder::new(folder)?;
        Ok(Self {
            objects: Arc::new(LocalFileSystem::new()),
            prefix: Path::from_absolute_path(folder.root()).at(location)?,
            home: Location::Folder(folder),
            is_safe: OnceCell::new(),
        })
    }

    fn in_bucket(location: &str, url: &Url) -> Result<Self> {
        let mut builder = AmazonS3Builder::from_env()
            .with_url(location)
            .with_retry(retries()?)
            .with_http_connector(SpawnedReqwestConnector::new(io_runtime()?.clone()));
        if std::env::var_os("AWS_TIMEOUT").is_none() {
            // The default of 30 s would cut off a whole file on a slow line.
            let timeout = object_store::aws::AmazonS3ConfigKey::Client(ClientConfigKey::Timeout);
            builder = builder.with_config(timeout, "120s");
        }
        Ok(Self {
            objects: Arc::new(builder.build().at(location)?),
            prefix: Path::from_url_path(url.path()).at(location)?,
            home: Location::Bucket(location.trim_end_matches('/').into()),
            is_safe: OnceCell::new(),
        })
    }

    pub fn folder(&self) -> Option<&std::path::Path> {
        match &self.home {
            Location::Folder(folder) => Some(folder.root()),
            Location::Bucket(_) => None,
        }
    }

    /// The object at `path`.
    pub fn object(&self, path: &str) -> Path {
        path.split('/').fold(self.prefix.clone(), Path::join)
    }

    /// `path` as other programs and people know it.
    pub fn place(&self, path: &str) -> String {
        match &self.home {
            Location::Folder(folder) => folder.root().join(path).display().to_string(),
            Location::Bucket(address) => format!("{address}/{path}"),
        }
    }

    pub async fn exists(&self, path: &str) -> Result<bool> {
        match self.objects.head(&self.object(path)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(false),
            found => found.map(|_| true).map_err(self.failed(path)),
        }
    }

    pub async fn get(&self, path: &str) -> Result<Bytes> {
        let found = self.objects.get(&self.object(path)).await.map_err(self.failed(path))?;
        found.bytes().await.map_err(self.failed(path))
    }

    /// Every file below the folder `area`, half-written ones too.
    pub async fn list(&self, area: &str) -> Result<Vec<ListedFile>> {
        if let Location::Folder(folder) = &self.home {
            return folder.list(area).at(self.place(area));
        }
        let skipped = self.prefix.parts().count();
        let listed = self.objects.list(Some(&self.object(area))).map_ok(|file| ListedFile {
            path: Path::from_iter(file.location.parts().skip(skipped)).into(),
            bytes: file.size,
            modified: file.last_modified,
        });
        listed.try_collect().await.map_err(self.failed(area))
    }

    /// Writes an empty file, or renews its time. It need not survive a power cut.
    pub async fn touch(&self, path: &str) -> Result<()> {
        match &self.home {
            Location::Folder(folder) => folder.touch(path).at(self.place(path)),
            Location::Bucket(_) => self.put(path, Vec::new()).await,
        }
    }

    /// Writes a file that no other writer gives other contents. It appears whole or not at all.
    pub async fn put(&self, path: &str, bytes: Vec<u8>) -> Result<()> {
        self.objects.put(&self.object(path), bytes.into()).await.map_err(self.failed(path))?;
        self.sync(path).await
    }

    /// Writes a file unless it exists, and says whether it did. `spare` is a free path.
    pub async fn put_if_absent(&self, path: &str, bytes: Vec<u8>, spare: &str) -> Result<bool> {
        let put = if let Location::Bucket(_) = self.home {
            let create = PutMode::Create.into();
            self.objects.put_opts(&self.object(path), bytes.into(), create).await.map(drop)
        } else {
            // The local store's own put-if-absent would link the bytes before they are on the disk.
            self.put(spare, bytes).await?;
            let linked =
                self.objects.copy_if_not_exists(&self.object(spare), &self.object(path)).await;
            // One that stays behind is left to VACUUM.
            self.delete(spare).await.ok();
            linked
        };
        match put {
            Ok(()) => self.sync(path).await.map(|()| true),
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            Err(error) => Err(self.failed(path)(error)),
        }
    }

    /// Fails if put-if-absent overwrites `existing`, an empty file. Some servers ignore the condition.
    pub async fn check_put_if_absent(&self, existing: &str) -> Result<()> {
        let Location::Bucket(address) = &self.home else { return Ok(()) };
        let check = async || match self.put_if_absent(existing, Vec::new(), "").await {
            Ok(false) => Ok(()),
            Ok(true) => Err(Error::at(
                address,
                "this store ignores put-if-absent (If-None-Match), so writers could overwrite each \
                 other; mordell will only read from it",
            )),
            Err(error) => Err(Error::at("trying the store's put-if-absent", error)),
        };
        self.is_safe.get_or_try_init(check).await.copied()
    }

    /// Fails if the bucket does not exist. Asking for a file would only find nothing there.
    pub async fn check_home(&self) -> Result<()> {
        match self.home {
            Location::Folder(_) => Ok(()),
            Location::Bucket(_) => self.list("leases").await.map(drop),
        }
    }

    /// Removes a file, if it is still there.
    pub async fn delete(&self, path: &str) -> Result<()> {
        if let Location::Folder(folder) = &self.home {
            return folder.delete(path).at(self.place(path));
        }
        match self.objects.delete(&self.object(path)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            deleted => deleted.map_err(self.failed(path)),
        }
    }

    async fn sync(&self, path: &str) -> Result<()> {
        let Location::Folder(folder) = &self.home else { return Ok(()) };
        let (folder, file) = (folder.clone(), path.to_owned());
        let synced = tokio::task::spawn_blocking(move || folder.sync(&file));
        synced.await.at(self.place(path))?.at(self.place(path))
    }

    /// A store's error with its deepest cause, such as a refused connection, which it does not show.
    fn failed(&self, path: &str) -> impl Fn(object_store::Error) -> Error {
        let place = self.place(path);
        move |error| {
            let causes =
                std::iter::successors(Some(&error as &dyn std::error::Error), |e| e.source());
            let (text, root) = (error.to_string(), causes.last().map(ToString::to_string));
            match root.filter(|root| !text.contains(root)) {
                Some(root) => Error::at(&place, format_args!("{root}: {text}")),
                None => Error::at(&place, text),
            }
        }
    }
}
