//! Tests `mordell import` and `COPY`.

use crate::harness::Sandbox;

const CLEAN: &str = "name,curve,rank\n37a,\"[0,0,1,-1,0]\",1\n\"a, \"\"b\"\"\",\"[-1,0]\",\n";
const ROWS: [&str; 2] = ["37a [0,0,1,-1,0] 1", "a, \"b\" [0,0,0,-1,0] "];

fn imported(contents: impl AsRef<[u8]>, sql: &str) -> Vec<String> {
    let sandbox = Sandbox::new();
    sandbox.write("mine.csv", contents);
    sandbox.run(&["import", "mine.csv", "--into", "t"]);
    sandbox.rows(sql)
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16: Vec<u8> =
        format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        CLEAN.to_owned(),
        format!("\u{feff}{}", CLEAN.replace('\n', "\r\n")),
        CLEAN.trim_end().replace('\n', "\r"),
        format!("My curves\n\n# a note\n{CLEAN},,\n\n"),
        "Name; CURVE ;Rank;\n37a;[0, 0, 1, −1, 0]; 1;\na, \"b\";[-1,0];;\n".into(),
        "name\tcurve\trank\n37a\t[0,0,1,-1,0]\t1\na, \"b\"\t[-1,0]\t\n".into(),
        CLEAN.replace("\"[", "[").replace("]\"", "]"),
    ];
    for contents in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        assert_eq!(
            imported(&contents, "SELECT name, curve, rank + 0 FROM t"),
            ROWS,
            "{}",
            String::from_utf8_lossy(&contents)
        );
    }
}

#[test]
fn no_cell_loses_a_digit() {
    let (long, longer) = ("9".repeat(38), "9".repeat(142));
    let contents = format!(
        "curve,a,b,c,d,e,f\n\"[0,1]\",{long},{longer},007,11e1,0.1,\"two\nlines\"\n\"[0,2]\",1,1,1,14e2,-2,\n"
    );
    assert_eq!(
        imported(&contents, "SELECT a, b, c, d, e, f FROM t LIMIT 1"),
        [format!("{long} {longer} 007 11e1 0.1 two\\nlines")]
    );
}

#[test]
fn a_bad_line_is_named_and_nothing_is_written() {
    let sandbox = Sandbox::new();
    sandbox.write("good.csv", CLEAN);
    for (contents, expected) in [
        (
            format!("{CLEAN}x,\"[0,1,-1,0]\",0\n"),
            "bad.csv line 4: expected 2 or 5 coefficients, found 4",
        ),
        (format!("{CLEAN}\nx,\"[0,0]\",0\n"), "bad.csv line 5: the discriminant is 0"),
        (format!("{CLEAN}x,\"[0,1.23E+15]\",0\n"), "may have been rounded"),
        (format!("{CLEAN}x,\"[0,1]\"\n"), "bad.csv line 4: expected 3 cells, found 2"),
        (format!("{CLEAN}x,\"[0,1],0\n"), "bad.csv line 4: a quote opens here"),
        (format!("{CLEAN}Total,,1\n"), "bad.csv line 4: the row has no curve"),
        ("curve,x,X\n".into(), "two columns are named x"),
        ("x,y\nmy,table\n".into(), "a column named curve"),
        (String::new(), "a column named curve"),
        ("PAR1 and no more".into(), "bad.csv: "),
    ] {
        sandbox.write("bad.csv", contents);
        sandbox.fails(&["import", "good.csv", "bad.csv", "--into", "t"], expected);
    }
    sandbox.fails(&["import", "absent.csv", "--into", "t"], "absent.csv");
    sandbox.fails(&["-c", "SELECT * FROM t"], "no table or view named t");
}

#[test]
fn appending_matches_columns_by_name_and_never_rounds() {
    let sandbox = Sandbox::new();
    sandbox.write("first.csv", CLEAN);
    sandbox.write("second.csv", "rank,curve\n0,\"[0,1]\"\n");
    sandbox.write("fraction.csv", "rank,curve\n0.5,\"[0,1]\"\n");
    sandbox.write("wider.csv", "curve,sha\n\"[0,1]\",1\n");
    sandbox.run(&["import", "first.csv", "--into", "Mine"]);
    sandbox.fails(&["import", "second.csv", "--into", "mine"], "add --append or --replace");
    sandbox.fails(
        &["import", "fraction.csv", "--into", "mine", "--append"],
        "fraction.csv, column rank",
    );
    sandbox.fails(
        &["import", "wider.csv", "--into", "mine", "--append"],
        "the table has no column sha",
    );
    sandbox.run(&["import", "second.csv", "--into", "mine", "--append"]);
    assert_eq!(sandbox.rows("SELECT * FROM mine"), [ROWS[0], ROWS[1], " [0,0,0,0,1] 0"]);
    sandbox.run(&["import", "second.csv", "fraction.csv", "--into", "mine", "--replace"]);
    assert_eq!(sandbox.rows("SELECT rank FROM mine"), ["0.0", "0.5"]);
}

