//! Tests the crate against values from PARI/GP.
//!
//! The values are in `tests/reference`. If the folder `../shared/oracle` exists, its larger files
//! are read too.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use crate::pass::Method;
use crate::quantities::{
    AnalyticRank, Delta, LeadingCoefficient, RankBound, SmoothSeries, SplitKey, TraceList, zero_sum,
};
use crate::sums::{S0, S5, Sum};
use crate::vector::instruction_sets;
use crate::{
    Bound, Curve, Engine, Error, Integer, NoProgress, PointSearch, Prime, Quantity, Rational, ap,
};

/// One row of a CSV file, by column name.
pub(crate) struct Row(BTreeMap<String, String>);

impl Row {
    pub fn get<T: FromStr<Err: std::fmt::Debug>>(&self, column: &str) -> T {
        self.0[column].parse().unwrap()
    }
}

fn read(path: &Path) -> Vec<Row> {
    let mut reader = csv::Reader::from_path(path).unwrap();
    let rows: Vec<Row> = reader.deserialize().map(|row| Row(row.unwrap())).collect();
    assert!(!rows.is_empty());
    rows
}

/// Returns the rows of a file in `tests/reference`.
pub(crate) fn reference(name: &str) -> Vec<Row> {
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/reference").join(name))
}

/// Returns the rows of a file in `../shared/oracle`, or no rows if the file is not there.
pub(crate) fn shared(name: &str) -> Vec<Row> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/oracle").join(name);
    if path.exists() { read(&path) } else { Vec::new() }
}

fn reference_and_shared(name: &str) -> Vec<Row> {
    reference(name).into_iter().chain(shared(name)).collect()
}

fn curves(rows: &[Row]) -> Vec<Curve> {
    rows.iter().map(|row| row.get("curve")).collect()
}

impl Engine {
    fn evaluate_floats(
        &self,
        curves: &[Curve],
        quantities: &[&dyn Quantity],
        progress: &dyn crate::Progress,
    ) -> crate::Result<Vec<Vec<f64>>> {
        let columns = self.evaluate(curves, quantities, progress)?;
        Ok(columns.into_iter().map(crate::Column::into_floats).collect())
    }
}

fn engine(method: Method) -> Engine {
    let mut engine = Engine::new(0);
    engine.method = method;
    engine
}

#[test]
fn sums_from_tables_and_from_counting_agree_with_pari() {
    let rows = reference_and_shared("sums.csv");
    let mut bounds: Vec<Bound> =
        rows.iter().map(|row| Bound::new(row.get("bound")).unwrap()).collect();
    bounds.sort();
    bounds.dedup();
    let last = bounds[bounds.len() - 1];
    let sums = bounds.iter().flat_map(|&bound| [Sum::new(&S0, bound), Sum::new(&S5, bound)]);
    let sums = Vec::from_iter(sums);
    let traces = TraceList(last);
    let quantities: Vec<&dyn Quantity> =
        sums.iter().map(|sum| sum as _).chain([&traces as _]).collect();
    let [tables, counting] = [Method::Tables, Method::Counting].map(|method| {
        engine(method).evaluate_floats(&curves(&rows), &quantities, &NoProgress).unwrap()
    });
    assert!(tables == counting, "tables and counting differ in some bit");

    let traces = tables[quantities.len() - 1].chunks(last.prime_count());
    for (i, (row, traces)) in rows.iter().zip(traces).enumerate() {
        let bound = Bound::new(row.get("bound")).unwrap();
        let column = 2 * bounds.binary_search(&bound).unwrap();
        let checksum: i64 = bound.primes().zip(traces).map(|(p, &a)| i64::from(p) * a as i64).sum();
        assert_eq!(checksum, row.get::<i64>("sum_of_p_times_ap"), "{:?}", row.0);
        assert!((tables[column][i] - row.get::<f64>("s0")).abs() < 1e-9, "{:?}", row.0);
        assert!((tables[column + 1][i] - row.get::<f64>("s5")).abs() < 1e-9, "{:?}", row.0);
    }
}

#[test]
fn single_traces_agree_with_pari() {
    let rows = reference_and_shared("traces.csv");
    let curves = curves(&rows);
    let primes = rows.iter().map(|row| Prime::new(row.get("p")).unwrap());
    let traces = ap(&curves.iter().zip(primes).collect::<Vec<_>>(), &NoProgress).unwrap();
    for (row, trace) in rows.iter().zip(traces) {
        assert_eq!(trace, row.get::<i64>("ap"), "{:?}", row.0);
    }
}

