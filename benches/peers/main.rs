//! Times mordell against PARI/GP, each as a whole process on one thread, and checks that their
//! results agree.
//!
//! `cargo bench -- WORD…` runs only the cases whose name contains a WORD. `MORDELL_PYTHON` names a
//! Python with the packages sagebrush and torch, which are the other peers.

mod cluster;
mod descent;
mod points;
mod processes;
mod sagebrush;

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

const BOUNDS: &str = "[1000, 5000, 10000, 20000, 30000, 40000, 50000, 100000]";

/// A sample of 1/17 of the Balakrishnan curves with N ≤ 10^9, spread over the whole family. It has
/// over a million curves.
const ORDINARY: &str = "SELECT curve FROM height_curves(26998673868)
    WHERE conductor <= 1e9 AND (1009 * a4 + a6) % 17 = 0";

/// A million curves with no value of a4 or a6 in common. These have up to 9 and 13 digits.
const UNRELATED: &str = "SELECT curve([value * 15485863 % 1999999973 - 999999986,
    value * 7919 * 104729 * 1009 % 19999999999999 - 9999999999999]) AS curve FROM range(1, 1000001)";

/// The quadratic twists of 37.a1 by 100,000 squarefree integers.
const TWISTS: &str = "SELECT curve([-16 * value^2, 16 * value^3]) AS curve
    FROM (SELECT * FROM range(-83000, 83000) WHERE value <> 0) WHERE is_squarefree(value)";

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
termsum(E, B, term) = my(N = ellglobalred(E)[1], s = 0.); forprime(p = 2, B, s += term(p, ellap(E, p), N)); s;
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
    /// The bound on the primes, if sagebrush is to be timed on the same traces.
    bound: Option<u32>,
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
        bound: Some(100_000),
    };
    let one_sum = |name, sql: &str, gp: &str| Case {
        sql: format!("[{sql}]"),
        gp: gp.into(),
        ..sums(name, "ordinary", 1_000_000)
    };
    vec![
        sums("16 sums, a million Balakrishnan curves", "ordinary", 1_000_000),
        sums("16 sums, 100,000 curves", "ordinary", 100_000),
        sums("16 sums, 100 curves", "ordinary", 100),
        sums("16 sums, a million unrelated curves", "unrelated", 1_000_000),
        sums("16 sums, 100,000 twists", "twists", 100_000),
        sums("16 sums, a million curves of 100 digits", "huge", 1_000_000),
        one_sum("one sum, s0", "s0(curve, 1e5)", "sums(E, [10^5])[1..1]"),
        one_sum(
            "one sum, trace_sum",
            "trace_sum(curve, 1e5, 'ap * ln(p) / p')",
            "[termsum(E, 10^5, (p, a, N) -> a * log(p) / p)]",
        ),
        one_sum(
            "one sum, trace_sum with the conductor",
            "trace_sum(curve, 1e5, 'ap * ln(p) / (p + sqrt(conductor))')",
            "[termsum(E, 10^5, (p, a, N) -> a * log(p) / (p + sqrt(N)))]",
        ),
        Case {
            peer_curves: 1,
            bound: Some(10_000_000),
            sql: "[s0(curve, 1e7)]".into(),
            gp: "sums(E, [10^7])[1..1]".into(),
            ..sums("s0 to 10^7, one curve", "ordinary", 1)
        },
        Case {
            peer_curves: 100,
            bound: None,
            sql: "[analytic_rank(curve)]".into(),
            gp: "(() -> localbitprec(32); ellanalyticrank(E)[1..1])()".into(),
            ..sums("analytic_rank, a million curves", "ordinary", 1_000_000)
        },
        Case {
            peer_curves: 500,
            sql: "[predict_rank(curve)]".into(),
            gp: "ellrank(E)[1..1]".into(),
            agreement: 0.85,
            bound: None,
            ..sums("predict_rank, a million curves of height 10^17", "tall", 1_000_000)
        },
    ]
}

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let is_chosen = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let cases: Vec<Case> = cases().into_iter().filter(|case| is_chosen(case.name)).collect();
    let tables = [
        ("ordinary", ORDINARY),
        ("unrelated", UNRELATED),
        ("twists", TWISTS),
        ("huge", HUGE),
        ("tall", TALL),
    ];
    let is_used = |table| {
        cases.iter().any(|case| case.table == table) || table == "ordinary" && is_chosen("threads")
    };
    for (table, query) in tables.into_iter().filter(|(table, _)| is_used(*table)) {
        let numbered = format!(
            "SELECT curve, row_number() OVER (ORDER BY split_key(curve), curve) AS n FROM ({query})"
        );
        mordell(folder, 2, &format!("CREATE TABLE {table} AS {numbered} ORDER BY n"));
    }

    println!(
        "| case | mordell, CPU s | PARI, CPU ms a curve | ratio | ratio to sagebrush |\n|---|---|---|---|---|"
    );
    for Case { name, table, curves, peer_curves, sql, gp, agreement, bound } in cases {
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
        let texts = Vec::from_iter(rows.iter().map(|row| row.0));
        let other = bound.and_then(|bound| sagebrush::seconds_per_curve(folder, &texts, bound));
        let ratio = |each: f64| format!("{:.0} ×", each * curves as f64 / ours);
        let other = other.map_or("not run".into(), ratio);
        println!("| {name} | {ours:.2} | {:.0} | {} | {other} |", 1e3 * each, ratio(each));
    }
    let others = [
        ("epoch", processes::epoch as fn(&Path)),
        ("points", points::heights_and_isogenies),
        ("descent", descent::selmer_and_proven_ranks),
        ("start", processes::start),
        ("tables", processes::tables),
        ("threads", processes::threads),
        ("cluster", cluster::throughput),
    ];
    others.into_iter().filter(|(name, _)| is_chosen(name)).for_each(|(_, run)| run(folder));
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

/// Returns the Python that has this package, or `None` if it is not installed.
fn python_with(package: &str) -> Option<String> {
    let python = std::env::var("MORDELL_PYTHON").unwrap_or("python3".into());
    let import = Command::new(&python).args(["-c", &format!("import {package}")]).output();
    import.is_ok_and(|it| it.status.success()).then_some(python)
}

/// Runs a program on `input`, and returns its output and its CPU seconds, the kernel's included.
fn timed(folder: &Path, program: &[&str], input: &str) -> (String, f64) {
    let mut command = Command::new("bash");
    command
        .args(["-c", "TIMEFORMAT='%U %S'; time \"$@\"", "bash"])
        .args(program)
        .current_dir(folder)
        .env("MORDELL_TABLE_CACHE", "off")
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
