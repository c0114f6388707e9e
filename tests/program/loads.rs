//! Tests `mordell load` from folders, from a server on loopback, and from a family's definition.

use std::fs;

use crate::harness::{Sandbox, installed, reference, repository, shared};

const ELLDATA: &str = "/usr/share/pari/elldata";

fn allcurves() -> String {
    fs::read_to_string(repository("tests/reference/allcurves.00000-09999")).unwrap()
}

#[test]
fn ecdata_from_a_folder_and_from_a_server() {
    let sandbox = Sandbox::new();
    sandbox.write("ecdata/allcurves/allcurves.00000-09999", allcurves().replace(' ', "\t"));
    let server = sandbox.serve("ecdata");
    for from in ["ecdata", "ecdata/allcurves", &server] {
        sandbox.run(&["load", "lmfdb", "--from", from, "--max-conductor", "5000"]);
        assert_eq!(
            sandbox.rows("SELECT * FROM lmfdb WHERE conductor IN (11, 389, 5077)"),
            [
                "11.a1 11a2 11.a [0,-1,1,-7820,-263580] 11 0 cremona 1 1",
                "11.a2 11a1 11.a [0,-1,1,-10,-20] 11 0 cremona 1 5",
                "11.a3 11a3 11.a [0,-1,1,0,0] 11 0 cremona 1 5",
                "389.a1 389a1 389.a [0,1,1,-2,0] 389 2 cremona 1 1",
            ]
        );
    }
    assert_eq!(sandbox.rows("SELECT label FROM lmfdb WHERE cremona_label = '990h3'"), ["990.i3"]);
    assert_eq!(
        sandbox.rows("SELECT isogeny_class FROM lmfdb WHERE conductor = 1728").last().unwrap(),
        "1728.bb"
    );
    assert_eq!(
        sandbox.rows("SELECT curve('11.a2'), curve(' 11a3'), try_curve('11a4')"),
        ["[0,-1,1,-10,-20] [0,-1,1,0,0] "]
    );
    sandbox.fails(&["-c", "SELECT curve('11a4')"], "no curve in lmfdb has the label 11a4");
    let agreement =
        "SELECT bool_and(analytic_rank(curve) = rank AND torsion_order(curve) = torsion_order),
        count(DISTINCT split_key(curve)) = count(DISTINCT isogeny_class) FROM lmfdb";
    assert_eq!(sandbox.rows(agreement), ["true true"]);

    // A load that fails keeps the old table.
    sandbox.fails(
        &["load", "lmfdb", "--from", &server],
        "allcurves.10000-19999: the server has no such file",
    );
    assert_eq!(sandbox.rows("SELECT max(conductor) FROM lmfdb"), ["1728"]);
}

#[test]
fn faults_in_cremonas_files_are_named() {
    let sandbox = Sandbox::new();
    for (contents, expected) in [
        ("11 a 1 [0,-1,1,-10,-20] 0 5\n11 a 2 [0,-1,1", "line 2: expected conductor, class"),
        ("12 a 1 [0,-1,1,-10,-20] 0 5", "has conductor 11"),
        ("11 a 1 [0,-1,1,-10,-20] 1 5", "does not fit the root number"),
        ("37 a 1 [-16,16] 1 1", "not the reduced minimal model"),
        ("11 a 1 [0,-1,1,0,0] 0 5\n11 b 1 [0,-1,1,-10,-20] 0 5", "listed as another class"),
        ("[[11,[\"11a1\",[0,-1,1,-10,-20],[]]", "cut short"),
        ("", "lists no curve"),
    ] {
        sandbox.write("curves", contents);
        sandbox.fails(&["load", "lmfdb", "--from", "curves"], expected);
    }
    sandbox.fails(&["load", "lmfdb", "--from", "."], "found no file like");
    sandbox.write("curves", "37 b 1 [0,1,1,-23,-50] 0 3");
    assert!(
        sandbox.run(&["load", "lmfdb", "--from", "curves"]).1.contains("1 have no LMFDB label")
    );
}