#[test]
fn minimal_models_conductors_and_root_numbers_agree_with_pari() {
    for row in ["ranks.csv", "ranks_height_1e13.csv"]
        .into_iter()
        .flat_map(shared)
        .chain(reference_and_shared("ranks_height_1e17.csv"))
        .chain(reference_and_shared("local.csv"))
    {
        let curve: Curve = row.get("curve");
        let reduction = curve.reduction(&[], &NoProgress).unwrap();
        assert_eq!(reduction.conductor, row.get::<Integer>("conductor"), "{:?}", row.0);
        assert_eq!(reduction.root_number, row.get::<i8>("root_number"), "{:?}", row.0);
        if let Some(expected) = row.0.get("minimal_model") {
            assert_eq!(&curve.minimal_model(&[], &NoProgress).unwrap().to_string(), expected);
        }
        if row.0.contains_key("torsion_order") {
            assert_eq!(curve.torsion_order(), row.get::<u32>("torsion_order"), "{:?}", row.0);
        }
    }
}

#[test]
fn analytic_ranks_equal_ranks_from_descent() {
    let mut rows = reference_and_shared("high_ranks.csv");
    rows.retain(|row| row.get::<Integer>("conductor") < 10u64.pow(12));
    rows.extend(shared("ranks.csv").into_iter().chain(reference("leading.csv")));
    rows.extend(reference("twists.csv"));
    let ranks =
        Engine::new(0).evaluate_floats(&curves(&rows), &[&AnalyticRank], &NoProgress).unwrap();
    for (row, &rank) in rows.iter().zip(&ranks[0]) {
        assert_eq!(rank, row.get::<f64>("rank"), "{:?}", row.0);
    }
}

#[test]
fn leading_coefficients_are_right_to_their_last_digit() {
    let rows = reference("leading.csv");
    let values = Engine::new(0)
        .evaluate_floats(&curves(&rows), &[&LeadingCoefficient], &NoProgress)
        .unwrap();
    for (row, value) in rows.iter().zip(&values[0]) {
        let decimals = value.to_string().split_once('.').map_or(0, |(_, digits)| digits.len());
        assert!(decimals >= 4, "{value} for {:?}", row.0);
        let error = (value - row.get::<f64>("l_leading")).abs();
        assert!(error <= 0.1f64.powi(decimals as i32), "{value} for {:?}", row.0);
    }
}

#[test]
fn results_do_not_depend_on_threads_batch_method_or_instruction_set() {
    let mut rows = reference("local.csv");
    rows.retain(|row| row.get::<Integer>("conductor") < 300_000);
    let mut curves = curves(&rows);
    curves
        .extend((1..1200).map(|b| format!("[{},{}]", b % 7, b % 97 + 1).parse::<Curve>().unwrap()));
    let bound = Bound::new(9000).unwrap();
    let wanted: &[&dyn Quantity] =
        &[&Sum::new(&S0, bound), &Sum::new(&S5, bound), &SplitKey(7), &LeadingCoefficient];
    let expected = Engine::new(1 << 20).evaluate_floats(&curves, wanted, &NoProgress).unwrap();
    for (threads, arch) in (1..).zip(instruction_sets()) {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        for (method, count) in [(Method::Tables, curves.len()), (Method::Counting, 13)] {
            let mut engine = engine(method);
            engine.arch = arch;
            let values =
                pool.install(|| engine.evaluate_floats(&curves[..count], wanted, &NoProgress));
            for (values, expected) in values.unwrap().iter().zip(&expected) {
                assert!(values[..] == expected[..count], "{arch:?}, {method:?}");
            }
        }
    }
}

#[test]
fn a_discriminant_that_cannot_be_factored_needs_known_primes() {
    // Here a4 = 0, so 4·a4³ + 27·a6² is 27·a6², and a6 is a product of two primes of 40 digits.
    let [p, q] =
        [3u32, 7].map(|lead| (Integer::from(Integer::u_pow_u(10, 39)) * lead).next_prime());
    let curve: Curve = format!("[0,{}]", p.clone() * &q).parse().unwrap();
    assert!(matches!(curve.reduction(&[], &NoProgress), Err(Error::Unfactored { digits: 80, .. })));
    let conductor = curve.reduction(&[12_345.into(), p.clone()], &NoProgress).unwrap().conductor;
    assert!(conductor.is_divisible(&(p * q).square()));
}

