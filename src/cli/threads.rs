//! Decides how many threads compute, and keeps candle from adding threads of its own.

use std::io;
use std::num::NonZero;

/// The settings under which candle computes on the thread that calls it.
///
/// mordell divides the work of a network among its own threads. candle would divide it again, without
/// regard to `--threads`, and would count the processors anew for each matrix product. It can be
/// told otherwise only through the environment.
const CANDLE_SETTINGS: &str = "RAYON_NUM_THREADS=1\nCANDLE_NUM_THREADS=1";

/// Starts the pool of threads that compute. It must be called before any other thread exists, since
/// it changes the environment.
pub(super) fn start_pool(wanted: Option<usize>) -> io::Result<()> {
    let from_environment =
        || std::env::var("RAYON_NUM_THREADS").ok()?.parse().ok().map(NonZero::get);
    let available = || std::thread::available_parallelism().map_or(1, NonZero::get);
    let count = wanted.or_else(from_environment).unwrap_or_else(available);
    dotenvy::from_read_override(CANDLE_SETTINGS.as_bytes()).map_err(io::Error::other)?;
    rayon::ThreadPoolBuilder::new().num_threads(count).build_global().map_err(io::Error::other)
}
