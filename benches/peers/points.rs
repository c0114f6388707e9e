//! Times canonical heights and isogeny classes against PARI/GP, on curves of the LMFDB.

use std::path::Path;

use crate::{mordell, timed};

const CURVES: usize = 100_000;

/// The number of curves that PARI is given, from the start of the same table.
const PEER_CURVES: usize = 20_000;

/// The name of a case, and the GP expression for its number.
type Peer = (&'static str, &'static str);

/// Each SQL expression, with the cases that it is compared in. PARI works at its least precision,
/// and leaves out the isogenies themselves. Only in the last case does it also find the minimal
/// models, as mordell always does.
const QUERIES: [(&str, &[Peer]); 2] = [
    ("canonical_height(curve, point)", &[("canonical_height", "ellheight(E, P)")]),
    (
        "array_length(isogenous_curves(curve))",
        &[
            ("isogenous_curves", "#ellisomat(E, , 1)[1]"),
            (
                "isogenous_curves as minimal models",
                "#[ellminimalmodel(ellinit(c)) | c <- ellisomat(E, , 1)[1]]",
            ),
        ],
    ),
];

/// Runs each case on a seeded sample of the curves of rank 1, each with its generator.
pub fn heights_and_isogenies(folder: &Path) {
    timed(folder, &[env!("CARGO_BIN_EXE_mordell"), "--warehouse", ".", "load", "lmfdb"], "");
    let sample = format!(
        "CREATE TABLE sample AS SELECT curve, substr(generators, 2, length(generators) - 2) AS point,
            row_number() OVER (ORDER BY md5(curve)) AS n
        FROM lmfdb_generators WHERE generators LIKE '[[%' AND generators NOT LIKE '%],[%'
            AND md5(curve) < '2'
        ORDER BY n LIMIT {CURVES}"
    );
    mordell(folder, 2, &sample);
    for (sql, peers) in QUERIES {
        let store =
            format!("CREATE OR REPLACE TABLE result AS SELECT *, {sql} AS value FROM sample");
        let (_, ours) = mordell(folder, 1, &store);
        assert_eq!(mordell(folder, 1, "SELECT count(value) FROM result").0, [CURVES.to_string()]);
        let first =
            format!("SELECT curve, point, value FROM result ORDER BY n LIMIT {PEER_CURVES}");
        let (rows, _) = mordell(folder, 1, &first);
        let rows: Vec<Vec<&str>> = rows.iter().map(|row| row.split('\t').collect()).collect();
        for (name, gp) in peers {
            let line = |row: &Vec<&str>| {
                format!("E = ellinit({}); P = {}; print({gp});\n", row[0], row[1])
            };
            let script: String = rows.iter().map(line).collect();
            std::fs::write(folder.join("peer.gp"), script).unwrap();
            let peer = ["gp", "-qf", "-s", "1G", "-D", "nbthreads=1", "-D", "realbitprecision=64"];
            let (expected, theirs) = timed(folder, &[&peer[..], &["peer.gp"]].concat(), "");
            let number = |text: &str| text.parse::<f64>().unwrap();
            let pairs = rows.iter().zip(expected.lines());
            let agreeing =
                pairs.filter(|(row, line)| (number(row[2]) / number(line) - 1.0).abs() < 1e-12);
            assert_eq!(agreeing.count(), PEER_CURVES, "{name}: PARI disagrees");
            let each = theirs / PEER_CURVES as f64;
            let ratio = each * CURVES as f64 / ours;
            println!(
                "| {name}, {CURVES} LMFDB curves | {ours:.2} | {:.2} | {ratio:.0} × |",
                1e3 * each
            );
        }
    }
}