/// The variable `MORDELL_INVARIANTS` may name another file, written by the function `invariants` in
/// `make.gp`.
#[test]
fn periods_tamagawa_numbers_and_small_points_agree_with_pari() {
    let more = std::env::var_os("MORDELL_INVARIANTS").map(|path| read(Path::new(&path)));
    for row in more.unwrap_or_else(|| reference("invariants.csv")) {
        let curve: Curve = row.get("curve");
        let tamagawa = curve.reduction(&[], &NoProgress).unwrap().tamagawa_product;
        assert_eq!(tamagawa, row.get::<Integer>("tamagawa_product"), "{:?}", row.0);
        assert_eq!(curve.torsion_order(), row.get::<u32>("torsion_order"), "{:?}", row.0);
        let period = curve.real_period(&[], &NoProgress).unwrap();
        assert!(
            (period / row.get::<f64>("real_period") - 1.0).abs() < 1e-12,
            "{period} {:?}",
            row.0
        );

        let points = curve.small_points(PointSearch::new(3000).unwrap(), &NoProgress).unwrap();
        let listed = points.to_string();
        let xs =
            listed.split('[').filter_map(|point| point.split(',').next()?.parse::<Rational>().ok());
        assert_eq!(
            (points.count(), xs.sum::<Rational>()),
            (row.get("points"), row.get("sum_of_x")),
            "{:?}",
            row.0
        );
        // Each point of order 2 that the search misses can lower the count of independent points by
        // one.
        let missed = row.get::<usize>("independent").checked_sub(points.independent());
        assert!(
            missed.is_some_and(|missed| missed <= curve.two_torsion_rank() as usize),
            "{:?}",
            row.0
        );
    }
}

#[test]
fn sums_over_smooth_numbers_equal_the_series_term_by_term() {
    for row in reference("l_sums.csv") {
        let wanted: &[&dyn Quantity] = &[&SmoothSeries(Bound::new(row.get("bound")).unwrap())];
        let values =
            Engine::new(0).evaluate_floats(&[row.get("curve")], wanted, &NoProgress).unwrap();
        for (r, value) in values[0].iter().enumerate() {
            let expected: f64 = row.get(&format!("r{r}"));
            assert!(
                (value - expected).abs() < 1e-6 + 1e-9 * expected.abs(),
                "{r}: {value} {:?}",
                row.0
            );
        }
    }
}

#[test]
fn smooth_sums_and_rank_bounds_do_not_depend_on_the_batch_or_the_method() {
    let curves = curves(&reference("leading.csv"));
    let wanted: &[&dyn Quantity] =
        &[&SmoothSeries(Bound::new(3000).unwrap()), &RankBound(Delta::new(1.2).unwrap())];
    let together = engine(Method::Tables).evaluate_floats(&curves, wanted, &NoProgress).unwrap();
    for (i, curve) in curves.chunks(1).enumerate() {
        let alone = engine(Method::Counting).evaluate_floats(curve, wanted, &NoProgress).unwrap();
        assert_eq!(alone, [&together[0][6 * i..][..6], &together[1][i..][..1]]);
    }
}

/// The reference sums stop at height 200. The zeros above that add less than 0.002/Δ².
#[test]
fn the_explicit_formula_gives_the_sum_over_the_zeros() {
    for row in reference("zeros.csv") {
        let curve: Curve = row.get("curve");
        let delta: f64 = row.get("delta");
        let sum = zero_sum(&curve, Delta::new(delta).unwrap());
        let tail = sum - row.get::<f64>("zero_sum");
        assert!((0.0..0.002 / delta.powi(2)).contains(&tail), "{sum} {:?}", row.0);
    }
}

#[test]
fn the_rank_bound_is_never_below_a_known_rank_and_is_mostly_sharp() {
    let mut rows = shared("ranks.csv").into_iter().step_by(50).collect::<Vec<_>>();
    rows.extend(reference("leading.csv").into_iter().chain(reference_and_shared("high_ranks.csv")));
    let wanted: &[&dyn Quantity] = &[&RankBound(Delta::new(2.0).unwrap())];
    let bounds =
        Engine::new(0).evaluate_floats(&curves(&rows), wanted, &NoProgress).unwrap().remove(0);
    let excess: Vec<f64> =
        rows.iter().zip(bounds).map(|(row, bound)| bound - row.get::<f64>("rank")).collect();
    assert!(excess.iter().all(|&excess| excess >= 0.0));
    assert!(excess.iter().filter(|&&excess| excess > 0.0).count() <= 2 + rows.len() / 100);
}
