//! Reads and writes the files of a warehouse in a folder or an S3 bucket, so that completed writes
//! survive a power failure.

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

/// The largest number of requests that one operation sends to the store at a time.
pub(crate) const CONCURRENT_REQUESTS: usize = 16;

/// A folder, or a prefix in a bucket, that holds files. The first write creates it, and all paths
/// are relative to it.
#[derive(Debug)]
pub(crate) struct Store {
    pub objects: Arc<dyn ObjectStore>,
    prefix: Path,
    location: Location,
    /// Set once the store is known to honour put-if-absent.
    put_if_absent_checked: OnceCell<()>,
}

#[derive(Debug)]
enum Location {
    Folder(Folder),
    /// The address of the warehouse in a bucket, without a trailing slash.
    Bucket(String),
}

/// A file in a listing.
pub(crate) struct ListedFile {
    pub path: String,
    pub bytes: u64,
    /// The modification time, by the store's clock.
    pub modified: DateTime<Utc>,
}

/// Returns the runtime for store requests and lease renewals. It has a thread of its own, because a
/// query can keep every other thread busy for minutes.
pub(crate) fn io_runtime() -> Result<&'static Handle> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> =
        LazyLock::new(|| Builder::new_multi_thread().worker_threads(1).enable_all().build());
    RUNTIME.as_ref().map(Runtime::handle).at("starting a thread")
}

