//! The checksums of a table's files, and an object store that checks them on every read.
//!
//! A file is plain Parquet. Its row groups form the *body*. The *tail* follows the body, and holds
//! the CRC-32 of each block of the body and then Parquet's own indexes and footer. The manifest
//! holds the CRC-32 of the tail. A query that reads only some columns therefore verifies only the
//! blocks that hold them.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use serde::{Deserialize, Serialize};

use crate::DataFile;
use crate::warehouse::checksum;

/// The size of the blocks of the body, each of which has its own checksum.
const BLOCK_BYTES: u64 = 1 << 15;

/// The total size of the cached tails above which the cache is cleared.
const CACHE_BYTES: usize = 16 << 20;

/// The number of cached tails at which the cache is cleared.
const CACHE_ENTRIES: usize = 1024;

/// The first segment of the address of a file that has no checksums.
const UNCHECKED: &str = "unchecked";

/// The data in the manifest from which a file is verified.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Checksum {
    /// The length of the body, after which the tail starts.
    body_bytes: u64,
    tail_crc32: u32,
}

impl Checksum {
    /// Returns the CRC-32 of each block of a body, as the bytes with which the tail starts.
    pub(crate) fn of_blocks(body: &[u8]) -> Vec<u8> {
        body.chunks(BLOCK_BYTES as usize).flat_map(|block| checksum(block).to_le_bytes()).collect()
    }

    pub(crate) fn of_file(file: &[u8], body_bytes: usize) -> Self {
        Self { body_bytes: body_bytes as u64, tail_crc32: checksum(&file[body_bytes..]) }
    }
}

/// An object store that reads and verifies the files of tables, at the addresses that
/// [`VerifiedStore::address`] returns.
///
/// An address contains the file's checksum, so a query plan carries the checksum to whichever
/// process reads the file.
#[derive(Debug)]
pub(crate) struct VerifiedStore {
    objects: Arc<dyn ObjectStore>,
    tails: Mutex<HashMap<Path, Bytes>>,
}

impl VerifiedStore {
    pub fn new(objects: Arc<dyn ObjectStore>) -> Self {
        Self { objects, tails: Mutex::default() }
    }

    /// Returns the address of a file whose path in the underlying store is `object`.
    pub fn address(file: &DataFile, object: &Path) -> Path {
        let first =
            file.checksum.map_or(UNCHECKED.into(), |Checksum { body_bytes, tail_crc32 }| {
                format!("{}-{body_bytes}-{tail_crc32}", file.bytes)
            });
        Path::from_iter([first.into()].into_iter().chain(object.parts()))
    }

    /// Returns the verified tail of a file that is `bytes` long.
    async fn tail(&self, object: &Path, bytes: u64, expected: Checksum) -> Result<Bytes> {
        let tails = || self.tails.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(tail) = tails().get(object) {
            return Ok(tail.clone());
        }
        let tail = self.objects.get_range(object, expected.body_bytes..bytes).await?;
        if checksum(&tail) != expected.tail_crc32 {
            return Err(damaged("the checksum of its footer is wrong".into()));
        }
        let mut tails = tails();
        if tails.len() >= CACHE_ENTRIES
            || tails.values().map(Bytes::len).sum::<usize>() > CACHE_BYTES
        {
            tails.clear();
        }
        tails.insert(object.clone(), tail.clone());
        Ok(tail)
    }

