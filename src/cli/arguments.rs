//! The flags and commands.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use mordell_formats::bhkssw;

use super::console::Failure;
use super::output::Format;
use crate::cluster::Address;

/// A SQL warehouse for elliptic curves over Q. Without SQL or a command, it starts the shell.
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

    /// How to print rows
    #[arg(long, global = true, value_enum, default_value_t)]
    pub format: Format,

    /// A folder, or s3://BUCKET/PATH [default: mordell in the user's data directory]
    #[arg(long, global = true, env = "MORDELL_WAREHOUSE", value_name = "PATH|URL")]
    warehouse: Option<String>,

    /// The threads to compute on [default: one a core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,

    /// The memory for trace tables, sorts and joins, such as 4G
    #[arg(long, global = true, value_name = "SIZE", value_parser = size)]
    pub memory_limit: Option<usize>,

    /// Refuse all that writes: tables, models, jobs and files
    #[arg(long, global = true)]
    pub read_only: bool,

    /// Run the queries on the cluster of this scheduler
    #[arg(long, global = true, value_name = "df://HOST:PORT")]
    pub cluster: Option<Address>,

    #[command(subcommand)]
    pub command: Option<Command>,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run the whole job on a small slice of curves, with no data and no network
    Demo,
    /// Fill the table of a database of curves. A load that is killed goes on when run again
    #[command(subcommand)]
    Load(Database),
    /// Read files of curves, in any known format, into a table
    Import {
        /// Files, folders or patterns
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// The table
        #[arg(long, value_name = "TABLE")]
        into: String,
        /// Add to the table if it exists
        #[arg(long, conflicts_with = "replace")]
        append: bool,
        /// Replace the table if it exists
        #[arg(long)]
        replace: bool,
        /// List and count bad lines, and import the others
        #[arg(long)]
        skip_bad: bool,
        /// The layout of the files, if they could be read in two ways
        #[arg(long, value_name = "csv|list|allcurves")]
        file_format: Option<mordell_formats::Format>,
        /// The names of the columns, for files without a header
        #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
        columns: Option<Vec<String>>,
        /// Whether a row that starts with # is a comment, if it could be data
        #[arg(long, value_name = "true|false")]
        comments: Option<bool>,
    },
    /// See and run the scheduled jobs
    #[command(subcommand)]
    Jobs(Jobs),
    /// Run the jobs as they come due and serve Postgres clients, until SIGTERM or Ctrl-C
    Serve(Serve),
    /// Be part of a Ballista cluster, until SIGTERM or Ctrl-C
    #[command(subcommand)]
    Cluster(Member),
}

#[derive(Subcommand)]
pub(super) enum Member {
    /// Share out the work of clients among the executors
    Scheduler {
        /// It asks for no password, so keep it to a private network
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
        listen: String,
    },
    /// Compute for a scheduler, with one task on each thread
    Executor {
        /// The scheduler to join
        #[arg(long, value_name = "df://HOST:PORT")]
        scheduler: Address,
        /// Where the scheduler, clients and other executors reach it. Port 0 is any free one
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
        listen: String,
    },
}

#[derive(Args)]
pub(super) struct Serve {
    /// Any address but loopback needs a password [default: 127.0.0.1:5432]
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<String>,
    /// A file with the password that clients must give [default: MORDELL_PASSWORD, else none]
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// Offer TLS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// Let clients read and write the files in this folder. It may be repeated
    #[arg(long, value_name = "FOLDER")]
    pub allow_folder: Vec<PathBuf>,
}

#[derive(Subcommand)]
pub(super) enum Jobs {
    /// The jobs, and when each runs next
    List,
    /// Run the jobs that are due and exit, for cron or Slurm
    Run {
        /// Run this job now, due or not
        name: Option<String>,
    },
    /// The latest runs, oldest first
    History,
}

#[derive(Subcommand)]
pub(super) enum Database {
    /// Every curve of conductor below 500,000, from Cremona's tables
    Lmfdb {
        /// A copy of ecdata or of PARI's elldata, or a dump of ec_curvedata [default: the installed elldata, else ecdata online]
        #[arg(long, value_name = "PATH|URL")]
        from: Option<String>,
        /// Leave out larger conductors
        #[arg(long, value_name = "N", value_parser = whole_number)]
        max_conductor: Option<u64>,
    },
    /// The curves by height of Balakrishnan, Ho, Kaplan, Spicer, Stein and Weigandt
    Balakrishnan {
        /// Read the authors' files and keep their ranks, instead of computing analytic ranks
        #[arg(long, value_name = "PATH|URL")]
        from: Option<String>,
        /// Leave out larger conductors
        #[arg(long, value_name = "N", value_parser = whole_number, default_value = "1e9")]
        max_conductor: u64,
        /// Leave out larger heights
        #[arg(long, value_name = "H", value_parser = whole_number, default_value_t = bhkssw::MAX_HEIGHT)]
        max_height: u64,
    },
}

impl Arguments {
    pub fn warehouse(&self) -> Result<String, Failure> {
        let given = self.warehouse.clone().filter(|location| !location.is_empty());
        let default = || Some(data_directory()?.join("warehouse").display().to_string());
        given
            .or_else(default)
            .ok_or_else(|| Failure::Error("there is no home directory; give --warehouse".into()))
    }
}

/// mordell's folder in the user's data directory.
pub(super) fn data_directory() -> Option<PathBuf> {
    let chosen =
        std::env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let usual =
        if cfg!(target_os = "macos") { "Library/Application Support" } else { ".local/share" };
    Some(chosen.or_else(|| Some(std::env::home_dir()?.join(usual)))?.join("mordell"))
}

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

fn size(text: &str) -> Result<usize, String> {
    let lower = text.to_lowercase();
    let bare = lower.trim_end_matches("ib").trim_end_matches('b');
    let unit = (1..)
        .zip(['k', 'm', 'g', 't'])
        .find_map(|(power, letter)| Some((bare.strip_suffix(letter)?, power)));
    let (number, power) = unit.unwrap_or((bare, 0));
    let bytes = number.trim().parse::<f64>().ok().map(|number| number * 1024f64.powi(power));
    let bytes = bytes.filter(|bytes| (f64::from(64 << 20)..1e18).contains(bytes));
    bytes
        .map(|bytes| bytes as usize)
        .ok_or_else(|| "expected a size of at least 64M, such as 4G".into())
}
