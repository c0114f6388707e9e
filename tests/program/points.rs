//! Compares the functions on points, twists and isogenies with PARI, and with Cremona's tables.

use crate::harness::{Sandbox, count_from, installed, reference, shared, tool};

/// Conditions that hold in each row of a file written by `write_page` in `page.gp`.
const PAGE: [&str; 14] = [
    "array_to_string(ainvs(e), ';') = ainvs",
    "c4(e) = c4::TEXT AND c6(e) = c6::TEXT",
    "array_to_string(bad_primes(e), ';') = bad_primes",
    "array_to_string(torsion_structure(e), ';') = coalesce(torsion_structure, '')",
    "torsion_points(e) = torsion_points",
    "cm_discriminant(e) = cm",
    "abs(faltings_height(e) - faltings::DOUBLE) < 1e-12",
    "array_to_string(anlist(e, 50), ';') = anlist",
    "quadratic_twist(e, d) = twist",
    "conductor_text(minimal_twist(e)) = least_conductor",
    "abs(discriminant(minimal_twist(e))) <= abs(discriminant(least_twist))",
    "minimal_twist(e) = minimal_twist(least_twist)",
    "minimal_twist(e) = minimal_twist(twist)",
    "array_to_string(isogenous_curves(e), ';') = class",
];

/// Conditions that hold in each row of a file written by `write_points` in `page.gp`.
const POINTS: [&str; 8] = [
    "add_points(e, p, q) = sum",
    "multiply_point(e, n, p) = multiple",
    "map_point(e, minimal, p) = moved AND map_point(minimal, e, moved) = p",
    "abs(canonical_height(e, p) - height::DOUBLE) <= 1e-12 * height::DOUBLE",
    "abs(canonical_height(e, multiple) - n * n * height::DOUBLE) <= 1e-12 * n * n * height::DOUBLE",
    "abs(regulator(e, [p, q]) - regulator::DOUBLE) <= 1e-11 * regulator::DOUBLE",
    "points_rank(e, [p, q, sum, multiple]) = rank",
    "CASE WHEN rank = 2 AND length(minimal) < 60
        THEN abs(regulator(e, saturate(e, [p, q], 20)) / regulator(e, saturate(e,
        [multiply_point(e, 3, sum), multiply_point(e, 2, q)], 20)) - 1) < 1e-10 ELSE true END",
];

/// Imports a file as the table `t`, and asserts that each condition holds in all its rows.
fn check(file: &str, conditions: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    // The column `e` keeps each model as PARI wrote it.
    sandbox.rows(&format!("CREATE TABLE t AS SELECT curve AS e, * FROM read_curves('{file}')"));
    assert_eq!(sandbox.rows("SELECT count(*) > 100 FROM t"), ["true"]);
    for condition in conditions {
        let wrong =
            sandbox.rows(&format!("SELECT e FROM t WHERE ({condition}) IS NOT TRUE LIMIT 3"));
        assert!(wrong.is_empty(), "{condition} fails for {wrong:?}");
    }
    sandbox
}

fn check_page(file: &str) {
    let differing = check(file, &PAGE).rows(
        "SELECT e FROM (SELECT DISTINCT e, local_data FROM t) u,
            (SELECT e AS f, unnest(local_data(e)) AS d FROM (SELECT DISTINCT e FROM t)) WHERE e = f
        GROUP BY e, local_data
        HAVING local_data <> string_agg(concat_ws(' ', d['p'], d['kodaira'], d['conductor_exponent'],
            d['tamagawa'], d['reduction'], d['root_number']), ';' ORDER BY d['p']::DOUBLE)",
    );
    assert!(differing.is_empty(), "{differing:?}");
}

#[test]
fn invariants_twists_and_isogenies_agree_with_pari() {
    check_page(&reference("page.csv"));
}

#[test]
fn sums_heights_and_regulators_agree_with_pari() {
    check(&reference("points.csv"), &POINTS);
}

