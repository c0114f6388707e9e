//! Compares whole runs: a training epoch with PyTorch, startup with gp, two threads with one, and
//! building trace tables with reading them.

use std::path::Path;
use std::time::Instant;

use crate::{BOUNDS, FUNCTIONS, mordell, mordell_with, python_with, timed};

const ONE_CURVE: &str = "SELECT s0('[0,0,1,-1,0]', 100000)";

/// Times one training epoch of each kind of network against PyTorch.
pub fn epoch(folder: &Path) {
    let Some(python) = python_with("torch") else {
        return println!("one epoch: skipped, since Python has no PyTorch; set MORDELL_PYTHON");
    };
    let features = vec!["random()"; 17].join(", ");
    let tables = format!(
        "CREATE TABLE rows AS SELECT [{features}] AS x, value % 6 AS rank FROM range(500000);
         CREATE TABLE curves AS SELECT curve([1, value]) AS curve, 37 AS conductor, value % 6 AS rank FROM range(6400)"
    );
    mordell(folder, 2, &tables);
    for (arguments, peer_arguments) in [
        (
            "'rows', features => ['x'], hidden => [256, 256, 256, 256], batch_size => 1024",
            ["mlp", "500000", "17", "6", "1024"],
        ),
        (
            "'curves', kind => 'cnn', bound => 10000, channels => 32, kernel_size => 9, batch_size => 128",
            ["cnn", "6400", "1229", "6", "128"],
        ),
    ] {
        // The difference between runs of two epochs and of one is the time of the loop alone. For the
        // convolutional network it includes computing the traces.
        let [one, two] = [1, 2].map(|epochs| {
            mordell(
                folder,
                1,
                &format!(
                    "SELECT * FROM train('m', {arguments}, epochs => {epochs}, validation => 0)"
                ),
            )
            .1
        });
        let ours = two - one;
        let command = [&[&python, "-W", "ignore", "-"][..], &peer_arguments].concat();
        let theirs: f64 =
            timed(folder, &command, include_str!("epoch.py")).0.trim().parse().unwrap();
        println!(
            "one epoch of the {}: {ours:.1} CPU s, PyTorch {theirs:.1}, ratio {:.2} ×",
            peer_arguments[0],
            theirs / ours
        );
    }
}

/// Times a whole process that computes one sum, against gp.
pub fn start(folder: &Path) {
    let script = format!(
        "{FUNCTIONS}E = ellinit([0,0,1,-1,0]); s = 0.; forprime(p = 2, 10^5, if (p != 37, s += ellap(E, p) * log(p) / p)); show([s / log(10^5)]);"
    );
    let ours = median(21, &|| mordell(folder, 2, ONE_CURVE).0.concat());
    let theirs = median(21, &|| timed(folder, &["gp", "-qf"], &script).0);
    let number = |text: &str| text.trim().parse::<f64>().unwrap();
    assert!((number(&ours.1) - number(&theirs.1)).abs() < 1e-9, "PARI disagrees");
    println!(
        "one sum, whole process: {:.0} ms, gp {:.0} ms, ratio {:.1} ×",
        1e3 * ours.0,
        1e3 * theirs.0,
        theirs.0 / ours.0
    );
}

/// Times the trace tables up to 10^5, by a query on just enough curves to need them all.
pub fn tables(folder: &Path) {
    let query = "SELECT max(s0([value % 50, value], 1e5)) FROM generate_series(1, 3000);";
    let run = |cache, times| {
        let flags = ["--threads", "1", "--table-cache", cache];
        mordell_with(folder, &flags, &query.repeat(times))
    };
    let [built, twice, written, read] = [("off", 1), ("off", 2), ("cache", 1), ("cache", 1)]
        .map(|(cache, times)| run(cache, times));
    assert!(built.0 == written.0 && built.0 == read.0);
    let warm = twice.1 - built.1;
    let [built, written, read] = [built.1, written.1, read.1].map(|seconds| seconds - warm);
    println!(
        "trace tables: built in {built:.1} CPU s, built and written in {written:.1}, read in {read:.1}"
    );
}

/// Times one run on two threads against two single-threaded runs side by side.
pub fn threads(folder: &Path) {
    let many = format!("SELECT max(s0(curve, {BOUNDS})[8]) FROM ordinary WHERE n <= 300000");
    for (name, runs, sql) in
        [("one curve", 5, &*ONE_CURVE.replace("100000", "5e7")), ("many curves", 1, &many)]
    {
        let run = |threads| mordell(folder, threads, sql).0;
        let (together, two) = median(runs, &|| run(2));
        let (apart, one) = median(runs, &|| {
            std::thread::scope(|scope| {
                [scope.spawn(|| run(1)), scope.spawn(|| run(1))].map(|it| it.join().unwrap())
            })
        });
        assert_eq!(one[0], two);
        println!(
            "two threads, {name}: {together:.1} s, two runs side by side {apart:.1} s, {:.0} %",
            50.0 * apart / together
        );
    }
}

/// Calls `run` several times, and returns the median wall time in seconds and that run's result.
fn median<T>(runs: usize, run: &dyn Fn() -> T) -> (f64, T) {
    let once = |_| {
        let start = Instant::now();
        let result = run();
        (start.elapsed().as_secs_f64(), result)
    };
    let mut all: Vec<_> = (0..runs).map(once).collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    all.swap_remove(runs / 2)
}
