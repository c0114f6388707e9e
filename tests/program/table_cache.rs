//! Tests the folder in which trace tables are kept between runs.

use std::fs;

use crate::harness::Sandbox;

/// The value is PARI's. These curves are enough for a table at every prime.
const QUERY: &str =
    "SELECT sum(trace_sum([value % 50, value], 4300, 'ap * p')) FROM generate_series(1, 3000)";
const EXPECTED: &str = "-426823851.0";

#[test]
fn tables_are_kept_for_the_next_run_and_damaged_ones_are_rebuilt() {
    let sandbox = Sandbox::new().with_variables([("MORDELL_TABLE_CACHE", "cache")]);
    assert_eq!(sandbox.rows(QUERY), [EXPECTED]);
    let files = sandbox.files("cache");
    let contents = || Vec::from_iter(files.iter().map(|file| fs::read(file).unwrap()));
    let modified = |file: usize| fs::metadata(&files[file]).unwrap().modified().unwrap();
    let whole = contents();
    let written = modified(5);

    let mut flipped = whole[0].clone();
    flipped.iter_mut().take(1000).for_each(|byte| *byte ^= 2);
    fs::write(&files[0], flipped).unwrap();
    fs::write(&files[1], &whole[1][..100]).unwrap();
    fs::write(&files[2], &whole[3]).unwrap();
    fs::write(&files[3], vec![0; whole[3].len()]).unwrap();
    fs::remove_file(&files[4]).unwrap();
    assert_eq!(sandbox.rows(QUERY), [EXPECTED]);
    assert!(contents() == whole);
    assert_eq!(modified(5), written, "a whole file is read, not written again");
}

#[test]
fn the_folder_is_optional() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "");
    let run = |flags: &[&str]| {
        let mut command = sandbox.command(&[flags, &["--format", "csv", "-c", QUERY]].concat());
        command.env_remove("MORDELL_TABLE_CACHE").env("XDG_CACHE_HOME", sandbox.path("user"));
        let output = String::from_utf8(command.output().unwrap().stdout).unwrap();
        assert_eq!(output.lines().last(), Some(EXPECTED), "{flags:?}");
        sandbox.files("user/mordell/trace-tables-1").len()
    };
    assert_eq!(run(&["--table-cache", "off"]), 0);
    assert_eq!(run(&["--table-cache", "file/cannot-be-a-folder"]), 0);
    assert_eq!(run(&["--read-only"]), 0);
    // There are 26 primes from 4096 to 4300.
    assert_eq!(run(&[]), 26);
}