#[test]
fn what_copy_exports_comes_back_exactly() {
    let sandbox = Sandbox::new();
    let query = "SELECT [1, value] AS curve, s0([1, value], 100) AS s, conductor([1, value]) AS n FROM range(9000)";
    let tidy = "SELECT curve(curve), s, n FROM t ORDER BY n, s";
    let expected = sandbox.rows(&format!("WITH t AS ({query}) {tidy}"));
    for file in ["out.csv", "out.parquet"] {
        sandbox.rows(&format!("COPY ({query}) TO '{file}'"));
        sandbox.run(&["import", file, "--into", "t", "--replace"]);
        assert!(sandbox.rows(tidy) == expected, "{file}");
    }
    sandbox.fails(&["-c", "COPY t TO 'out.csv/below.csv'"], "cannot write out.csv/below.csv");
    sandbox.rows("COPY (SELECT [0, 8500 - value] AS curve FROM range(9000)) TO 'bad.parquet'");
    sandbox.fails(
        &["import", "bad.parquet", "--into", "u"],
        "bad.parquet row 8501: the discriminant is 0",
    );
}

#[test]
fn text_that_looks_like_something_else_comes_back_as_text() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        "CREATE TABLE t AS SELECT '[0,0,0,0,1]' AS curve, s, x::DOUBLE AS x, exact_number(n) AS n FROM (VALUES
            ('', 'nan', '-1/3'), (NULL, '-inf', NULL), ('NA', NULL, '5'), ('007', '0.1', '6'), ('1.50', '1e300', '7'),
            (' a ', '1', '8'), ('#1', '2', '9'), ('[1', '3', '10'), ('true', '4', '11'), ('a\"b\nc', '5', '12')) v(s, x, n)",
    );
    let shown = |table: &str| {
        sandbox
            .rows(&format!("SELECT curve, '<' || s || '>', x + 0, n + 0 FROM {table} ORDER BY n"))
    };
    for (file, options) in [
        ("res[1].csv", ""),
        ("res.json", ""),
        ("a?#%20.parquet", ""),
        ("res.gz", "STORED AS CSV OPTIONS (compression 'gzip', delimiter ';')"),
    ] {
        sandbox.rows(&format!("COPY t TO '{file}' {options}"));
        assert!(sandbox.path(file).is_file());
        assert_eq!(shown(&format!("read_curves('{file}')")), shown("t"), "{file}");
    }
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let sandbox = Sandbox::new();
    let failing = "(SELECT value AS x, conductor([0, value - 9000]) AS n FROM range(10000))";
    for file in ["keep.csv", "keep.parquet", "keep.svg"] {
        sandbox.write(&format!("out/{file}"), "old");
        let sql = match file {
            "keep.svg" => {
                format!("SELECT * FROM plot('out/{file}', {failing}, x => 'x', y => 'n')")
            }
            _ => format!("COPY {failing} TO 'out/{file}'"),
        };
        sandbox.fails(&["-c", &sql], "singular");
        sandbox.fails(&["-c", &format!("EXPLAIN ANALYZE {sql}")], "singular");
        assert_eq!(std::fs::read(sandbox.path(&format!("out/{file}"))).unwrap(), b"old");
    }
    assert_eq!(sandbox.path("out").read_dir().unwrap().count(), 3);
}

#[test]
fn no_file_is_written_into_the_warehouse() {
    let sandbox = Sandbox::new();
    sandbox.rows("CREATE TABLE t AS SELECT 1 AS x");
    std::os::unix::fs::symlink("warehouse", sandbox.path("link")).unwrap();
    for sql in [
        "COPY t TO 'warehouse/manifests/000000000002.json'",
        "COPY t TO 'link/tables/t/more.parquet'",
        "SELECT * FROM plot('warehouse/p.svg', 't', x => 'x', y => 'x')",
    ] {
        sandbox.fails(&["-c", sql], "inside the warehouse");
    }
    sandbox.fails(&["-c", "COPY t TO 'mordell://warehouse/t.csv'"], "only to local files");
}

#[test]
fn an_error_spells_out_terminal_escapes() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.csv", "curve\n\"[0,1]\"\n\"[0,\x1b[2J]\"\n");
    sandbox.fails(&["import", "bad.csv", "--into", "t"], "\\u{1b}[2J");
    let (_, notes) = sandbox.run(&["import", "bad.csv", "--into", "t\x1b", "--skip-bad"]);
    assert!(notes.contains("skipped") && !notes.contains('\x1b'), "{notes:?}");
    sandbox.fails(&["-c", "SELECT ('a' || chr(27) || '[2J')::INT"], "a\\u{1b}[2J");
}
