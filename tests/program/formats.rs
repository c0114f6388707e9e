//! Tests every file format for curves, both as its source writes it and as other programs resave
//! it.

use std::io::Write;

use crate::harness::{Sandbox, shared};

/// A sample of each layout: its text, its number of curves, some columns, and their values in the
/// first row.
const LAYOUTS: [(&str, u32, &str, &str); 7] = [
    (
        "37 a 1 [0,0,1,-1,0] 1 1\n37 b 1 [0,1,1,-23,-50] 0 3\n",
        2,
        "curve, cremona_label, rank, torsion_order",
        "[0,0,1,-1,0] 37a1 1 1",
    ),
    (
        "65 a 1 [1,0,0,-1,0] 1 [2] [1:0:1] [0:0:1]\n",
        1,
        "curve, generators, torsion_points",
        "[1,0,0,-1,0] [[1:0:1]] [[0:0:1]]",
    ),
    (
        "[[37,[\"37a1\",[0,0,1,-1,0],[[0,0]]]],\n[43,[\"43a1\",[0,1,1,0,0],[[0,0]]]]]\n",
        2,
        "curve, cremona_label, rank",
        "[0,0,1,-1,0] 37a1 1",
    ),
    (
        "37 [37] 1 0.306000 1 +2\n[0,0,1,-1,0] [1] X 1\n",
        1,
        "curve, conductor, rank, sha IS NULL, modular_degree",
        "[0,0,1,-1,0] 37 1 true 2",
    ),
    (
        "labels = {[\n\"37.a1\",\n\"389.a1\"]}\ndata = {[\n[0,0,1,-1,0],\n[0,1,1,-2,0]]}\n",
        2,
        "curve, lmfdb_label",
        "[0,0,1,-1,0] 37.a1",
    ),
    (
        "[{\"id\": \"a\", \"ainvs\": [0,0,1,-7,6], \"rank\": 3},\n{\"id\": \"b\", \"ainvs\": [0,1,1,-2,0], \"rank\": 2}]\n",
        2,
        "id, rank, curve",
        "a 3 [0,0,1,-7,6]",
    ),
    ("0 0 1 -1 0\n0 1 1 -2 0\n0 0 0 0 0\n", 2, "curve", "[0,0,1,-1,0]"),
];

/// The real files in `../shared/samples`. Each entry has the file's name, its number of curves,
/// some columns, and their values in the first row.
const SAMPLES: [(&str, u32, &str, &str); 15] = [
    (
        "allcurves.00000-09999",
        27,
        "curve, cremona_label, rank, torsion_order",
        "[0,1,0,-14492,-668844] 9996k1 0 1",
    ),
    ("curves.490000-499999", 25, "curve, conductor, rank", "[0,-1,1,-310,2206] 499985 2"),
    (
        "allgens.490000-499999",
        21,
        "curve, generators, torsion_points",
        "[0,1,0,-47,-150] [[11550:17400:1331]] []",
    ),
    ("ell0", 178, "curve, cremona_label, rank", "[0,-1,1,-10,-20] 11a1 0"),
    (
        "lmfdb-2025.txt",
        50,
        "curve, lmfdb_label, rank, sha, semistable, regulator",
        "[1,1,0,-32,60] 21858.a1 3 1 true 0.36062768191043283515794112601",
    ),
    ("lmfdb-2023.gp", 100, "curve, lmfdb_label", "[1,1,0,-6,5] 7501.a1"),
    ("lmfdb-2022.m", 20, "curve, lmfdb_label", "[1,-1,1,-54788,369542] 174915.b3"),
    (
        "stein-watkins-a.001",
        72,
        "curve, conductor, rank, sha IS NULL, torsion, max(modular_degree) OVER ()",
        "[1,1,0,112,0] 100002 1 true [2] 980832",
    ),
    (
        "stein-watkins-p.00",
        37,
        "curve, l_leading, modular_degree, modular_degree_flags",
        "[0,-1,1,0,0] 0.253842 1 +*",
    ),
    ("sage-rank4", 10, "curve, rank", "[1,-1,0,-79,289] 4"),
    ("sage-rank28", 1, "length(conductor), right(conductor, 6), rank", "142 687070 28"),
    ("eclib-conductor.in", 94, "curve", "[0,-1,1,-10,-20]"),
    ("eclib-tmrank-short.in", 22, "curve, rank", "[0,1,1,-2,0] 2"),
    (
        "ml-traces.csv",
        4,
        "curve, column7 = ap(curve, 2), column206 = ap(curve, 1223)",
        "[1,0,1,-1251,639398] true true",
    ),
    ("rank-records.json", 8, "id, rank, right(curve, 8)", "rk24 24 1415116]"),
];

