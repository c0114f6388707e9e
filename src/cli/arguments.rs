//! Declares the program's flags and subcommands.
//!
//! Clap turns the doc comments of the flags and subcommands into the text of `--help`.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use mordell_formats::bhkssw;

use super::console::Failure;
use super::output::Format;
use crate::cluster::Address;
use crate::engine::defaults;

/// A SQL warehouse for elliptic curves over Q. Given no SQL and no command, it starts the shell.
#[derive(Parser)]
#[command(name = "mordell", version)]
pub(super) struct Arguments {
    /// Run these statements and exit
    #[arg(
        short = 'c',
        long = "command",
        value_name = "SQL",
        conflicts_with = "file",
        allow_hyphen_values = true
    )]
    pub sql: Option<String>,

    /// Run the statements in this file and exit
    #[arg(short, long)]
    pub file: Option<PathBuf>,

    /// The format in which rows are printed
    #[arg(long, global = true, value_enum, default_value_t)]
    pub format: Format,

    /// The warehouse: a folder, or s3://BUCKET/PATH [default: mordell/warehouse in the user's data
    /// directory]
    #[arg(long, global = true, env = "MORDELL_WAREHOUSE", value_name = "PATH|URL")]
    warehouse: Option<String>,

    /// The number of threads to compute on [default: one for each core]
    #[arg(
        long,
        global = true,
        value_name = "N",
        value_parser = clap::value_parser!(u16).range(1..=1024)
    )]
    pub threads: Option<u16>,

    /// The limit on memory for trace tables, sorts and joins, such as 4G
    #[arg(long, global = true, value_name = "SIZE", value_parser = defaults::memory_limit)]
    pub memory_limit: Option<usize>,

    /// The folder in which up to 0.91 GB of trace tables are kept for later runs, or `off`
    /// [default: mordell in the user's cache directory]
    #[arg(long, global = true, env = "MORDELL_TABLE_CACHE", value_name = "FOLDER|off")]
    table_cache: Option<PathBuf>,

    /// Refuse to write tables, models, jobs or files
    #[arg(long, global = true)]
    pub read_only: bool,

    /// Run queries on the cluster whose scheduler has this address
    #[arg(long, global = true, value_name = "df://HOST:PORT")]
    pub cluster: Option<Address>,

    #[command(subcommand)]
    pub command: Option<Command>,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run the whole workflow on a small set of curves. It needs no data and no network
    Demo,
    /// Load a database of curves into its table. An interrupted load resumes when it is run again
    #[command(subcommand)]
    Load(Database),
    /// Read files of curves, in any known format, into a table
    Import {
        /// The files, folders or glob patterns to read
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// The table to write
        #[arg(long, value_name = "TABLE")]
        into: String,
        /// Append to the table if it exists
        #[arg(long, conflicts_with = "replace")]
        append: bool,
        /// Replace the table if it exists
        #[arg(long)]
        replace: bool,
        /// Report and skip bad lines instead of failing
        #[arg(long)]
        skip_bad: bool,
        /// The layout of the files, needed only if it is ambiguous
        #[arg(long, value_name = "csv|list|allcurves")]
        file_format: Option<mordell_formats::Format>,
        /// The names of the columns, for files without a header
        #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
        columns: Option<Vec<String>>,
        /// Whether a line that starts with # is a comment, needed only if it could also be data
        #[arg(long, value_name = "true|false")]
        comments: Option<bool>,
    },
    /// List and run the scheduled jobs
    #[command(subcommand)]
    Jobs(Jobs),
    /// Run the jobs as they come due and serve Postgres clients, until SIGTERM or Ctrl-C
    Serve(Serve),
    /// Run a scheduler or an executor of a Ballista cluster, until SIGTERM or Ctrl-C
    #[command(subcommand)]
    Cluster(Member),
}

#[derive(Subcommand)]
pub(super) enum Member {
    /// Distribute the work of clients among the executors
    Scheduler {
        /// The address to listen on. The scheduler asks for no password, so keep it on a private
        /// network
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
        listen: String,
    },
    /// Run tasks for a scheduler, one on each thread
    Executor {
        /// The scheduler to join
        #[arg(long, value_name = "df://HOST:PORT")]
        scheduler: Address,
        /// The address at which the scheduler, clients and other executors reach this executor.
        /// Port 0 picks a free port
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
        listen: String,
    },
}

#[derive(Args)]
pub(super) struct Serve {
    /// The address to listen on. Any address other than loopback needs a password [default:
    /// 127.0.0.1:5432]
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<String>,
    /// A file with the password that clients must give [default: the variable MORDELL_PASSWORD, if
    /// it is set]
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Offer TLS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The private key of the certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// Let clients read and write the files in this folder. The flag may be repeated
    #[arg(long, value_name = "FOLDER")]
    pub allow_folder: Vec<PathBuf>,
}

#[derive(Subcommand)]
pub(super) enum Jobs {
    /// List the jobs, and when each runs next
    List,
    /// Run the jobs that are due and exit, for cron or Slurm
    Run {
        /// Run this job now, even if it is not due
        name: Option<String>,
    },
    /// List the latest runs, oldest first
    History,
}

#[derive(Subcommand)]
pub(super) enum Database {
    /// Load every curve of conductor below 500,000, from Cremona's tables
    Lmfdb {
        /// A copy of ecdata or of PARI's elldata, or a dump of ec_curvedata [default: elldata if it
        /// is installed, otherwise ecdata online]
        #[arg(long, value_name = "PATH|URL")]
        from: Option<String>,
        /// Leave out the curves whose conductor is above N
        #[arg(long, value_name = "N", value_parser = whole_number)]
        max_conductor: Option<u64>,
    },
    /// Load the curves ordered by height of Balakrishnan, Ho, Kaplan, Spicer, Stein and Weigandt
    Balakrishnan {
        /// Read the authors' files and keep their ranks, instead of computing analytic ranks
        #[arg(long, value_name = "PATH|URL")]
        from: Option<String>,
        /// Leave out the curves whose conductor is above N
        #[arg(long, value_name = "N", value_parser = whole_number, default_value = "1e9")]
        max_conductor: u64,
        /// Leave out the curves whose height is above H
        #[arg(
            long,
            value_name = "H",
            value_parser = whole_number,
            default_value_t = bhkssw::MAX_HEIGHT
        )]
        max_height: u64,
    },
}

impl Arguments {
    /// Returns the location of the warehouse that the user gave, or the default location.
    pub fn warehouse(&self) -> Result<String, Failure> {
        let given = self.warehouse.clone().filter(|location| !location.is_empty());
        given
            .or_else(defaults::warehouse)
            .ok_or_else(|| Failure::Error("there is no home directory; give --warehouse".into()))
    }

    /// Returns the folder for trace tables, or `None` if they are not to be kept on disk.
    pub fn table_cache(&self) -> Option<PathBuf> {
        // The demo leaves nothing behind.
        let may_write = !self.read_only && !matches!(self.command, Some(Command::Demo));
        defaults::table_cache(self.table_cache.clone(), may_write)
    }
}

/// Parses a whole number such as `500000`, `500,000`, `1e9` or `10^9`.
fn whole_number(text: &str) -> Result<u64, String> {
    let digits = text.replace(['_', ','], "");
    let float = digits.replace("10^", "1e").parse::<f64>().ok();
    let exact = float.filter(|x| x.fract() == 0.0 && (0.0..=1e18).contains(x)).map(|x| x as u64);
    digits
        .parse()
        .ok()
        .or(exact)
        .ok_or_else(|| "expected a whole number, such as 500000 or 1e9".into())
}
