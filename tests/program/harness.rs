//! A folder with a warehouse, and the program run in it as a user would.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_mordell");

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A path outside the repository. If it is missing, the test says that it is skipped.
pub fn outside(path: &str) -> Option<String> {
    let full = repository(path);
    if !full.exists() {
        // Straight to the stream: the test harness hides what `eprintln!` writes.
        writeln!(std::io::stderr(), "skipped: {path} is not here").ok();
        return None;
    }
    Some(full.display().to_string())
}

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// Any program, with this folder as its working directory, warehouse and data directory.
    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.0.path())
            .env("MORDELL_WAREHOUSE", "warehouse")
            .env("XDG_DATA_HOME", self.path("data"));
        command
            .env("NO_PROXY", "127.0.0.1")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program(PROGRAM);
        command.args(arguments);
        command
    }

    /// Standard output and standard error of a run that must succeed.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> (String, String) {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        let (stdout, stderr) =
            (String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap());
        assert!(status.success(), "{arguments:?}: {stderr}");
        (stdout, stderr)
    }

    /// Asserts that a run fails cleanly, with a message that holds `expected`.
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

    /// The rows of one query, with a space between the cells.
    #[track_caller]
    pub fn rows(&self, sql: &str) -> Vec<String> {
        self.run(&["--format", "tsv", "-c", sql])
            .0
            .lines()
            .skip(1)
            .map(|line| line.replace('\t', " "))
            .collect()
    }

    /// Serves a folder of this sandbox on loopback, and returns its address.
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