/// Returns variants of a text, as other programs and people might save it.
fn saved_again(text: &str) -> Vec<Vec<u8>> {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), <_>::default());
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), <_>::default());
    gzip.write_all(text.as_bytes()).and(bzip2.write_all(text.as_bytes())).unwrap();
    vec![
        gzip.finish().unwrap(),
        bzip2.finish().unwrap(),
        zstd::encode_all(text.as_bytes(), 0).unwrap(),
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.trim_end().replace('\n', "\r").into(),
        format!("Curves for the paper, 2026\n\n# a note\n{}", text.replace('\n', "\n\n")).into(),
    ]
}

#[test]
fn each_real_file_reads_right_however_it_is_saved() {
    let own = LAYOUTS
        .map(|(text, count, columns, first)| ("curves", text.to_owned(), count, columns, first));
    let real = SAMPLES.into_iter().filter_map(|(name, count, columns, first)| {
        let text = std::fs::read_to_string(shared(&format!("samples/{name}"))?).unwrap();
        Some((name, text, count, columns, first))
    });
    for (name, text, count, columns, first) in own.into_iter().chain(real) {
        let sandbox = Sandbox::new();
        sandbox.write(name, &text);
        sandbox.run(&["import", name, "--into", "t"]);
        assert_eq!(sandbox.rows(&format!("SELECT {columns} FROM t LIMIT 1")), [first], "{name}");
        let (rows, copies) = (sandbox.rows("SELECT * FROM t"), saved_again(&text));
        assert_eq!(rows.len() as u32, count, "{name}");
        copies.iter().enumerate().for_each(|(i, copy)| sandbox.write(&format!("copies/{i}"), copy));
        assert_eq!(
            sandbox.rows("SELECT * FROM read_curves('copies')"),
            vec![rows; copies.len()].concat(),
            "{name}"
        );

        sandbox.write("typeset", text.replace(",-", ",−").replace(" -", " −"));
        assert_eq!(
            sandbox.rows("SELECT curve FROM read_curves('typeset')"),
            sandbox.rows("SELECT curve FROM t")
        );
    }
}

const DUMP: &str =
    "id|Clabel|lmfdb_label|lmfdb_iso|ainvs|conductor|rank|torsion|semistable|regulator
bigint|text|text|text|numeric[]|integer|smallint|smallint|boolean|numeric

2|\\N|11.a2|11.a|{0,-1,1,-10,-20}|11|0|5|t|1
1|37a1|37.a1|37.a|{0,0,1,-1,0}|37|1|1|t|0.0511114082399688402358860997569
";

