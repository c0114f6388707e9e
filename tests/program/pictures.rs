//! Tests the table function `plot`.

use std::fs;

use crate::harness::Sandbox;

const GRID: &str =
    "CREATE TABLE grid AS SELECT x, y, (y >= 20)::INT AS rank FROM range(40) a(x), range(40) b(y)";

#[test]
fn a_models_regions_lie_under_the_points() {
    let sandbox = Sandbox::new();
    sandbox.rows(GRID);
    sandbox.rows("SELECT * FROM train('m', 'grid', kind => 'rectangles', features => ['y'], validation => 0)");
    let plot = "SELECT * FROM plot('new/a.svg', 'grid', x => 'nullif(x, 0)', y => 'y', color => 'rank', model => 'm', title => '<b>')";
    sandbox.rows(&format!("EXPLAIN {plot}"));
    assert!(!sandbox.path("new").exists());
    assert_eq!(sandbox.rows(plot), ["new/a.svg 1560"]);
    // The plot area runs from pixel 40 down to pixel 424, and rank 0 fills its lower half.
    let svg = fs::read_to_string(sandbox.path("new/a.svg")).unwrap();
    for expected in ["d=\"M78 232h540v2", "d=\"M78 40h540v2", ">&lt;b&gt;<", ">nullif(x, 0)<"] {
        assert!(svg.contains(expected), "{expected}");
    }
}

#[test]
fn a_plot_that_fails_says_why_and_keeps_the_old_file() {
    let sandbox = Sandbox::new();
    sandbox.rows(GRID);
    sandbox.rows("SELECT * FROM train('m', 'grid', kind => 'rectangles', features => ['y'])");
    sandbox.write("a.png", "old");
    for (arguments, expected) in [
        ("'a.jpg', 'grid', x => 'x', y => 'y'", "must end in .svg, .png or .pdf"),
        ("'a.png', 'grid', x => 'x'", "needs y"),
        ("'a.png', 'grid', x => 'x', y => 'y', bins => 3", "takes no bins"),
        ("'a.png', 'grid', x => 'x', y => 'ln(y)'", "y gave -inf"),
        ("'a.png', 'grid', x => 'x', y => 'y::TEXT'", "y must be a number"),
        (
            "'a.png', 'grid', x => 'x', y => 'y', color => 'x'",
            "color has more than 8 different values",
        ),
        ("'a.png', 'grid', x => 'x', y => 'rank', model => 'm'", "neither x nor y is a feature"),
        (
            "'a.png', (SELECT * FROM grid WHERE x < 0), kind => 'histogram', x => 'x'",
            "no rows to plot",
        ),
        (
            "'a.png', 'grid', x => 'x', y => 'y', y_scale => 'log'",
            "y gave 0, which a logarithmic axis",
        ),
        (
            "'a.png', 'grid', x => 'x', y => 'y', x_limits => [3, 1]",
            "two finite numbers in increasing order",
        ),
        ("'a.png', 'grid', x => 'x', y => 'y', width => 10", "width must be from 200 to 4000"),
        ("'a.png', 'grid', x => 'x', y => 'y', error => '-1'", "must be at least 0"),
        ("'a.png', 'grid', kind => 'bar', x => 'x', y => 'y'", "several rows belong to the bar"),
        (
            "'a.png', 'grid', kind => 'heatmap', x => 'x', y => 'y', color => '1', x_scale => 'log'",
            "x has categories",
        ),
        ("'a.png/b.png', 'grid', x => 'x', y => 'y'", "cannot write a.png/b.png"),
    ] {
        sandbox.fails(&["-c", &format!("SELECT * FROM plot({arguments})")], expected);
    }
    assert_eq!(fs::read(sandbox.path("a.png")).unwrap(), b"old");
    sandbox
        .rows("SELECT * FROM plot('a.png', (SELECT 1 AS x), kind => 'line', x => 'x', y => 'x')");
    assert!(fs::read(sandbox.path("a.png")).unwrap().starts_with(b"\x89PNG"));
}

#[test]
fn categories_are_named_in_their_order_and_a_pdf_has_the_size_of_its_figure() {
    let sandbox = Sandbox::new();
    let plot = |path: &str| {
        format!(
            "SELECT * FROM plot('{path}', (SELECT * FROM (VALUES ('one', 3), ('two', 1), ('数', 2)) v(name, n)),
                kind => 'bar', x => 'name', y => 'n', error => 'n / 4.0', order_by => 'n', width => 400, height => 300)"
        )
    };
    let (_, notes) = sandbox.run(&["-c", &plot("a.svg")]);
    assert!(notes.contains("the font of a.svg lacks '数' (U+6570)"), "{notes}");
    let svg = fs::read_to_string(sandbox.path("a.svg")).unwrap();
    assert!([">two<", ">数<", ">one<"].map(|name| svg.find(name).unwrap()).is_sorted());

    sandbox.rows(&plot("a.pdf"));
    let pdf = String::from_utf8_lossy(&fs::read(sandbox.path("a.pdf")).unwrap()).into_owned();
    // A point is 1/72 inch, and a pixel 1/96.
    assert!(
        pdf.starts_with("%PDF")
            && pdf.contains("/MediaBox [0 0 300 225]")
            && pdf.contains("DejaVuSans")
    );
}
