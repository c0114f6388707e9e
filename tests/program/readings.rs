//! Checks that a file's layout is detected from its contents, and that an ambiguous file is refused
//! until an option says how to read it.

use crate::harness::Sandbox;

const CONDUCTORS: &str = "SELECT conductor(curve) FROM FILE";

fn query(sql: &str, options: &str) -> String {
    sql.replace("FILE", &format!("read_curves('mine'{options})"))
}

fn with_file(contents: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("mine", contents);
    sandbox
}

#[test]
fn clear_files_are_read_without_options() {
    for (contents, sql, expected) in [
        ("0,1,2,3,4\n0,-1,1,-10,-20\n0,0,1,-1,0\n", CONDUCTORS, "11 37"),
        ("726 a 1 144 {2,3} [1,1,0,-35,-51]\n", CONDUCTORS, "726"),
        (
            "[\"11a1\", [0,-1,1,-10,-20], []]\n[\"37a1\", [0,0,1,-1,0], [[0,0]]]\n",
            CONDUCTORS,
            "11 37",
        ),
        ("#,a1,a2,a3,a4,a6\n1,0,0,1,-1,0\n2,0,1,1,-2,0\n", CONDUCTORS, "37 389"),
        (
            "curve,r\n\"[0,0,1,-1,0]\",9.5\n\"[0,1,1,-2,0]\",10.5\n\"[0,0,1,-7,6]\",NA\n",
            "SELECT min(r) FROM FILE",
            "9.5",
        ),
        ("curve,r\n\"[0,1]\",10\n\"[0,2]\",NaN\n\"[0,3]\",9\n", "SELECT min(r) FROM FILE", "9.0"),
        (
            "curve,regulator\n\"[0,0,1,-1,0]\",0.051111408239968840235886\n\"[0,0,1,-79,342]\",14.790527570131128481500\n\"[1,0,1,-131,558]\",2.525693446337769071\n",
            "SELECT conductor(curve) FROM FILE WHERE regulator > 2 ORDER BY regulator DESC LIMIT 1",
            "19047851",
        ),
        ("c4,c6\n496,20008\n48,-216\n", CONDUCTORS, "11 37"),
        ("[[0,0,1,-1,0],\n# not \\[0,0,1,-7,6]\n[0,1,1,-2,0]]\n", CONDUCTORS, "37 389"),
    ] {
        assert_eq!(with_file(contents).rows(&query(sql, "")).join(" "), expected, "{contents}");
    }
}

#[test]
fn the_error_names_the_option_that_reads_a_doubtful_file() {
    for (contents, option, flags, expected) in [
        (
            "# Each line is a pair of invariants (c4,c6).\n(496,20008)\n(48,-216)\n",
            "columns => ['c4', 'c6']",
            "--columns c4,c6",
            "11 37",
        ),
        (
            ",a1,a2,a3,a4,a5\n0,0,-1,1,-10,-20\n1,0,0,1,-1,0\n",
            "columns => ['name', 'a1', 'a2', 'a3', 'a4', 'a6']",
            "--columns name,a1,a2,a3,a4,a6",
            "11 37",
        ),
        (
            "0,0,-1,1,-10,-20\n1,0,0,1,-1,0\n2,0,1,1,-2,0\n",
            "columns => ['index', 'a1', 'a2', 'a3', 'a4', 'a6']",
            "--columns index,a1,a2,a3,a4,a6",
            "11 37 389",
        ),
        (
            "11 a 1 [0,-1,1,-10,-20] 1 1\n11 a 2 [0,-1,1,-7820,-263580] 0 1\n11 a 3 [0,-1,1,0,0] 0 5\n",
            "format => 'list'",
            "--file-format list",
            "11 11 11",
        ),
        (
            "100 1\n[0,-1,1,-10,-20]\n[0,0,1,-1,0]\n",
            "format => 'csv'",
            "--file-format csv",
            "11 37",
        ),
        (
            "label,curve\n#1,\"[0,0,1,-1,0]\"\n#2,\"[0,1,1,-2,0]\"\nx,\"[0,1]\"\n",
            "comments => false",
            "--comments false",
            "37 389 36",
        ),
    ] {
        let sandbox = with_file(contents);
        sandbox.fails(&["-c", &query(CONDUCTORS, "")], option);
        assert_eq!(sandbox.rows(&query(CONDUCTORS, &format!(", {option}"))).join(" "), expected);
        let mut import = vec!["import", "mine", "--into", "t"];
        sandbox.fails(&import, flags);
        import.extend(flags.split(' '));
        sandbox.run(&import);
        assert_eq!(sandbox.rows("SELECT conductor(curve) FROM t").join(" "), expected);
    }
}

