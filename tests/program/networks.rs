//! Tests what networks need from the whole program: files for PyTorch, threads, memory and devices.

use crate::harness::{Sandbox, python, repository};

const CURVES: &str = "CREATE TABLE t AS SELECT curve, conductor, analytic_rank(curve) AS rank FROM height_curves(3e4)";

#[test]
fn exported_networks_give_the_same_probabilities_in_numpy_and_faulty_imports_name_their_tensor() {
    let Some(python) = python() else { return };
    let sandbox = Sandbox::new();
    let mut script = sandbox.program(&python);
    script.arg(repository("tests/clients/networks.py"));
    let output =
        script.args([env!("CARGO_BIN_EXE_mordell"), "--warehouse", "warehouse"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn a_seed_fixes_each_kind_of_network_for_any_number_of_threads() {
    let sandbox = Sandbox::new();
    sandbox.rows(CURVES);
    for options in [
        "features => ['s0(curve, [100, 1000])'], hidden => [256, 256], batch_size => 600",
        "kind => 'cnn', bound => 1000, channels => 4",
    ] {
        let sql = format!(
            "SELECT * FROM train('m', 't', epochs => 1, {options});
             SELECT md5(string_agg(confidence::TEXT, ' ' ORDER BY curve)) FROM predict('m', 't')"
        );
        let [one, three] =
            ["1", "3"].map(|threads| sandbox.run(&["--threads", threads, "-c", &sql]).0);
        assert_eq!(one, three);
    }
}

#[test]
fn the_traces_for_a_convolutional_network_need_not_fit_in_memory() {
    let sandbox = Sandbox::new();
    // The 1,229 traces of these 30,000 curves would take 147 MB as features.
    let rows =
        "(SELECT curve([1, value]) AS curve, 37 AS conductor, value % 2 AS rank FROM range(30000))";
    let train = |options: &str| format!("SELECT * FROM train('m', {rows}, epochs => 1, {options})");
    let stored = train("features => ['aplist(curve, 10000)']");
    sandbox.fails(&["--memory-limit", "128M", "-c", &stored], "needs more than --memory-limit");
    let streamed = train("kind => 'cnn', bound => 10000, channels => 1, kernel_size => 3");
    sandbox.run(&["--memory-limit", "128M", "-c", &streamed]);
}

#[test]
#[cfg(not(feature = "cuda"))]
fn a_gpu_is_refused_by_a_build_without_support_for_it() {
    let sql =
        "SELECT * FROM train('m', (SELECT 1 AS rank), features => ['rank'], device => 'cuda')";
    Sandbox::new().fails(&["-c", sql], "build it with `--features cuda`");
}

#[test]
fn a_read_only_session_neither_exports_nor_imports() {
    let sandbox = Sandbox::new();
    sandbox.rows("SELECT * FROM train('m', (SELECT p, p / 50 AS rank FROM primes(100)), features => ['p'], epochs => 1)");
    sandbox.rows("SELECT * FROM export_model('m', 'm.safetensors')");
    for call in ["export_model('m', 'other.safetensors')", "import_model('other', 'm.safetensors')"]
    {
        sandbox.fails(&["--read-only", "-c", &format!("SELECT * FROM {call}")], "--read-only");
    }
    sandbox.write("notes.txt", "These are not tensors.");
    sandbox.fails(
        &["-c", "SELECT * FROM import_model('m', 'notes.txt')"],
        "cannot import notes.txt: it is not a safetensors file",
    );
}

#[test]
fn the_comparison_script_draws_four_sets_of_features() {
    let sandbox = Sandbox::new();
    sandbox.run(&["-f", repository("sql/compare.sql").to_str().unwrap()]);
    let scores =
        "SELECT count(*), count(DISTINCT feature_set), max(mcc) > 0.95 FROM compared_scores";
    assert_eq!(sandbox.rows(scores), ["20 4 true"]);
    assert!(sandbox.path("features.pdf").exists() && sandbox.path("features.png").exists());
}