/// We have no real files in these formats, so the samples follow the formats' descriptions.
#[test]
fn formats_without_a_sample_give_the_same_two_curves() {
    let link = |name: &str| {
        format!("\"=HYPERLINK(\"\"https://www.lmfdb.org/knowledge/show/ec\"\", \"\"{name}\"\")\"")
    };
    let files = [
        DUMP,
        "ainvs,rank\n\"{0,-1,1,-10,-20}\",0\n\"{0,0,1,-1,0}\",1\n",
        &format!(
            "{},{}\r\n0,\"[0, -1, 1, -10, -20]\"\r\n1,\"[0, 0, 1, -1, 0]\"\r\n",
            link("rank"),
            link("ainvs")
        ),
        "# Sage\ncolumns = [\"rank\", \"cm\", \"ainvs\"]\ndata = [\n[0, None, [0, -1, 1, -10, -20]],\n[1, True, [0, 0, 1, -1, 0]]\n]\n\ndef make_data():\n    return [x for x in data]\n",
        "\\\\ GP\ncolumns = [\"rank\", \"ainvs\"];\ndata = {[\n[0, [0, -1, 1, -10, -20]],\n[1, [0, 0, 1, -1, 0]]\n]};\nmake_data() =\n{ data }\n",
        "// Magma\ncolumns := [\"rank\", \"n\", \"ainvs\"];\ndata := [\n[*0, [], [0, -1, 1, -10, -20]*],\n[*1, 5, [0, 0, 1, -1, 0]*]\n];\n",
        "1|0|-1|1|-10|-20|-13392|-1080432|11|5|5|1|0|1|0|||||0|0|0\n16384|0|0|1|-1|0|-16|16|37|1|1|1|1|-1|1|1|1|0.1|1.0||1|0\n",
        "{\"curve\": \"[0,-1,1,-10,-20]\", \"rank\": 0}\n{\"rank\": 1, \"note\": \"a\\\"b\", \"Curve\": [\"0\", \"0\", \"1\", \"-1\", \"0\"]}\n",
        "{\"curves\": [{\"a1\": 0, \"a2\": -1, \"a3\": 1, \"a4\": -10, \"a6\": -20, \"rank\": 0},\n{\"a1\": 0, \"a2\": 0, \"a3\": 1, \"a4\": -1, \"a6\": 0, \"rank\": 1}]}",
        "A1;A2;A3;A4;A6;Rank\n0;−1;1;-10;-20;0\n;;;;;\n0;0;1;-1;0;1\n",
        "curve  rank\n[0, -1, 1, -10, -20]  0\nellinit([0,0,1,-1,0])\t1\n",
        "11,A,1,\"[0,-1,1,-10,-20]\",0,5\n37;a;1;[0,0,1,-1,0];1;1\n",
        "0 -1 1 -10 -20  0\n0,0,1,-1,0,1\n0 0 0 0 0\nThese are from the book.\n",
    ];
    let sandbox = Sandbox::new();
    for file in files {
        sandbox.write("f", file);
        assert_eq!(
            sandbox.rows("SELECT curve, rank + 0 FROM read_curves('f')"),
            ["[0,-1,1,-10,-20] 0", "[0,0,1,-1,0] 1"],
            "{file}"
        );
    }
    let pasted = "[0,0,1,-1,0]\n0 0 1 -1 0\nEllipticCurve([0,0,1,-1,0])\nE = ellinit([0,0,1,-1,0]);\ny^2 + y = x^3 - x\n0\n";
    sandbox.write("a/1.txt", pasted);
    sandbox.write("a/2.txt", "curves = [\n[0,0,1,-1,0],\nEllipticCurve([0,0,1,-1,0]),\n]\n");
    sandbox.write("a/3.dat", "no curves");
    assert_eq!(sandbox.rows("SELECT * FROM read_curves('a/*.txt')"), ["[0,0,1,-1,0]"; 7]);
    sandbox.fails(&["import", "a", "--into", "t"], "3.dat: expected curves");
    sandbox.fails(&["import", "a/*.gz", "--into", "t"], "this names no file");
}

