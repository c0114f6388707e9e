//! Drives the shell in a terminal, which the program `script` from util-linux provides.
#![cfg(target_os = "linux")]

use std::io::{BufReader, Read, Write};
use std::process::Stdio;

use crate::command_line::ENDLESS;
use crate::harness::{PROGRAM, Sandbox};

/// Starts the shell. For each turn, it waits for some text on the screen, and then types some keys.
fn converse(sandbox: &Sandbox, turns: &[(&str, &str)]) {
    let mut script = sandbox.program("timeout");
    script.args([
        "120",
        "script",
        "-qec",
        &format!("stty cols 100 rows 30; exec '{PROGRAM}'"),
        "/dev/null",
    ]);
    let mut child = script.env("TERM", "xterm").stdin(Stdio::piped()).spawn().unwrap();
    let (mut keys, mut screen) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).bytes());
    for (awaited, typed) in turns {
        let mut seen = Vec::new();
        while !seen.ends_with(awaited.as_bytes()) {
            let byte = screen
                .next()
                .unwrap_or_else(|| panic!("no {awaited} in {}", String::from_utf8_lossy(&seen)));
            seen.push(byte.unwrap());
        }
        keys.write_all(typed.as_bytes()).unwrap();
    }
    screen.for_each(drop);
    assert!(child.wait().unwrap().success());
}

#[test]
fn the_shell_survives_errors_and_interrupts_and_remembers() {
    let sandbox = Sandbox::new();
    converse(
        &sandbox,
        &[
            ("mordell> ", "SELECT nonsense;\r"),
            ("error: ", ""),
            ("mordell> ", &format!("{ENDLESS}\r")),
            (" left", "\x03"),
            ("cancelled", ""),
            ("mordell> ", "SELECT conductor(\r"),
            ("... ", "'[0,0,1,-7,6]');\r"),
            ("5077", ""),
            ("mordell> ", "\\q\r"),
        ],
    );
    converse(&sandbox, &[("mordell> ", "\x1b[A\r"), ("5077", ""), ("mordell> ", "\x04")]);
    converse(
        &sandbox,
        &[
            ("mordell> ", "CREATE TABLE numbers AS SELECT value AS digits FROM range(250);\r"),
            ("created", ""),
            ("mordell> ", "\\timing\r"),
            ("timing is on", ""),
            ("mordell> ", "SELECT tamag\t[0, 1]), digi\t FROM numb\t;\r"),
            ("(250 rows, the first 100 shown", ""),
            ("Time: ", ""),
            ("mordell> ", "\\d\r"),
            ("numbers | table |       250", ""),
            ("mordell> ", "\\d numbers\r"),
            ("digits      | Int64", ""),
            ("mordell> ", "\\h s0\r"),
            ("Mestre–Nagao", ""),
            ("mordell> ", "\x04"),
        ],
    );
}

#[test]
fn help_covers_statements_and_options() {
    converse(
        &Sandbox::new(),
        &[
            ("mordell> ", "\\h\r"),
            ("read_csv(path", ""),
            ("ALTER TABLE", ""),
            ("mordell> ", "\\h upd\t\r"),
            ("UPDATE table SET column = value", ""),
            ("mordell> ", "\\h create job\r"),
            ("AS BEGIN statement", ""),
            ("mordell> ", "\\h train\r"),
            ("Models (docs/models.md)", ""),
            ("learning_rate        0.003", ""),
            ("mordell> ", "SELECT x FROM murmuration((SELECT '[0,1]' AS curve), 4, rea\t0.25);\r"),
            ("0.125", ""),
            ("(1 row)", ""),
            ("mordell> ", "\x04"),
        ],
    );
}

#[test]
fn the_shell_says_what_to_type_instead() {
    converse(
        &Sandbox::new(),
        &[
            ("mordell> ", "SELECT s0(curve, 100000);\r"),
            ("the query has no FROM; add one", ""),
            ("`mordell load lmfdb`", ""),
            ("mordell> ", "CREATE TABLE mine AS SELECT curve([0, 0, 1, -1, 0]) AS curve;\r"),
            ("created", ""),
            ("mordell> ", "SELECT s0(curve, 100000);\r"),
            ("such as FROM mine", ""),
            ("mordell> ", "SELECT * FROM mine WHERE curve = '[0, 0, 1, -1, 0]';\r"),
            ("(0 rows)", ""),
            ("warning: ", ""),
            ("write curve('[0, 0, 1, -1, 0]')", ""),
            ("mordell> ", "SELECT mine.curve FROM mine AS m;\r"),
            ("error: ", ""),
            ("m.curve", ""),
            ("mordell> ", "SELECT primes(10);\r"),
            ("write SELECT * FROM primes(", ""),
            ("mordell> ", "PREPARE q AS SELECT max(p) FROM primes($1); EXECUTE q(10000);\r"),
            ("9973", ""),
            ("mordell> ", "\x04"),
        ],
    );
}

#[test]
fn models_and_jobs_are_described() {
    let sandbox = Sandbox::new();
    sandbox.rows(crate::storage::STORE);
    sandbox.rows("CREATE JOB nightly SCHEDULE '0 3 * * *' AS BEGIN VACUUM; OPTIMIZE t; END");
    converse(
        &sandbox,
        &[
            ("mordell> ", "\\d m\r"),
            ("features        | [x]", ""),
            ("t          |       1", ""),
            ("mordell> ", "\\d nig\t\r"),
            ("schedule    | 0 3 * * *", ""),
            ("OPTIMIZE t", ""),
            ("mordell> ", "CREATE JOB weekly SCHEDULE '@weekly' AS BEGIN VACUUM;\r"),
            ("... ", "END;\r"),
            ("created the job weekly", ""),
            ("mordell> ", "\x04"),
        ],
    );
}

/// The defaults that the help shows for `train` are those that a model records.
#[test]
fn the_help_gives_the_true_defaults() {
    let entries = mordell_udfs::manual().concat();
    let options = entries.iter().find(|entry| entry.name() == "train").unwrap().options();
    let sandbox = Sandbox::new();
    sandbox.rows("SELECT * FROM train('m', (SELECT value AS x, value % 2 AS rank FROM range(50)), features => ['x'])");
    let recorded: serde_json::Value =
        serde_json::from_str(&sandbox.rows("SELECT options FROM system.models")[0]).unwrap();
    for option in ["hidden", "epochs", "learning_rate", "weight_decay", "validation", "seed"] {
        let (_, shown) = options.iter().find(|(name, _)| *name == option).unwrap();
        assert_eq!(recorded[option], serde_json::from_str::<serde_json::Value>(shown).unwrap());
    }
}