    /// Reads and verifies the runs of whole blocks that cover `ranges` of the body. Each run is
    /// returned with its offset in the file.
    async fn blocks(
        &self,
        object: &Path,
        ranges: &[Range<u64>],
        body_bytes: u64,
        tail: &[u8],
    ) -> Result<Vec<(u64, Bytes)>> {
        let mut wanted: Vec<_> = ranges.iter().filter(|range| range.start < body_bytes).collect();
        wanted.sort_by_key(|range| range.start);
        let mut runs: Vec<Range<u64>> = Vec::new();
        for range in wanted {
            let start = range.start - range.start % BLOCK_BYTES;
            let end = range.end.max(start + 1).next_multiple_of(BLOCK_BYTES).min(body_bytes);
            match runs.last_mut() {
                Some(last) if start <= last.end => last.end = last.end.max(end),
                _ => runs.push(start..end),
            }
        }
        let found = self.objects.get_ranges(object, &runs).await?;
        for (run, bytes) in runs.iter().zip(&found) {
            let expected = tail.get(4 * (run.start / BLOCK_BYTES) as usize..).unwrap_or_default();
            let is_whole = bytes.len() as u64 == run.end - run.start;
            if !is_whole || !expected.starts_with(&Checksum::of_blocks(bytes)) {
                return Err(damaged(format!("the checksum of its bytes {run:?} is wrong")));
            }
        }
        Ok(runs.iter().map(|run| run.start).zip(found).collect())
    }
}

/// Splits an address into the path in the underlying store and, if the address has them, the size
/// and the checksum of the file.
fn parse_address(address: &Path) -> (Path, Option<(u64, Checksum)>) {
    let mut parts = address.parts();
    let first = parts.next();
    let expected = first.and_then(|first| {
        let mut numbers = first.as_ref().split('-').map(|number| number.parse::<u64>().ok());
        let [bytes, body_bytes, crc32] = [(); 3].map(|()| numbers.next().flatten());
        Some((bytes?, Checksum { body_bytes: body_bytes?, tail_crc32: crc32?.try_into().ok()? }))
    });
    (Path::from_iter(parts), expected)
}

fn damaged(cause: String) -> object_store::Error {
    object_store::Error::Generic { store: "Parquet", source: cause.into() }
}

fn read_only<T>() -> Result<T> {
    Err(object_store::Error::NotSupported { source: "a query only reads a table's files".into() })
}

impl fmt::Display for VerifiedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "verified {}", self.objects)
    }
}

#[async_trait]
impl ObjectStore for VerifiedStore {
    async fn get_ranges(&self, address: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let (object, expected) = parse_address(address);
        let Some((bytes, expected)) = expected else {
            return self.objects.get_ranges(&object, ranges).await;
        };
        if ranges.iter().any(|range| range.start > range.end || range.end > bytes) {
            return Err(damaged("a part of it lies past its end".into()));
        }
        let body_bytes = expected.body_bytes;
        let tail = self.tail(&object, bytes, expected).await?;
        let runs = self.blocks(&object, ranges, body_bytes, &tail).await?;
        let slice = |range: &Range<u64>| {
            let [start, end] = [range.start, range.end].map(|it| it.saturating_sub(body_bytes));
            let of_tail = tail.slice(start as usize..end as usize);
            if range.start >= body_bytes {
                return of_tail;
            }
            let (first, run) = &runs[runs.partition_point(|run| run.0 <= range.start) - 1];
            let [start, end] = [range.start, range.end.min(body_bytes)].map(|it| it - first);
            let of_body = run.slice(start as usize..end as usize);
            if of_tail.is_empty() { of_body } else { [of_body, of_tail].concat().into() }
        };
        Ok(ranges.iter().map(slice).collect())
    }

    async fn get_opts(&self, address: &Path, options: GetOptions) -> Result<GetResult> {
        let (object, expected) = parse_address(address);
        let Some((size, _)) = expected else {
            return self.objects.get_opts(&object, options).await;
        };
        let range = options.range.map_or(Ok(0..size), |range| range.as_range(size));
        let range = range.map_err(|cause| damaged(cause.to_string()))?;
        let bytes = self.get_ranges(address, std::slice::from_ref(&range)).await?;
        let location = address.clone();
        let last_modified = <_>::default();
        Ok(GetResult {
            payload: GetResultPayload::Stream(stream::iter(bytes).map(Ok).boxed()),
            meta: ObjectMeta { location, last_modified, size, e_tag: None, version: None },
            range,
            attributes: <_>::default(),
        })
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        read_only()
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        read_only()
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        stream::iter([read_only()]).boxed()
    }

    fn list(&self, _: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        stream::iter([read_only()]).boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        read_only()
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        read_only()
    }
}