#[test]
fn a_dump_loads_as_the_table_lmfdb_with_its_columns() {
    let sandbox = Sandbox::new();
    sandbox.write("it's.txt", DUMP);
    sandbox.run(&["load", "lmfdb", "--from", "it's.txt"]);
    assert_eq!(
        sandbox.rows("SELECT * FROM lmfdb WHERE curve = curve('37a1')"),
        ["37.a1 37a1 37.a [0,0,1,-1,0] 37 1 lmfdb -1 1 1 true 0.0511114082399688402358860997569"]
    );
    sandbox.write("wrong.txt", DUMP.replace("|37|", "|38|"));
    sandbox.fails(
        &["load", "lmfdb", "--from", "wrong.txt"],
        "curve 37.a1: its coefficients have conductor 37",
    );
    sandbox.run(&["load", "lmfdb", "--from", "it's.txt", "--max-conductor", "20"]);
    sandbox.write("empty.txt", DUMP.split_inclusive('\n').take(3).collect::<String>());
    sandbox.fails(&["load", "lmfdb", "--from", "empty.txt"], "so lmfdb stays as it was");
    assert_eq!(sandbox.rows("SELECT label, cremona_label IS NULL FROM lmfdb"), ["11.a2 true"]);
}

/// Above conductor 500,000, the LMFDB's downloads write a missing label in each system's own way.
#[test]
fn a_missing_cremona_label_is_null() {
    let sandbox = Sandbox::new();
    for missing in ["[]", "nothing"] {
        let download = format!(
            "columns = [\"lmfdb_label\", \"Clabel\", \"ainvs\"]\ndata = [\n[\"37.a1\", \"37a1\", [0,0,1,-1,0]],\n\
             [\"19047851.a1\", {missing}, [0,0,1,-79,342]]]"
        );
        sandbox.write("download", download);
        assert_eq!(
            sandbox.rows("SELECT clabel IS NULL FROM read_curves('download')"),
            ["false", "true"]
        );
    }
}

#[test]
fn what_could_be_misread_is_refused_or_listed() {
    let sandbox = Sandbox::new();
    for (contents, expected) in [
        ("a4;a6\n1;1,23E+15\n".into(), "line 2: the coefficient '1,23E+15' may have been rounded"),
        (
            "0 0 1 -1 0\n0 0 1 -1 1.23E+15\n".into(),
            "line 2: the coefficient '1.23E+15' may have been rounded",
        ),
        (
            "[{\"a4\": 1,\n\"a6\": 1e21}]".into(),
            "line 1: the coefficient '1e21' may have been rounded",
        ),
        ("37 0 0 1 -1 0\n".into(), "the first number of a row may be a1 or an index"),
        ("0 0 1 -1 0 1\n0 1 -1 0 1\n".into(), "line 2: expected 1 cell(s) beside the curve"),
        ("[0,1,-1,0]\n[0,1]\n".into(), "line 1: expected 2 or 5 coefficients, found 4"),
        ("[0,1]\n[0,0]\n[0,2]\n".into(), "line 2: this is a singular curve, or an end mark"),
        ("a4,a6\n0,1\n#N/A,1\n".into(), "line 3: the coefficient '#N/A'"),
        ("conductor,rank\n11,0\n".into(), "expected curves, or a header"),
        ("0 0 1 -1 oops\n0 0 1 -1 0\n".into(), "line 1: the coefficient 'oops'"),
        ("a2,a4,a6\n1,1,1\n".into(), "expected curves, or a header"),
        ("labels = [\"a\", \"b\"]\ndata = [[0,1]]".into(), "more labels than curves"),
        ("[[0,1],\n[0,2]".into(), "line 2: the brackets do not close"),
        ("[".repeat(100_000), "nested more than 32 deep"),
        (format!("[0,{}]", "9".repeat(100_002)), "more than 100000 digits"),
        (format!("[0,1]\n{}", "9".repeat(17 << 20)), "line 2: the line is longer than 16 MiB"),
    ] {
        sandbox.write("f", contents);
        sandbox.fails(&["import", "f", "--into", "t"], expected);
    }
    sandbox.write("f", "curve,n\n[0,1],1\n[0,0],text\n[0,2]\n[0,3],3\n");
    let (_, listed) = sandbox.run(&["import", "f", "--into", "t", "--skip-bad"]);
    assert!(
        ["f line 3: the disc", "f line 4: expected", "skipped 2 bad"]
            .iter()
            .all(|it| listed.contains(it)),
        "{listed}"
    );
    assert_eq!(sandbox.rows("SELECT sum(n) FROM t"), ["4"]);
}
