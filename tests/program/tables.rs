//! Tests `read_csv`, `read_json` and `read_parquet`, which read tables that need not hold curves.

use crate::harness::Sandbox;

#[test]
fn what_copy_writes_reads_back() {
    let sandbox = Sandbox::new();
    sandbox.rows(
        r#"CREATE TABLE t AS SELECT * FROM (VALUES
            (1, '#a,"b"', 0.1 + 0.2, 10^30 + 1, exact_number('1/3'), true),
            (NULL, '', NULL, NULL, exact_number(7)^70, NULL),
            (-5, E'[two\nlines', 'inf'::DOUBLE, 3, NULL, false),
            (9007199254740993, '007', 1e-300, -4, exact_number(0), true)) v(i, s, x, n, e, b)"#,
    );
    let whole =
        |from: &str| sandbox.run(&["--format", "json", "-c", &format!("SELECT * FROM {from}")]).0;
    for format in ["csv", "json", "parquet"] {
        sandbox.rows(&format!("COPY t TO 't.{format}'"));
        assert_eq!(whole(&format!("read_{format}('t.{format}')")), whole("t"), "{format}");
    }
}

#[test]
fn every_line_of_a_csv_file_is_a_row_or_an_error() {
    let sandbox = Sandbox::new();
    let read = |contents: &str, options: &str| {
        sandbox.write("a.csv", contents);
        format!("SELECT * FROM read_csv('a.csv'{options})")
    };
    let long = "1234567890".repeat(5);
    for (contents, options, rows) in [
        ("Name;n\r\n# one;1\r\n \r\n// two;2\r\n;\r\n", "", &["# one 1", "// two 2", " "][..]),
        ("x\n1\n\n3\n", "", &["1", "", "3"]),
        ("a,b\n(1,2)\n[0,1],5\n", "", &["(1 2)", "[0,1] 5"]),
        ("1\t2\n3\t4\n", ", header => false", &["1 2", "3 4"]),
        ("a;b,c\n1;2,3\n", ", delimiter => ';'", &["1 2,3"]),
        (&format!("n\n{long}\n"), "", &[&long]),
    ] {
        assert_eq!(sandbox.rows(&read(contents, options)), rows, "{contents}");
    }
    for (contents, options, error) in [
        ("1,2\n3,4\n", "", "may be a header or a row"),
        ("a;b,c\n", "", "may be separated by ',' or by ';'"),
        ("a,b\n1,2\n3\n", "", "a.csv line 3: expected 2 cells, found 1"),
        ("Report,,\na,b,c\n", "", "may be a title"),
        ("a,b\n", ", header = true", "header => …"),
        ("a,A\n1,2\n", "", "two columns are named a"),
        ("a\n\"open\n", "", "line 2: a quote opens here"),
        ("", "", "the file is empty"),
        ("a,b\n", ", header => true, columns => ['x']", "1 name(s) for 2 cell(s)"),
        ("a,b\n", ", delimiter => '::'", "one character"),
    ] {
        sandbox.fails(&["-c", &read(contents, options)], error);
    }
}

#[test]
fn files_are_joined_by_the_names_of_their_columns() {
    let sandbox = Sandbox::new();
    sandbox.write("parts/rank=1/a.csv", "x\n1.5\n\"\"\n");
    let (rows, notes) =
        sandbox.run(&["--format", "csv", "-c", "SELECT x / 2 AS y FROM read_csv('parts')"]);
    assert!(rows == "y\n0.75\n\n" && notes.contains("rank=…"), "{rows}{notes}");

    sandbox.write("in/a.json", r#"[{"data": [1], "n": 1}]"#);
    sandbox.write("in/b.json", "{\"n\": 2.5}\n{\"m\": null}");
    assert_eq!(sandbox.rows("SELECT data, n FROM read_json('in')"), ["[1] 1.0", " 2.5", " "]);
    for (contents, error) in
        [("[1]", "line 1: expected a JSON object"), ("{}", "found 0"), ("[{\"a\": 1}", "cut short")]
    {
        sandbox.write("bad.json", contents);
        sandbox.fails(&["-c", "SELECT * FROM read_json('bad.json')"], error);
    }
    sandbox.fails(
        &["-c", "SELECT * FROM read_parquet('in/*.json')"],
        "a.json: this is not a Parquet file",
    );
}