#[test]
fn elldata_gives_the_labels_of_the_lmfdb() {
    let Some(elldata) = installed(ELLDATA) else { return };
    let sandbox = Sandbox::new();
    let mut ours = Vec::new();
    for file in ["ell0.gz", "ell499.gz"] {
        sandbox.run(&["load", "lmfdb", "--from", &format!("{elldata}/{file}")]);
        ours.extend(sandbox.rows("SELECT cremona_label, label FROM lmfdb"));
    }
    for line in fs::read_to_string(reference("labels.csv")).unwrap().lines().skip(1) {
        assert!(ours.contains(&line.replace(',', " ")), "{line}");
    }
    let samples = ["samples/alllabels.00000-09999", "samples/alllabels.490000-499999"];
    for file in samples.into_iter().filter_map(shared) {
        for line in fs::read_to_string(file).unwrap().lines() {
            let cells: Vec<&str> = line.split_whitespace().collect();
            let labels = format!("{} {}.{}", cells[..3].concat(), cells[3], cells[4..].concat());
            assert!(ours.contains(&labels), "{line}");
        }
    }
}

#[test]
fn the_main_job_runs_on_elldata() {
    let Some(_) = installed(ELLDATA) else { return };
    let sandbox = Sandbox::new();
    sandbox.run(&["load", "lmfdb", "--max-conductor", "9999"]);
    // These are Cremona's counts for the conductors below 10,000.
    assert_eq!(
        sandbox.rows("SELECT count(*), count(DISTINCT isogeny_class) FROM lmfdb"),
        ["64687 38042"]
    );
    let (output, _) =
        sandbox.run(&["--format", "csv", "-f", repository("sql/lmfdb.sql").to_str().unwrap()]);
    assert!(output.lines().last().unwrap().parse::<f64>().unwrap() > 0.99, "{output}");
}

#[test]
fn a_killed_build_goes_on_and_gives_the_same_table() {
    let load = ["load", "balakrishnan", "--max-height", "3e6", "--max-conductor", "1e7"];
    let (calm, troubled) = (Sandbox::new(), Sandbox::new());
    calm.run(&load);
    assert_eq!(
        calm.rows("SELECT * FROM balakrishnan WHERE a4 = -16 AND a6 = 16"),
        ["[0,0,1,-1,0] 37 1 analytic -1 16384 -16 16"]
    );

    let mut child = troubled.command(&load).spawn().unwrap();
    while !troubled.path("warehouse/manifests/000000000001.json").exists() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::yield_now();
    }
    child.kill().unwrap();
    child.wait().unwrap();
    troubled.fails(&["-c", "SELECT * FROM balakrishnan"], "not loaded yet");
    assert!(troubled.run(&load).1.contains("going on from part"));
    let all = "SELECT * FROM balakrishnan ORDER BY a4, a6";
    assert!(troubled.rows(all) == calm.rows(all));
    assert_eq!(
        troubled.rows("SELECT bool_and(root_number = root_number(curve)) FROM balakrishnan"),
        ["true"]
    );
}

#[test]
fn the_authors_files_keep_their_ranks() {
    let sandbox = Sandbox::new();
    let lines = "16384|0|0|1|-1|0|-16|16|37|1|1|1|1|-1|1|1|1|0.1|1.0||1|0\n4|0|0|0|1|0|1|0|64|1|1|2|1|1||||||||1\n";
    sandbox.write("files/0.txt", lines);
    sandbox.write(
        "files/1900.txt",
        "19003704300|1|-1|0|-102|-389|-1635|-26530|5940675|1|1|1|0|1|0|||||0|0|0\r\n",
    );
    let server = sandbox.serve("files");
    sandbox.run(&["load", "balakrishnan", "--from", &server, "--max-height", "1e7"]);
    assert_eq!(
        sandbox.rows("SELECT * FROM balakrishnan"),
        ["[0,0,1,-1,0] 37 1 bhkssw -1 16384 -16 16", "[0,0,0,1,0] 64   1 4 1 0"]
    );
    sandbox.run(&["load", "balakrishnan", "--from", "files"]);
    assert_eq!(sandbox.rows("SELECT max(conductor), count(*) FROM balakrishnan"), ["5940675 3"]);

    for (broken, expected) in [
        (lines.replace("|-16|", "|-15|"), "line 1: the height"),
        (format!("{lines}4|0"), "line 3: expected 22 cells"),
        (String::new(), "lists no curve"),
    ] {
        sandbox.write("files/0.txt", broken);
        sandbox.fails(&["load", "balakrishnan", "--from", "files"], expected);
    }
}
