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
