//! Times the 2-descent against PARI's `ellrank`, on random curves of height up to 10^13.

use std::path::Path;

use crate::{mordell, timed};

const CURVES: usize = 30_000;

/// The number of curves that PARI is given, from the start of the same table.
const PEER_CURVES: usize = 1000;

/// Prints the Selmer rank, and the rank if the points that `ellrank` finds prove it, or else −1.
const PEER: &str = "show(a) = my(E = ellinit(a), r = ellrank(E));\
    print(r[2] + r[3] + #[n | n <- elltors(E)[2], n % 2 == 0], \" \", if (#r[4] == r[2], r[2], -1));\n";

/// Times `selmer_rank` and `proven_rank`, and checks that they agree with PARI wherever both answer.
pub fn selmer_and_proven_ranks(folder: &Path) {
    let sample = format!(
        "CREATE TABLE random AS SELECT value AS n,
            curve([value * 7919 % 27145 - 13572, value * 104729 * 7927 % 1217161 - 608580]) AS curve
        FROM range(1, {CURVES} + 1)"
    );
    mordell(folder, 2, &sample);
    let (curves, _) =
        mordell(folder, 1, &format!("SELECT curve FROM random ORDER BY n LIMIT {PEER_CURVES}"));
    let script: String = curves.iter().map(|curve| format!("show({curve});\n")).collect();
    let peer = ["gp", "-qf", "-s", "1G", "-D", "nbthreads=1"];
    let (expected, theirs) = timed(folder, &peer, &(PEER.to_owned() + &script));
    let each = theirs / PEER_CURVES as f64;

    for (column, name) in ["selmer_rank", "proven_rank"].into_iter().enumerate() {
        let store = format!(
            "CREATE OR REPLACE TABLE result AS SELECT n, coalesce({name}(curve), -1) AS value FROM random"
        );
        let (_, ours) = mordell(folder, 1, &store);
        let (found, _) = mordell(folder, 1, "SELECT value FROM result ORDER BY n");
        let expected: Vec<&str> =
            expected.lines().filter_map(|line| line.split(' ').nth(column)).collect();
        let agrees =
            |(ours, theirs): (&String, &&str)| ours == theirs || ours == "-1" || *theirs == "-1";
        let agreeing = found.iter().zip(&expected).filter(|&pair| agrees(pair)).count();
        assert_eq!(agreeing, PEER_CURVES, "{name}: PARI disagrees");

        let ours_settled = found[..PEER_CURVES].iter().filter(|value| *value != "-1").count();
        let theirs_settled = expected.iter().filter(|value| **value != "-1").count();
        println!(
            "| {name}, {CURVES} curves; of {PEER_CURVES}, mordell settles {ours_settled} and PARI \
             {theirs_settled} | {ours:.2} | {:.1} | {:.0} × |",
            1e3 * each,
            each * CURVES as f64 / ours
        );
    }
}
