//! Checks that damaged files in every format give rows or an error, and never a panic or a hang.
//!
//! Set `MORDELL_FUZZ=1000000` for a long run.

use mordell_arith::NoProgress;
use mordell_formats::{CurveFile, ParquetFields};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Small files in each format, which the test damages.
const SEEDS: [&str; 12] = [
    "Title\nname,curve,rank\n37a,\"[0,0,1,-1,0]\",1\n\"a\n\"\"b\"\"\",[-1,1/4],\n",
    "a1\ta2\ta3\ta4\ta6\n0\t0\t1\t-1\t0\n",
    "ainvs|x\nnumeric[]|boolean\n\n{0,0,1,-1,0}|t\n{0,1}|\\N\n",
    "# data list has the form:\n#  [Label, Weierstrass coefficients]\n\
     \"37.a1\"\t[0, 0, 1, -1, 0]\n",
    "37 a 1 [0,0,1,-1,0] 1 1\n11 a 1 [0,-1,1,-10,-20] 0 5\n",
    "65 a 1 [1,0,0,-1,0] 1 [2] [1:0:1] [0:0:1]\n",
    "11 [11] 0 0.253842 25 +*1\n[0,-1,1,0,0] (1) X 2x\n",
    "16384|0|0|1|-1|0|-16|16|37|1|1|1|1|-1|1|1|1|0.1|1.0||1|0\n",
    "[[37,[\"37a1\",[0,0,1,-1,0],[[0,0]]]],[43,[\"43a1\",[0,1,1,0,0],[]]]]",
    "// c\nlabels := [*\\\n\"a\"*];\ncolumns := [\"ainvs\"];\ndata := [*[*[0, 1]*]*];\nend;",
    "[{\"ainvs\": [0, 1], \"x\": {\"y\": \"\\u00e9\"}}, {\"x\": null, \"ainvs\": \"[1,0]\"}]",
    "y^2 + x*y = x^3 − 5^2x + (1/4)\nE = ellinit([0,1]);\n0 0 1 -1 0\n0\nend",
];

/// The fragments of text that the test inserts into the files.
const FRAGMENTS: [&str; 24] = [
    "[",
    "]",
    "{",
    "}",
    "(",
    ")",
    "\"",
    ",",
    ";",
    "|",
    "\t",
    " ",
    "\n",
    "\r",
    "\\",
    "#",
    "=",
    "^",
    "/",
    "−",
    "0",
    "é",
    "curve",
    "99999999999999999999",
];

#[test]
fn damaged_files_never_make_a_reader_panic() {
    let rounds = std::env::var("MORDELL_FUZZ").map_or(6000, |rounds| rounds.parse().unwrap());
    let mut random = ChaCha8Rng::seed_from_u64(7);
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut readable = 0;
    for round in 0..rounds {
        let mut bytes = SEEDS[round % SEEDS.len()].as_bytes().to_vec();
        for _ in 0..random.random_range(1..5) {
            let start = random.random_range(0..=bytes.len());
            let end = bytes.len().min(start + [0, 0, 1, 3, 40][random.random_range(0..5)]);
            let other = SEEDS.choose(&mut random).unwrap().as_bytes();
            let patch = match random.random_range(0..8) {
                0 => vec![random.random()],
                1 => other[random.random_range(0..other.len())..].to_vec(),
                2 | 3 => Vec::new(),
                _ => FRAGMENTS.choose(&mut random).unwrap().as_bytes().to_vec(),
            };
            bytes.splice(start..end, patch);
        }
        std::fs::write(file.path(), &bytes).unwrap();
        let as_written: ParquetFields = |_, schema, _| Ok(schema.fields().clone());
        let read = || {
            let Ok(checked) = CurveFile::open(
                file.path(),
                &<_>::default(),
                as_written,
                &mut |_| Ok(()),
                &NoProgress,
            ) else {
                return 0;
            };
            // A file that was accepted must be readable, and must have the number of rows that was
            // counted.
            let batches =
                checked.batches(&CurveFile::common_schema(std::slice::from_ref(&checked))).unwrap();
            let rows: usize = batches.map(|batch| batch.unwrap().num_rows()).sum();
            assert_eq!(rows as u64, checked.rows());
            usize::from(rows > 0)
        };
        readable += std::panic::catch_unwind(read)
            .unwrap_or_else(|_| panic!("on {}", bytes.escape_ascii()));
    }
    assert!(
        readable > rounds / 10,
        "only {readable} files had a row, so the test covered too little"
    );
}
