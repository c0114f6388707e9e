//! Checks that searches find known curves of high rank, and resume after a kill.

use std::process::Stdio;

use crate::harness::{Background, Sandbox, eventually, repository, tool};

#[test]
fn the_congruent_number_of_rank_five_is_found() {
    let sandbox = Sandbox::new();
    let (output, _) = sandbox.run(&[
        "--format",
        "tsv",
        "-f",
        repository("sql/search/congruent.sql").to_str().unwrap(),
    ]);
    assert!(output.lines().any(|line| line.starts_with("48272239\t")), "{output}");
}

#[test]
fn pari_finds_the_best_members_two_ranks_above_random_ones() {
    let (Some(gp), sandbox) = (tool("gp"), Sandbox::new()) else { return };
    sandbox.run(&["-f", repository("sql/search/fractions.sql").to_str().unwrap()]);
    // The best members are judged by ellrank's lower bound, and the random ones by its upper bound.
    sandbox.write(
        "check.gp",
        "setrand(1); mean(curves, i) = vecsum([ellrank(ellinit(e))[i] | e <- curves]) / 20.;
         print(mean(readvec(\"brown_myers.txt\"), 1) - mean(vector(20, i, [-1, (random([1, 3000]) / random([1, 30]))^2]), 2));",
    );
    let output = sandbox.program(&gp).args(["-qf", "-s", "500M", "check.gp"]).output().unwrap();
    let gain: f64 = String::from_utf8(output.stdout).unwrap().trim().parse().unwrap();
    assert!(gain >= 2.0, "{gain}");
}

/// The script runs on a band of denominators, and keeps only the best member.
#[test]
fn pari_confirms_the_record_of_rank_28() {
    let (Some(gp), sandbox) = (tool("gp"), Sandbox::new()) else { return };
    let script = std::fs::read_to_string(repository("sql/search/record.sql")).unwrap();
    let script = script.replace("[1, 10000]", "[5464, 5479]").replace("keep => 10", "keep => 1");
    sandbox.run(&[
        "-c",
        &script
            .replace("2^16, 2^18], survivors => [100000, 1000]", "2^16], survivors => [100]")
            .replace("minimal, points))", "minimal, points), 0)"),
    ]);
    assert_eq!(sandbox.rows("SELECT t, rank_at_least FROM record"), ["-9529/5471 28"]);
    let predicted = sandbox.rows("SELECT predicted_rank, basis FROM predict('builtin', 'record')");
    assert_eq!(predicted, ["28 at least this, by points"]);

    let output = sandbox.program(&gp).args(["-qf", "record.gp"]).output().unwrap();
    let [is_on_curve, count, determinant]: [f64; 3] =
        serde_json::from_str(&String::from_utf8(output.stdout).unwrap().replace(" E", "e"))
            .unwrap();
    assert!(is_on_curve == 1.0 && count == 28.0 && determinant > 1e30, "{determinant}");
    let json = std::fs::read(sandbox.path("record.json")).unwrap();
    let json: serde_json::Value = serde_json::from_slice(&json).unwrap();
    // This is the published coefficient a4 of the curve.
    assert_eq!(json["ainvs"][3], "-20067762415575526585033208209338542750930230312178956502");
    assert!(json["points"][27][1].is_string());
}

#[test]
fn a_killed_search_for_points_goes_on_from_what_it_saved() {
    let search = "SELECT extend_points('[1,1,0,-2582,48720]', '[]', 3) AS points";
    let sandbox = Sandbox::new();
    sandbox.rows(&format!("CREATE JOB j SCHEDULE '@yearly' AS CREATE TABLE found AS {search}"));
    let mut command = sandbox.command(&["--threads", "1", "jobs", "run", "j"]);
    let runner = Background(command.stderr(Stdio::null()).spawn().unwrap());
    eventually(|| sandbox.files("warehouse/manifests").len() > 2);
    drop(runner);
    sandbox.age_leases();

    // A run that resumes must read the checkpoint, so it cannot do without its file.
    let damaged = sandbox.copy();
    std::fs::remove_dir_all(damaged.path("warehouse/tables/extend_points")).unwrap();
    damaged.age_leases();
    damaged.fails(&["jobs", "run", "j"], "extend_points");

    sandbox.run(&["jobs", "run", "j"]);
    // The curve has rank 6, and the first searches, which are those of effort 0, reach it.
    assert_eq!(sandbox.rows("SELECT * FROM found"), sandbox.rows(&search.replace("3)", "0)")));
    sandbox.rows("VACUUM");
    assert!(sandbox.files("warehouse/tables/extend_points").is_empty());
}

#[test]
fn a_killed_job_goes_on_from_what_it_saved() {
    let search = "SELECT t FROM sieve('[0,0,1,t,0]', numerators => [1, 4e9], keep => 5, bounds => 500, survivors => 100)";
    let sandbox = Sandbox::new();
    sandbox.rows(&format!("CREATE JOB j SCHEDULE '@yearly' AS CREATE TABLE found AS {search}"));
    let runner = Background(
        sandbox
            .command(&["--threads", "1", "jobs", "run", "j"])
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually(|| sandbox.files("warehouse/manifests").len() > 2);
    drop(runner);
    sandbox.age_leases();
    let cheated = sandbox.copy();
    sandbox.rows("VACUUM");
    sandbox.run(&["jobs", "run", "j"]);
    assert_eq!(sandbox.rows("SELECT * FROM found"), sandbox.rows(search));
    sandbox.rows("VACUUM");
    assert!(sandbox.files("warehouse/tables/sieve").is_empty());

    // The checkpoint is edited to claim that it covers the whole range. A run that resumes from it
    // then gives only members of the part that was really saved.
    let last = cheated.files("warehouse/manifests").pop().unwrap();
    let mut manifest: serde_json::Value =
        serde_json::from_slice(&std::fs::read(&last).unwrap()).unwrap();
    let checkpoints = manifest["difference"]["checkpoints"].as_object_mut().unwrap();
    let parts = &mut checkpoints.values_mut().next().unwrap()["parts"];
    let done = std::mem::replace(parts, 4_000_000_000u64.into());
    manifest.as_object_mut().unwrap().remove("manifest_crc32");
    let text = manifest.to_string();
    let fields = text.strip_suffix('}').unwrap();
    let checksum = mordell_catalog::checksum(fields.as_bytes());
    std::fs::write(last, format!(r#"{fields},"manifest_crc32":{checksum}}}"#)).unwrap();
    cheated.age_leases();
    cheated.run(&["jobs", "run", "j"]);
    assert_eq!(
        cheated.rows("SELECT * FROM found"),
        cheated.rows(&search.replace("4e9", &done.to_string()))
    );
}
