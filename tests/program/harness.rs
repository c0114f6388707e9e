//! Provides a temporary folder with a warehouse, and runs the program in it as a user would.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant, SystemTime};

use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_mordell");

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Returns a path that must be installed for a test to run. If it is missing, the test is skipped.
pub fn installed(path: &str) -> Option<String> {
    let full = repository(path);
    if !full.exists() {
        skip(&format!("{path} is not here"));
        return None;
    }
    Some(full.display().to_string())
}

/// Returns the path of one of our own files of reference values.
pub fn reference(name: &str) -> String {
    repository("tests/reference").join(name).display().to_string()
}

/// Returns a path in `../shared`, if that folder is there. It holds further inputs for some tests.
pub fn shared(path: &str) -> Option<String> {
    let full = repository("../shared").join(path);
    full.exists().then(|| full.display().to_string())
}

/// Finds a program where `scripts/provide` puts it, or on the path. If it is missing, the test is
/// skipped.
pub fn tool(name: &str) -> Option<String> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = ["target/tools/bin", "target/python/bin"]
        .map(repository)
        .into_iter()
        .chain(std::env::split_paths(&path));
    let found = folders.map(|folder| folder.join(name)).find(|file| file.exists());
    found.map(|file| file.display().to_string()).or_else(|| installed(name))
}

/// Returns the Python that has the packages of `tests/clients/requirements.txt`.
pub fn python() -> Option<String> {
    installed("target/python/bin/python")
}

/// Returns the count in an environment variable, which is set for a long run, or `usual` if it is
/// not set.
pub fn count_from(variable: &str, usual: usize) -> usize {
    std::env::var(variable).map_or(usual, |count| count.parse().unwrap())
}

/// Reports that a test is skipped. If the variable `CI` is set, the test fails instead.
fn skip(reason: &str) {
    assert!(std::env::var_os("CI").is_none(), "no test may be skipped in CI, but {reason}");
    // This writes directly to the stream, because the test harness captures what `eprintln!`
    // writes.
    writeln!(std::io::stderr(), "skipped: {reason}").ok();
}

/// Waits for something that another process must do. The limit only keeps a failure from hanging.
#[track_caller]
pub fn eventually(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(90), "it never happened");
        std::thread::sleep(Duration::from_millis(10).max(start.elapsed() / 50));
    }
}

/// A process that is killed if its test fails before it ends.
pub struct Background(pub Child);

impl Drop for Background {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

impl Background {
    /// Sends SIGTERM, and asserts that the process exits cleanly.
    #[track_caller]
    pub fn stop(mut self) {
        signal(&self.0, "TERM");
        eventually(|| self.0.try_wait().unwrap().is_some());
        let stderr = std::io::read_to_string(self.0.stderr.take().unwrap()).unwrap();
        assert!(self.0.wait().unwrap().success() && !stderr.contains("panicked"), "{stderr}");
    }
}

pub fn signal(process: &Child, name: &str) {
    let kill = format!("kill -{name} {}", process.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

pub fn free_ports<const N: usize>() -> [u16; N] {
    let listeners = [(); N].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    listeners.each_ref().map(|listener| listener.local_addr().unwrap().port())
}

/// A temporary folder, with extra environment variables for the programs that run in it, and extra
/// flags for mordell.
pub struct Sandbox(TempDir, Vec<(String, String)>, Vec<String>);

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap(), Vec::new(), Vec::new())
    }

    pub fn with_variables<'a>(
        mut self,
        variables: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Self {
        self.1.extend(variables.into_iter().map(|(name, value)| (name.into(), value.into())));
        self
    }

    pub fn with_flags<'a>(mut self, flags: impl IntoIterator<Item = &'a str>) -> Self {
        self.2.extend(flags.into_iter().map(Into::into));
        self
    }

    /// Returns a new sandbox with a copy of these files.
    pub fn copy(&self) -> Self {
        let copy = Self::new();
        for file in self.files("") {
            let name = file.strip_prefix(self.0.path()).unwrap().to_str().unwrap();
            copy.write(name, std::fs::read(&file).unwrap());
        }
        copy
    }

    /// Returns every file below a folder, sorted by path.
    pub fn files(&self, folder: &str) -> Vec<PathBuf> {
        let entries =
            self.path(folder).read_dir().into_iter().flatten().map(|entry| entry.unwrap().path());
        let below = |path: PathBuf| {
            if path.is_dir() { self.files(path.to_str().unwrap()) } else { vec![path] }
        };
        let mut files: Vec<_> = entries.flat_map(below).collect();
        files.sort();
        files
    }

    /// Backdates every lease, as if it had last been renewed an hour ago.
    pub fn age_leases(&self) {
        for lease in self.files("warehouse/leases") {
            let then = SystemTime::now() - Duration::from_secs(3600);
            std::fs::File::open(lease).unwrap().set_modified(then).unwrap();
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// Returns a command for any program, with its working directory, warehouse and data directory
    /// inside this sandbox.
    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env("MORDELL_WAREHOUSE", "warehouse")
            .env("XDG_DATA_HOME", self.path("data"))
            .env("MORDELL_TABLE_CACHE", "off")
            .env("MORDELL_RETRY_SECONDS", "3");
        command
            .envs(self.1.iter().cloned())
            .env("NO_PROXY", "127.0.0.1")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program(PROGRAM);
        command.args(&self.2).args(arguments);
        command
    }

    /// Runs mordell, asserts that it succeeds, and returns its standard output and standard error.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> (String, String) {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        let (stdout, stderr) =
            (String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap());
        assert!(status.success(), "{arguments:?}: {stderr}");
        (stdout, stderr)
    }

    /// Asserts that a run fails cleanly, with a message that contains `expected`.
    #[track_caller]
    pub fn fails(&self, arguments: &[&str], expected: &str) {
        let output = self.command(arguments).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)), "{arguments:?}: {stderr}");
        assert!(
            stderr.contains(expected) && !stderr.contains("panicked"),
            "{arguments:?}: {stderr}"
        );
    }

    /// Returns the rows of one query, with a space between the cells.
    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<String> {
        self.run(&["--format", "tsv", "-c", sql])
            .0
            .lines()
            .skip(1)
            .map(|line| line.replace('\t', " "))
            .collect()
    }

    /// Serves a folder of this sandbox over HTTP on loopback, and returns its address.
    pub fn serve(&self, folder: &str) -> String {
        let (listener, root) = (TcpListener::bind("127.0.0.1:0").unwrap(), self.path(folder));
        let address = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let head: Vec<String> = BufReader::new(&stream)
                    .lines()
                    .map_while(Result::ok)
                    .take_while(|line| !line.is_empty())
                    .collect();
                let file = std::fs::read(root.join(&head[0].split(' ').nth(1).unwrap()[1..]));
                let (status, body) =
                    file.map_or(("404 Not Found", Vec::new()), |body| ("200 OK", body));
                write!(
                    stream,
                    "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n",
                    body.len()
                )
                .unwrap();
                stream.write_all(&body).unwrap();
            }
        });
        address
    }
}
