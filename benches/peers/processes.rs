//! Compares whole runs: a training epoch with PyTorch, startup with gp, and two threads with one.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use crate::{BOUNDS, FUNCTIONS, mordell, timed};

const ONE_CURVE: &str = "SELECT s0('[0,0,1,-1,0]', 100000)";

/// Times one training epoch of each kind of network against PyTorch. `MORDELL_PYTHON` names a Python that has PyTorch.
pub fn epoch(folder: &Path) {
    let python = std::env::var("MORDELL_PYTHON").unwrap_or("python3".into());
    if !Command::new(&python)
        .args(["-c", "import torch"])
        .output()
        .is_ok_and(|it| it.status.success())
    {
        return println!("one epoch: skipped, since {python} has no PyTorch; set MORDELL_PYTHON");
    }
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
