//! Times mordell against PARI/GP, each as a whole process on one thread, and checks that their
//! results agree.
//!
//! `cargo bench -- WORD` runs only the cases whose name contains WORD.

mod cluster;
mod descent;
mod points;
mod processes;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

const BOUNDS: &str = "[1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]";

/// A sample of 1/17 of the Balakrishnan curves with N ≤ 10^9, spread over the whole family. It has
/// over a million curves.
const ORDINARY: &str = "SELECT curve FROM height_curves(26998673868)
    WHERE conductor <= 1e9 AND (1009 * a4 + a6) % 17 = 0";

/// A million curves whose coefficients a4 and a6 have about 70 and 100 digits.
const HUGE: &str = "SELECT '[' || repeat((value * 7919 + 1000000007)::TEXT, 7) || ',-'
    || repeat((value * 7927 + 2000000011)::TEXT, 10) || ']' AS curve FROM range(1000000)";

/// A million curves, spread evenly over those of height up to 10^17.
const TALL: &str = "SELECT curve([value * 7919 % 584803 - 292401, value * 104729 * 7927 % 121716123 - 60858061]) AS curve
    FROM range(1, 1000001)";

/// The GP functions that compute and print the same sums. They take a minimal model, on which a
/// prime is bad exactly if it divides Δ.
const FUNCTIONS: &str = "
default(realbitprecision, 64);
sums(E, bounds) = {
  my(s0 = 0., s5 = 1., from = 2, first = List(), second = List());
  foreach(bounds, B,
    forprime(p = from, B,
      my(a = ellap(E, p));
      if (E.disc % p, s0 += a * log(p) / p; s5 *= (p + 1 - a) / p, s5 *= 1.5 * (p - 1) / p));
    listput(first, s0 / log(B)); listput(second, log(s5)); from = B + 1);
  concat(Vec(first), Vec(second));
}
show(v) = print(strjoin(apply(x -> strprintf(\"%.12f\", x), v), \" \"));
";

struct Case {
    name: &'static str,
    table: &'static str,
    curves: usize,
    /// The number of curves that PARI is given, from the start of the same table.
    peer_curves: usize,
    sql: String,
    /// The GP expression for a vector of the same numbers as `sql`, for the curve E.
    gp: String,
    /// The fraction of the numbers that must equal PARI's. It is below 1 for predictions.
    agreement: f64,
}

fn cases() -> Vec<Case> {
    let sums = |name, table, curves| Case {
        name,
        table,
        curves,
        peer_curves: 50,
        sql: format!("array_concat(s0(curve, {BOUNDS}), s5(curve, {BOUNDS}))"),
        gp: format!("sums(E, {BOUNDS})"),
        agreement: 1.0,
    };
    vec![
        sums("16 sums, a million curves", "ordinary", 1_000_000),
        sums("16 sums, 100,000 curves", "ordinary", 100_000),
        sums("16 sums, 100 curves", "ordinary", 100),
        sums("16 sums, a million curves of 100 digits", "huge", 1_000_000),
        Case {
            peer_curves: 1,
            sql: "[s0(curve, 1e7)]".into(),
            gp: "sums(E, [10^7])[1..1]".into(),
            ..sums("s0 to 10^7, one curve", "ordinary", 1)
        },
        Case {
            peer_curves: 100,
            sql: "[analytic_rank(curve)]".into(),
            gp: "(() -> localbitprec(32); ellanalyticrank(E)[1..1])()".into(),
            ..sums("analytic_rank, a million curves", "ordinary", 1_000_000)
        },
        Case {
            peer_curves: 500,
            sql: "[predict_rank(curve)]".into(),
            gp: "ellrank(E)[1..1]".into(),
            agreement: 0.85,
            ..sums("predict_rank, a million curves of height 10^17", "tall", 1_000_000)
        },
    ]
}

fn main() {
    let word =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let cases: Vec<Case> = cases().into_iter().filter(|case| case.name.contains(&word)).collect();
    let tables = [("ordinary", ORDINARY), ("huge", HUGE), ("tall", TALL)];
    let is_used = |table| {
        cases.iter().any(|case| case.table == table)
            || table == "ordinary" && "threads".contains(&word)
    };
    for (table, query) in tables.into_iter().filter(|(table, _)| is_used(*table)) {
        let numbered = format!(
            "SELECT curve, row_number() OVER (ORDER BY split_key(curve), curve) AS n FROM ({query})"
        );
        mordell(folder, 2, &format!("CREATE TABLE {table} AS {numbered} ORDER BY n"));
    }

    println!("| case | mordell, CPU s | PARI, CPU ms a curve | ratio |\n|---|---|---|---|");
    for Case { name, table, curves, peer_curves, sql, gp, agreement } in cases {
        let store = format!(
            "CREATE OR REPLACE TABLE result AS SELECT n, curve, {sql} AS numbers FROM {table} WHERE n <= {curves}"
        );
        let (_, ours) = mordell(folder, 1, &store);
        assert_eq!(
            mordell(folder, 1, "SELECT count(DISTINCT curve) FROM result").0,
            [curves.to_string()]
        );
        let (rows, _) = mordell(
            folder,
            1,
            &format!(
                "SELECT curve, array_to_string(numbers, ' ') FROM result ORDER BY n LIMIT {peer_curves}"
            ),
        );
        let rows: Vec<_> = rows.iter().filter_map(|row| row.split_once('\t')).collect();

        let script: String = rows
            .iter()
            .map(|(curve, _)| format!("E = ellminimalmodel(ellinit({curve})); show({gp});\n"))
            .collect();
        let (expected, theirs) = timed(
            folder,
            &["gp", "-qf", "-s", "1G", "-D", "nbthreads=1"],
            &(FUNCTIONS.to_owned() + &script),
        );
        let numbers =
            |text: &str| text.split_whitespace().map(|x| x.parse().unwrap()).collect::<Vec<f64>>();
        let found = rows.iter().flat_map(|row| numbers(row.1)).collect::<Vec<_>>();
        let expected = numbers(&expected);
        let same = found.iter().zip(&expected).filter(|(a, b)| (*a - *b).abs() < 1e-9).count();
        assert!(
            found.len() == expected.len() && same as f64 >= agreement * found.len() as f64,
            "{name}: PARI disagrees"
        );

        let each = theirs / peer_curves as f64;
        println!(
            "| {name} | {ours:.2} | {:.0} | {:.0} × |",
            1e3 * each,
            each * curves as f64 / ours
        );
    }
    let others = [
        ("epoch", processes::epoch as fn(&Path)),
        ("points", points::heights_and_isogenies),
        ("descent", descent::selmer_and_proven_ranks),
        ("start", processes::start),
        ("threads", processes::threads),
        ("cluster", cluster::throughput),
    ];
    others.into_iter().filter(|(name, _)| name.contains(&word)).for_each(|(_, run)| run(folder));
}

/// Runs SQL in mordell, and returns the rows that it prints and its CPU seconds.
fn mordell(folder: &Path, threads: usize, sql: &str) -> (Vec<String>, f64) {
    mordell_with(folder, &["--threads", &threads.to_string()], sql)
}

fn mordell_with(folder: &Path, flags: &[&str], sql: &str) -> (Vec<String>, f64) {
    let program = [env!("CARGO_BIN_EXE_mordell"), "--warehouse", ".", "--format", "tsv"];
    let (output, seconds) = timed(folder, &[&program, flags].concat(), sql);
    (output.lines().skip(1).map(str::to_owned).collect(), seconds)
}

/// Runs a program on `input`, and returns its output and its CPU seconds, the kernel's included.
fn timed(folder: &Path, program: &[&str], input: &str) -> (String, f64) {
    let mut command = Command::new("bash");
    command
        .args(["-c", "TIMEFORMAT='%U %S'; time \"$@\"", "bash"])
        .args(program)
        .current_dir(folder)
        .env("LC_ALL", "C");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{program:?}: {errors}");
    // The times are on the last line, after any warnings.
    let times = errors.lines().last().unwrap();
    let seconds = times.split_whitespace().map(|part| part.parse::<f64>().unwrap()).sum();
    (String::from_utf8(output.stdout).unwrap(), seconds)
}
