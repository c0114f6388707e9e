//! Starts a scheduler and its executors as real processes on loopback.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use crate::harness::{Background, Sandbox, eventually};

pub struct Cluster {
    pub executors: Vec<Member>,
    pub scheduler: Member,
    /// The scheduler's address, as `df://HOST:PORT`.
    pub address: String,
    /// The members' working folder, which holds their logs and shuffles. No client uses it.
    pub home: Sandbox,
}

pub struct Member {
    pub process: Background,
    /// The address on which the member listens, as `HOST:PORT`.
    pub place: String,
    log: PathBuf,
}

impl Member {
    /// Starts a member, and waits until it listens.
    pub fn start(home: &Sandbox, mut command: Command) -> Self {
        let log = home.path(&format!("{:x}.log", rand::random::<u64>()));
        command.env("TMPDIR", home.path("")).stderr(File::create(&log).unwrap());
        let process = Background(command.spawn().unwrap());
        let mut member = Self { process, place: String::new(), log };
        eventually(|| member.log().contains("listening on") && member.log().ends_with('\n'));
        let text = member.log();
        let place = text.split("listening on ").nth(1).unwrap().split([',', '\n']).next().unwrap();
        member.place = place.trim_start_matches("df://").into();
        member
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// Returns how many times these words occur in the member's log.
    pub fn count(&self, words: &str) -> usize {
        self.log().matches(words).count()
    }

    /// Returns the number of curves whose traces the member has computed.
    pub fn curves(&self) -> usize {
        let number = |rest: &str| rest.split(' ').next().unwrap().parse::<usize>().unwrap();
        self.log().split("the traces of ").skip(1).map(number).sum()
    }

    /// Waits for the member to exit, and returns its exit status.
    pub fn end(&mut self) -> Option<i32> {
        eventually(|| self.process.0.try_wait().unwrap().is_some());
        assert!(!self.log().contains("panicked"), "{}", self.log());
        self.process.0.wait().unwrap().code()
    }
}

impl Cluster {
    pub fn start(executors: usize) -> Self {
        Self::start_in(Sandbox::new(), executors)
    }

    pub fn start_in(home: Sandbox, executors: usize) -> Self {
        let command = home.command(&["cluster", "scheduler", "--listen", "127.0.0.1:0"]);
        let scheduler = Member::start(&home, command);
        let address = format!("df://{}", scheduler.place);
        let mut cluster = Self { executors: Vec::new(), scheduler, address, home };
        (0..executors).for_each(|_| cluster.add(&["--threads", "1"]));
        cluster
    }

    /// Starts one more executor, with these flags.
    pub fn add(&mut self, flags: &[&str]) {
        let mut command = self.home.command(&["cluster", "executor", "--scheduler", &self.address]);
        command.args(flags);
        self.executors.push(Member::start(&self.home, command));
    }

    /// Returns the combined logs of the executors that are still in `executors`.
    pub fn logs(&self) -> String {
        self.executors.iter().map(Member::log).collect()
    }

    /// Returns a new sandbox in which mordell always uses this cluster.
    pub fn client(&self) -> Sandbox {
        Sandbox::new().with_flags(["--cluster", &self.address])
    }
}
