//! Computes the LMFDB's labels of curves, by sorting the curves in the order that defines the
//! labels.

use mordell_arith::quantities::TraceList;
use mordell_arith::{Bound, Curve, Engine, Model, Progress, Quantity};

use crate::cremona_label::{CremonaLabel, class_code};
use crate::{Error, Result};

/// A curve as a file lists it.
pub(crate) struct ListedCurve {
    pub label: CremonaLabel,
    pub model: Model,
    pub curve: Curve,
    pub rank: u8,
    pub torsion_order: Option<u32>,
    /// The generators modulo torsion, as the file writes them.
    pub generators: Option<String>,
}

/// The LMFDB's label of one listed curve.
pub(crate) struct LmfdbLabel {
    /// The index of the curve in the list.
    pub row: usize,
    /// The label of the isogeny class, such as `990.i`, or `None` if the list has gaps at this
    /// conductor.
    pub class: Option<String>,
    pub number: usize,
}

/// Sorts `curves` by Cremona's labels, and returns the LMFDB's labels in their own order.
///
/// The LMFDB sorts a conductor's classes by (a_2, a_3, a_5, …), and a class's curves by their
/// reduced coefficients.
pub(crate) fn lmfdb_labels(
    curves: &mut [ListedCurve],
    engine: &Engine,
    progress: &dyn Progress,
) -> Result<Vec<LmfdbLabel>> {
    curves.sort_by_key(|curve| curve.label);
    if let Some(pair) = curves.windows(2).find(|pair| pair[0].label == pair[1].label) {
        return Err(Error::at(pair[0].label, "this label is listed twice"));
    }
    let rows: Vec<usize> = (0..curves.len()).collect();
    let label = |row: usize| curves[row].label;
    let classes = rows.chunk_by(|&a, &b| {
        (label(a).conductor, label(a).class) == (label(b).conductor, label(b).class)
    });
    let classes: Vec<&[usize]> = classes.collect();
    let order = order_by_traces(
        &classes.iter().map(|class| &curves[class[0]]).collect::<Vec<_>>(),
        engine,
        progress,
    )?;

    let mut labels = Vec::with_capacity(curves.len());
    for same_conductor in
        order.chunk_by(|&a, &b| label(classes[a][0]).conductor == label(classes[b][0]).conductor)
    {
        let has_no_gaps = |&class: &usize| {
            let first = label(classes[class][0]);
            let last = label(classes[class][classes[class].len() - 1]);
            last.class < same_conductor.len()
                && (first.number, last.number) == (1, classes[class].len())
        };
        let is_complete = same_conductor.iter().all(has_no_gaps);
        for (index, &class) in same_conductor.iter().enumerate() {
            let mut members = classes[class].to_vec();
            members.sort_by_key(|&row| &curves[row].model);
            let class = is_complete
                .then(|| format!("{}.{}", label(members[0]).conductor, class_code(index)));
            labels.extend((1..).zip(members).map(|(number, row)| LmfdbLabel {
                row,
                class: class.clone(),
                number,
            }));
        }
    }
    Ok(labels)
}

/// Returns the indices of isogeny classes, sorted by conductor and then by traces. Each class is
/// given by one of its curves.
fn order_by_traces(
    classes: &[&ListedCurve],
    engine: &Engine,
    progress: &dyn Progress,
) -> Result<Vec<usize>> {
    let curves: Vec<Curve> = classes.iter().map(|class| class.curve.clone()).collect();
    let mut order: Vec<usize> = (0..classes.len()).collect();
    let mut tie = [0, 0];
    for bound in [100, 1000] {
        let traces = TraceList(Bound::new(bound)?);
        let values = engine.floats(&curves, &traces, progress)?;
        let values: Vec<i16> = values.into_iter().map(|a| a as i16).collect();
        let lists: Vec<&[i16]> = values.chunks(traces.width()).collect();
        let key = |i: usize| (classes[i].label.conductor, lists[i]);
        order.sort_by_key(|&i| key(i));
        match order.windows(2).find(|pair| key(pair[0]) == key(pair[1])) {
            Some(pair) => tie = [pair[0], pair[1]],
            None => return Ok(order),
        }
    }
    let [first, second] = tie.map(|i| classes[i].label);
    Err(Error::at(
        first,
        format!("it has the traces of {second}, which is listed as another class"),
    ))
}