#[test]
fn what_is_no_curve_never_becomes_one() {
    for (contents, expected) in [
        ("2,3,5,7,11,13\n-2,-1,1,-2,1,4\n-2,-3,-2,-1,-5,-2\n", "mine"),
        (
            "name,a1,a2,a3,a4,a6\nfirst,0,-1,1,-10,-20\nsecond,0,0,1,-1,0\nTotal,0,-1,2,-11,-20\n",
            "mine line 4: the row labelled Total",
        ),
        (
            "lmfdb_label,conductor,torsion_structure\n15.a2,15,\"[2, 2]\"\n15.a5,15,\"[2, 4]\"\n",
            "no column is named curve",
        ),
    ] {
        with_file(contents).fails(&["-c", &query(CONDUCTORS, "")], expected);
    }
}

/// The samples are the lines for the curves 11a1 and 37a1 in each table of J. E. Cremona's ecdata.
#[test]
fn each_table_of_ecdata_is_read_rightly_or_refused() {
    let tables = [
        ("allcurves", true, "11 a 1 [0,-1,1,-10,-20] 0 5\n37 a 1 [0,0,1,-1,0] 1 1"),
        ("curves", true, "11 a 1 [0,-1,1,-10,-20] 0 5\n37 a 1 [0,0,1,-1,0] 1 1"),
        (
            "allgens",
            true,
            "11 a 1 [0,-1,1,-10,-20] 0 [5] [5:5:1]\n37 a 1 [0,0,1,-1,0] 1 [] [0:0:1]",
        ),
        ("paricurves", true, "[\"11a1\",[0,-1,1,-10,-20],[]]\n[\"37a1\",[0,0,1,-1,0],[[0,0]]]"),
        (
            "allbsd",
            false,
            "11 a 1 [0,-1,1,-10,-20] 0 5 5 1.26920930427955 0.253841860855911 1 1\n37 a 1 [0,0,1,-1,0] 1 1 1 5.98691729246392 0.305999773834052 0.0511114082399688 1.00000000000000",
        ),
        ("allbigsha", false, "11 a 1 [0,-1,1,-10,-20] 0 5 1\n37 a 1 [0,0,1,-1,0] 1 1 1"),
        ("alldegphi", false, "11 a 1 [0,-1,1,-10,-20] 1\n37 a 1 [0,0,1,-1,0] 2"),
        ("degphi", false, "11 a 1 1 {} [0,-1,1,-10,-20]\n37 a 1 2 {2} [0,0,1,-1,0]"),
        (
            "allisog",
            false,
            "11 a 1 [0,-1,1,-10,-20] [[0,-1,1,-10,-20],[0,-1,1,-7820,-263580],[0,-1,1,0,0]] [[1,5,5],[5,1,25],[5,25,1]]\n37 a 1 [0,0,1,-1,0] [[0,0,1,-1,0]] [[1]]",
        ),
        ("opt_man", false, "11 a 1 [0,-1,1,-10,-20] 1 1\n37 a 1 [0,0,1,-1,0] 1 1"),
        ("intpts", false, "11a1 [0,-1,1,-10,-20] [5,16]\n37a1 [0,0,1,-1,0] [-1,0,1,2,6]"),
        ("2adic", false, "11 a 1 [0,-1,1,-10,-20] 1 1 [] X1\n37 a 1 [0,0,1,-1,0] 1 1 [] X1"),
        ("alllabels", false, "11 a 1 11 a 2\n37 a 1 37 a 1"),
        ("aplist", false, "11 a -2 -1 1 -2 - 4 -2 0\n37 a -2 -3 -2 -1 -5 -2 0 0"),
        ("galrep", false, "11a1 5Cs.1.1\n37a1"),
        ("count", false, "11 1\n37 2"),
        ("growth", false, "11a1 [10][1,1,-1,1] [5,5][1,1,1,1,1]\n37a1 [2][1,-3,-1,1]"),
        (
            "iwasawa",
            false,
            "11 a 1 [0,-1,1,-10,-20] 0,1 0 1 0,0 0 0\n37 a 1 [0,0,1,-1,0] 2,1 1,5 1 0,0 0,0 0",
        ),
    ];
    for (table, must_read, contents) in tables {
        let (sandbox, name) = (Sandbox::new(), format!("{table}.00000-09999"));
        sandbox.write(&name, contents);
        let output = sandbox.command(&["import", &name, "--into", "t"]).output().unwrap();
        if !output.status.success() {
            assert!(
                !must_read && String::from_utf8_lossy(&output.stderr).contains(&name),
                "{table}"
            );
            continue;
        }
        let columns = sandbox
            .rows("SELECT column_name FROM information_schema.columns WHERE table_name = 't'");
        let right = [
            ("curve", ["[0,-1,1,-10,-20]", "[0,0,1,-1,0]"]),
            ("conductor", ["11", "37"]),
            ("rank", ["0", "1"]),
            ("torsion_order", ["5", "1"]),
        ];
        for (column, expected) in
            right.into_iter().filter(|(column, _)| columns.contains(&column.to_string()))
        {
            assert_eq!(sandbox.rows(&format!("SELECT {column} FROM t")), expected, "{table}");
        }
    }
}
