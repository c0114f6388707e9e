//! Compares sums of random terms with PARI, and a murmuration with the published one.

use crate::harness::{Sandbox, count_from, reference, shared};

/// Each sum is computed twice: for its curve alone, and among so many that its term is tabulated.
#[test]
fn sums_of_random_terms_equal_those_of_pari() {
    let mut reader = csv::Reader::from_path(reference("terms.csv")).unwrap();
    let rows: Vec<(String, i64, i64, i64, f64)> =
        reader.deserialize().map(Result::unwrap).collect();
    assert_eq!(rows.len(), 40);
    let sandbox = Sandbox::new();
    for rows in rows.chunks(4) {
        let (term, _, _, bound, _) = &rows[0];
        let curves = Vec::from_iter(rows.iter().map(|(_, a4, a6, ..)| format!("({a4}, {a6})")));
        let given = format!(
            "SELECT row_number() OVER () AS n, a4, a6 FROM (VALUES {}) v(a4, a6)",
            curves.join(", ")
        );
        for others in [0, 250] {
            let found = sandbox.rows(&format!(
                "SELECT trace_sum([a4, a6], {bound}, '{term}') FROM
                 ({given} UNION ALL SELECT 5 + value, 1, value FROM range({others})) ORDER BY n"
            ));
            assert_eq!(found.len(), rows.len() + others);
            for (found, (.., expected)) in found.iter().zip(rows) {
                let error = found.parse::<f64>().unwrap() - expected;
                assert!(error.abs() < 1e-9, "{term}: {found} is not {expected}");
            }
        }
    }
}

/// PARI gives the first densities. `MORDELL_BINS=2000` compares all the published ones.
#[test]
fn the_murmuration_at_height_2_to_the_16_is_the_published_one() {
    let bins = count_from("MORDELL_BINS", 20);
    let found = Sandbox::new().rows(&format!(
        "SELECT density FROM murmuration((SELECT * FROM height_curves(2^16)), bins => 2000, reach => {bins} / 2000.0)"
    ));
    assert_eq!(found.len(), bins);
    let published = shared("published/murmuration-2^16.csv");
    for path in published.into_iter().chain([reference("murmuration.csv")]) {
        let mut reader = csv::Reader::from_path(&path).unwrap();
        for (found, row) in found.iter().zip(reader.deserialize()) {
            let (x, density): (f64, f64) = row.unwrap();
            assert!(
                (found.parse::<f64>().unwrap() - density).abs() < 1e-6,
                "{path}: {found} at {x}"
            );
        }
    }
}

#[test]
fn a_logarithm_without_a_base_gets_one_warning() {
    let sandbox = Sandbox::new();
    let notes =
        |term| sandbox.run(&["-c", &format!("SELECT trace_sum('[0,1]', [5, 9], '{term}')")]).1;
    let warning = notes("ap * log(p)");
    assert!(warning.contains("write ln") && warning.lines().count() == 1, "{warning}");
    assert_eq!(notes("ln(p) + log10(p) + log(2, p)"), "");
}
