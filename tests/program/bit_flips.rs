//! Checks that a flipped bit anywhere in a warehouse gives either the right rows or an error that
//! names the damaged file.

use std::fs;
use std::path::PathBuf;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::{Sandbox, count_from};
use crate::storage::STORE;

const MORE: &str = "
    CREATE TABLE curves AS SELECT curve, discriminant(curve) AS d, aplist(curve, 30) AS a FROM height_curves(2e4);
    INSERT INTO curves SELECT * FROM curves;
    CREATE MATERIALIZED VIEW sums AS SELECT curve, s0(curve, 100) AS s FROM curves;
    CREATE JOB j SCHEDULE '@yearly' AS REFRESH MATERIALIZED VIEW sums";

/// Queries that read every live file, some in ways that use the statistics in the footers.
const READ: &str = "
    SELECT * FROM curves; SELECT * FROM sums; SELECT * FROM summary; SELECT * FROM v ORDER BY x;
    SELECT * FROM t WHERE x >= 0; SELECT name, statement FROM system.jobs";

/// Set `MORDELL_FLIPS=1000` for a long run.
#[test]
fn a_flipped_bit_is_named_or_harmless_and_vacuum_deletes_nothing_live() {
    let (base, mut random) = (Sandbox::new(), ChaCha8Rng::seed_from_u64(14));
    base.rows(&format!("{STORE}; {MORE}"));
    let (expected, _) = base.run(&["-c", READ]);
    let (flips, mut named) = (count_from("MORDELL_FLIPS", 40), 0);
    for flip in 0..flips {
        let sandbox = base.copy();
        let files = sandbox.files("warehouse");
        let newest = sandbox.files("warehouse/manifests").pop().unwrap();
        let file: &PathBuf =
            if flip % 4 == 0 { &newest } else { &files[random.random_range(0..files.len())] };
        let whole = fs::read(file).unwrap();
        let (mut damaged, bit) = (whole.clone(), random.random_range(0..8 * whole.len()));
        damaged[bit / 8] ^= 1 << (bit % 8);
        fs::write(file, damaged).unwrap();

        let name = file.file_name().unwrap().to_str().unwrap();
        for sql in [READ, "VACUUM"] {
            let output = sandbox.command(&["-c", sql]).output().unwrap();
            let (rows, error) =
                (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
            let is_right = match output.status.code() {
                Some(0) => sql != READ || rows == expected,
                code => code == Some(1) && error.contains(name) && expected.starts_with(&*rows),
            };
            assert!(is_right, "bit {bit} of {name}, {sql}: {error}");
            named += usize::from(sql == READ && !output.status.success());
        }
        assert!(
            files.iter().all(|live| live.exists() || !live.to_string_lossy().ends_with("parquet"))
        );
        // The file is restored even if it is an older manifest that VACUUM has emptied. That is
        // harmless, since nothing reads it.
        fs::write(file, whole).unwrap();
        assert!(sandbox.run(&["-c", READ]).0 == expected, "bit {bit} of {name}");
    }
    assert!(named > flips / 4);
    eprintln!("{named} of {flips} flips gave an error");
}