/// Returns a retry policy that outlasts an outage of a minute plus one request that stalls until it
/// times out.
///
/// The waits are random, from 0.5 s to 5 s. The total time of the retries is limited, but their
/// number is not.
pub fn retries() -> Result<RetryConfig> {
    const VARIABLE: &str = "MORDELL_RETRY_SECONDS";
    let seconds = std::env::var(VARIABLE).map_or(Ok(150), |text| text.parse()).at(VARIABLE)?;
    let init_backoff = Duration::from_millis(500);
    let max_backoff = Duration::from_secs(5);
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
            location: Location::Folder(folder),
            put_if_absent_checked: OnceCell::new(),
        })
    }

    fn in_bucket(location: &str, url: &Url) -> Result<Self> {
        let mut builder = AmazonS3Builder::from_env()
            .with_url(location)
            .with_retry(retries()?)
            .with_http_connector(SpawnedReqwestConnector::new(io_runtime()?.clone()));
        if std::env::var_os("AWS_TIMEOUT").is_none() {
            // The default timeout of 30 s is too short to transfer a whole file on a slow
            // connection.
            let timeout = object_store::aws::AmazonS3ConfigKey::Client(ClientConfigKey::Timeout);
            builder = builder.with_config(timeout, "120s");
        }
        Ok(Self {
            objects: Arc::new(builder.build().at(location)?),
            prefix: Path::from_url_path(url.path()).at(location)?,
            location: Location::Bucket(location.trim_end_matches('/').into()),
            put_if_absent_checked: OnceCell::new(),
        })
    }

    pub fn folder(&self) -> Option<&std::path::Path> {
        match &self.location {
            Location::Folder(folder) => Some(folder.root()),
            Location::Bucket(_) => None,
        }
    }

    /// Returns the location of `path` in the object store.
    pub fn object(&self, path: &str) -> Path {
        path.split('/').fold(self.prefix.clone(), Path::join)
    }

    /// Returns the full path or URL of `path`, for messages and for other programs.
    pub fn place(&self, path: &str) -> String {
        match &self.location {
            Location::Folder(folder) => folder.root().join(path).display().to_string(),
            Location::Bucket(address) => format!("{address}/{path}"),
        }
    }

    pub async fn exists(&self, path: &str) -> Result<bool> {
        match self.objects.head(&self.object(path)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(false),
            found => found.map(|_| true).map_err(self.error_at(path)),
        }
    }

    pub async fn get(&self, path: &str) -> Result<Bytes> {
        let found = self.objects.get(&self.object(path)).await.map_err(self.error_at(path))?;
        found.bytes().await.map_err(self.error_at(path))
    }

    /// Lists every file below `directory`, including half-written files.
    pub async fn list(&self, directory: &str) -> Result<Vec<ListedFile>> {
        if let Location::Folder(folder) = &self.location {
            return folder.list(directory).at(self.place(directory));
        }
        let skipped = self.prefix.parts().count();
        let listed = self.objects.list(Some(&self.object(directory))).map_ok(|file| ListedFile {
            path: Path::from_iter(file.location.parts().skip(skipped)).into(),
            bytes: file.size,
            modified: file.last_modified,
        });
        listed.try_collect().await.map_err(self.error_at(directory))
    }

    /// Creates an empty file, or updates its modification time. The file is not synced to disk.
    pub async fn touch(&self, path: &str) -> Result<()> {
        match &self.location {
            Location::Folder(folder) => folder.touch(path).at(self.place(path)),
            Location::Bucket(_) => self.put(path, Vec::new()).await,
        }
    }

    /// Writes a file atomically. No other writer may write different contents to the same path.
    pub async fn put(&self, path: &str, bytes: Vec<u8>) -> Result<()> {
        self.objects.put(&self.object(path), bytes.into()).await.map_err(self.error_at(path))?;
        self.sync(path).await
    }

    /// Copies a file to an unused path. In a folder, the copy is a hard link.
    pub async fn copy(&self, from: &str, to: &str) -> Result<()> {
        let copied = self.objects.copy(&self.object(from), &self.object(to)).await;
        copied.map_err(self.error_at(from))?;
        self.sync(to).await
    }

    /// Writes a file unless it exists, and returns whether it was written. In a folder, the bytes
    /// are first written to `staging_path`, which must be unused.
    pub async fn put_if_absent(
        &self,
        path: &str,
        bytes: Vec<u8>,
        staging_path: &str,
    ) -> Result<bool> {
        let put = if let Location::Bucket(_) = self.location {
            let create = PutMode::Create.into();
            self.objects.put_opts(&self.object(path), bytes.into(), create).await.map(drop)
        } else {
            // The put-if-absent of the local store would link the file before its bytes are on
            // disk.
            self.put(staging_path, bytes).await?;
            let linked = self
                .objects
                .copy_if_not_exists(&self.object(staging_path), &self.object(path))
                .await;
            // If the staging file cannot be deleted, VACUUM removes it later.
            self.delete(staging_path).await.ok();
            linked
        };
        match put {
            Ok(()) => self.sync(path).await.map(|()| true),
            Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
            Err(error) => Err(self.error_at(path)(error)),
        }
    }

    /// Checks that put-if-absent refuses to overwrite `existing`, which must be an empty file. Some
    /// servers ignore the condition.
    pub async fn check_put_if_absent(&self, existing: &str) -> Result<()> {
        let Location::Bucket(address) = &self.location else { return Ok(()) };
        let check = async || match self.put_if_absent(existing, Vec::new(), "").await {
            Ok(false) => Ok(()),
            Ok(true) => Err(Error::at(
                address,
                "this store ignores put-if-absent (If-None-Match), so writers could overwrite each \
                 other; mordell will only read from it",
            )),
            Err(error) => Err(Error::at("trying the store's put-if-absent", error)),
        };
        self.put_if_absent_checked.get_or_try_init(check).await.copied()
    }

    /// Checks that the bucket exists, by listing a folder in it. A request for a single file cannot
    /// tell a missing bucket from a missing file.
    pub async fn check_bucket_exists(&self) -> Result<()> {
        match self.location {
            Location::Folder(_) => Ok(()),
            Location::Bucket(_) => self.list("leases").await.map(drop),
        }
    }

    /// Removes a file, if it is still there.
    pub async fn delete(&self, path: &str) -> Result<()> {
        if let Location::Folder(folder) = &self.location {
            return folder.delete(path).at(self.place(path));
        }
        match self.objects.delete(&self.object(path)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(()),
            deleted => deleted.map_err(self.error_at(path)),
        }
    }

    async fn sync(&self, path: &str) -> Result<()> {
        let Location::Folder(folder) = &self.location else { return Ok(()) };
        let folder = folder.clone();
        let file = path.to_owned();
        let synced = tokio::task::spawn_blocking(move || folder.sync(&file));
        synced.await.at(self.place(path))?.at(self.place(path))
    }

    /// Returns a function that converts an error of the store at `path`. It adds the root cause,
    /// such as a refused connection, if the store's message omits it.
    fn error_at(&self, path: &str) -> impl Fn(object_store::Error) -> Error {
        let place = self.place(path);
        move |error| {
            let causes =
                std::iter::successors(Some(&error as &dyn std::error::Error), |e| e.source());
            let text = error.to_string();
            let root = causes.last().map(ToString::to_string);
            match root.filter(|root| !text.contains(root)) {
                Some(root) => Error::at(&place, format_args!("{root}: {text}")),
                None => Error::at(&place, text),
            }
        }
    }
}