/// `MORDELL_POINTS` sets the number of random curves.
#[test]
fn more_curves_and_seeded_random_points_agree_with_pari() {
    let Some(gp) = tool("gp") else { return };
    let sandbox = Sandbox::new();
    let file = shared("oracle/local.csv").unwrap_or_else(|| reference("local.csv"));
    let curves = sandbox.rows(&format!("SELECT curve FROM read_curves('{file}')")).join(",");
    let script = format!(
        "read(\"{}\"); setrand(3); curves = [{curves}];
        write_page(\"page.csv\", curves); write_points(\"points.csv\", curves, {}); quit",
        reference("page.gp"),
        count_from("MORDELL_POINTS", 100)
    );
    sandbox.write("more.gp", script);
    assert!(sandbox.program(&gp).args(["-qf", "-s", "1G", "more.gp"]).status().unwrap().success());
    check_page(&sandbox.path("page.csv").display().to_string());
    check(&sandbox.path("points.csv").display().to_string(), &POINTS);
}

#[test]
fn elkies_points_have_rank_28_and_the_known_regulator() {
    let Some(file) = shared("oracle/rank28.csv") else { return };
    let sandbox = Sandbox::new();
    sandbox.rows(&format!(
        "CREATE TABLE t AS SELECT curve, regulator::DOUBLE AS known, points,
            array_agg(CASE WHEN i % 5 = 0 THEN multiply_point(curve, 2, p) ELSE p END) AS doubled
        FROM (SELECT *, row_number() OVER () AS i FROM (
            SELECT *, '[' || unnest(string_to_array(btrim(points, '[]'), '],[')) || ']' AS p
            FROM read_curves('{file}')))
        GROUP BY ALL"
    ));
    let found = sandbox.rows(
        "SELECT points_rank(curve, points), points_rank(curve, doubled),
            abs(regulator(curve, points) / known - 1) < 1e-11,
            abs(regulator(curve, doubled) / known / 4^5 - 1) < 1e-11,
            abs(regulator(curve, saturate(curve, doubled, 50))
                / regulator(curve, saturate(curve, points, 50)) - 1) < 1e-11
        FROM t",
    );
    assert_eq!(found, ["28 28 true true true"]);
}

/// Cremona's generators are saturated, so that the formula of Birch and Swinnerton-Dyer gives a square.
#[test]
fn the_stored_generators_give_a_square_sha_and_survive_saturation() {
    let Some(elldata) = installed("/usr/share/pari/elldata") else { return };
    let sandbox = Sandbox::new();
    sandbox.run(&["load", "lmfdb", "--from", &elldata, "--max-conductor", "999"]);
    let summary = sandbox.rows(
        "SELECT count(*), count(*) FILTER (WHERE abs(sha_an - round(sqrt(sha_an))^2) < 1e-6), max(sha)
        FROM lmfdb_details",
    );
    assert_eq!(summary, ["5113 5113 49"]);
    let wrong_classes = "SELECT count(*) FROM lmfdb JOIN (
            SELECT isogeny_class, array_agg(curve ORDER BY lmfdb_number) AS curves
            FROM (SELECT lmfdb_iso AS isogeny_class, curve, lmfdb_number FROM lmfdb_details) GROUP BY 1
        ) classes USING (isogeny_class) WHERE isogenous_curves(curve) <> curves";
    assert_eq!(sandbox.rows(wrong_classes), ["0"]);
    let unsaturated = "SELECT count(*) FROM lmfdb_details, (VALUES (2), (3), (10), (13)) v(n)
        WHERE rank = 1 AND conductor < 400 AND abs(regulator(curve, saturate(curve,
            [multiply_point(curve, n, substr(gens, 2, length(gens) - 2))], 20)) / regulator - 1) > 1e-10";
    assert_eq!(sandbox.rows(unsaturated), ["0"]);

    // These values are those of the LMFDB's page for 389.a1.
    let page = "SELECT iso_nlabel, lmfdb_number, clabel, discriminant, jinv, cm, class_size,
            round(regulator, 10), round(real_period, 10), round(special_value, 8), sha
        FROM lmfdb_details WHERE label = '389.a1'";
    let expected = "0 1 389a1 389 1404928/389 0 1 0.1524601779 4.9804251217 0.7593165 1";
    assert_eq!(sandbox.rows(page), [expected]);
}

#[test]
fn functions_take_labels_and_a_materialized_view_learns_that_it_reads_them() {
    let sandbox = Sandbox::new();
    let file = reference("allcurves.00000-09999");
    sandbox.fails(&["-c", "SELECT try(s0('11.a1', 10))"], "the label 11.a1 needs the table lmfdb");
    let load = || sandbox.run(&["load", "lmfdb", "--from", &file, "--max-conductor", "100"]);
    load();
    assert_eq!(
        sandbox.rows(
            "SELECT s0('37.a1', 100) = s0('[0,0,1,-1,0]', 100), j_invariant('37a1'), ap('37.a1', 2),
                map_point('37.a1', '[-16,16]', '[0,0]'), try(conductor('37.z9')), lmfdb_generators('37a1')"
        ),
        ["true 110592/37 -2 [0,4]  "]
    );
    assert_eq!(sandbox.rows("SELECT bool_and(analytic_rank(label) = rank) FROM lmfdb"), ["true"]);
    sandbox.fails(&["-c", "SELECT aplist('37.z9', 10)"], "no curve in lmfdb has the label 37.z9");

    sandbox.run(&[
        "-c",
        "CREATE TABLE labels AS SELECT '11.a1' AS c; CREATE TABLE equations AS SELECT '[0,1]' AS c;
        CREATE MATERIALIZED VIEW of_labels AS SELECT s0(c, 100) FROM labels;
        CREATE MATERIALIZED VIEW of_equations AS SELECT s0(c, 100) FROM equations;
        INSERT INTO labels VALUES ('[0,2]'); REFRESH MATERIALIZED VIEW of_labels",
    ]);
    let stale = || sandbox.rows("SELECT name FROM system.materialized_views WHERE is_stale");
    assert!(stale().is_empty());
    load();
    assert_eq!(stale(), ["of_labels"]);
}

#[test]
fn a_load_takes_generators_from_allgens_and_keeps_a_users_table_of_that_name() {
    let sandbox = Sandbox::new();
    sandbox.write("ecdata/allcurves/allcurves.00000-09999", "37 a 1 [0,0,1,-1,0] 1 1\n");
    sandbox.write("ecdata/allgens/allgens.00000-09999", "37 a 1 [0,0,1,-1,0] 1 [] [0:0:1]\n");
    sandbox.run(&["load", "lmfdb", "--from", "ecdata"]);
    let generators = "SELECT gens, lmfdb_generators('[-16,16]') FROM lmfdb_details";
    assert_eq!(sandbox.rows(generators), ["[[0,0]] [[0,4]]"]);

    sandbox.run(&["-c", "CREATE OR REPLACE TABLE lmfdb_generators AS SELECT 7 AS mine"]);
    let (_, warnings) = sandbox.run(&["load", "lmfdb", "--from", "ecdata"]);
    assert!(warnings.contains("no generators are stored"), "{warnings}");
    assert_eq!(sandbox.rows("SELECT * FROM lmfdb_generators"), ["7"]);
}
