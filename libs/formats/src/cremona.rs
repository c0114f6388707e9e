//! Cremona's tables, as ecdata's `allcurves` files or PARI's `elldata`, made into the table `lmfdb`.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use mordell_arith::{Engine, Model, Watch, excerpt};
use rayon::prelude::*;

use crate::Source;
use crate::error::At;
use crate::lmfdb_labels::{Listed, lmfdb_labels};
use crate::text::Lines;
use crate::{Error, Result};

/// The public home of ecdata.
pub const ECDATA_URL: &str = "https://raw.githubusercontent.com/JohnCremona/ecdata/master";

/// Where packages of PARI put elldata.
pub const ELLDATA_FOLDERS: [&str; 3] = [
    "/usr/share/pari/elldata",
    "/usr/local/share/pari/elldata",
    "/opt/homebrew/share/pari/elldata",
];

/// The tables are complete below this conductor, and end there.
const END: u64 = 500_000;

/// The files of a source that hold conductors up to `max_conductor`, in order.
pub fn files(source: &Source, max_conductor: u64) -> Result<Vec<String>> {
    let Some(names) = source.list("allcurves")? else {
        let starts = (0..END.min(max_conductor.saturating_add(1))).step_by(10_000);
        return Ok(starts
            .map(|low| format!("allcurves/allcurves.{low:05}-{:05}", low + 9_999))
            .collect());
    };
    let by_start = |start: fn(&str) -> Option<u64>| -> BTreeMap<u64, &String> {
        names
            .iter()
            .filter_map(|name| {
                Some((start(name.rsplit('/').next()?.trim_end_matches(".gz"))?, name))
            })
            .collect()
    };
    let ecdata = by_start(|name| {
        let (low, high) = name.strip_prefix("allcurves.")?.split_once('-')?;
        high.parse::<u64>().and(low.parse()).ok()
    });
    let elldata = by_start(|name| name.strip_prefix("ell")?.parse::<u64>().ok()?.checked_mul(1000));
    match (if ecdata.is_empty() { elldata } else { ecdata }, &names[..]) {
        (files, _) if !files.is_empty() => {
            Ok(files.range(..=max_conductor).map(|(_, &name)| name.clone()).collect())
        }
        (_, [name]) if source.place(name) == source.place("") => Ok(names.clone()),
        _ => {
            Err(Error::at(source.place(""), "found no file like allcurves.00000-09999 or ell0.gz"))
        }
    }
}

/// The rows of `lmfdb` in one file of either format, in the LMFDB's order.
///
/// The conductors are checked. A conductor whose classes the file lists only in part gets no LMFDB
/// labels, since those depend on all of them.
pub fn read(
    place: &str,
    bytes: &[u8],
    max_conductor: u64,
    watch: &dyn Watch,
) -> Result<RecordBatch> {
    let (mut lines, mut curves) = (Lines::new(place, bytes)?, Vec::new());
    while let Some(line) = lines.read_content()? {
        let found = if line.trim_start().starts_with('[') {
            elldata(&line)
        } else {
            allcurves(&line).map(|curve| vec![curve])
        };
        curves.extend(found.map_err(|cause| lines.fault(cause))?);
    }
    if curves.is_empty() {
        return Err(Error::at(place, "the file lists no curve"));
    }
    curves.retain(|curve| curve.label.conductor <= max_conductor);
    let labels = lmfdb_labels(&mut curves, &Engine::new(0), watch).at(place)?;

    let facts = curves.par_iter().map(|listed| {
        let reduction = listed.curve.reduction(&[], watch)?;
        let minimal = listed.curve.minimal_model(&[], watch)?;
        let fault =
            |cause: String| Err(Error::at(format!("{place}, curve {}", listed.label), cause));
        if reduction.conductor != listed.label.conductor {
            return fault(format!("{} has conductor {}", listed.model, reduction.conductor));
        } else if minimal != listed.model {
            return fault(format!(
                "{} is not the reduced minimal model, which is {minimal}",
                listed.model
            ));
        } else if (reduction.root_number < 0) != (listed.rank % 2 == 1) {
            return fault(format!(
                "rank {} does not fit the root number {}",
                listed.rank, reduction.root_number
            ));
        }
        watch.check()?;
        Ok((
            reduction.root_number,
            listed.torsion_order.unwrap_or_else(|| listed.curve.torsion_order()),
        ))
    });
    let facts = facts.collect::<Result<Vec<_>>>()?;

    let text = |cell: &(dyn Fn(usize) -> Option<String> + Sync)| -> ArrayRef {
        Arc::new(StringArray::from(
            labels.par_iter().map(|label| label.row).map(cell).collect::<Vec<_>>(),
        ))
    };
    let number = |cell: &dyn Fn(usize) -> i64| -> ArrayRef {
        Arc::new(Int64Array::from_iter_values(labels.iter().map(|label| cell(label.row))))
    };
    let classes = labels.iter().map(|label| label.class.as_ref());
    let names =
        labels.iter().map(|label| Some(format!("{}{}", label.class.as_ref()?, label.number)));
    let columns = [
        ("label", Arc::new(StringArray::from_iter(names)) as ArrayRef),
        ("cremona_label", text(&|i| Some(curves[i].label.to_string()))),
        ("isogeny_class", Arc::new(StringArray::from_iter(classes))),
        ("curve", text(&|i| Some(curves[i].model.to_string()))),
        ("conductor", number(&|i| curves[i].label.conductor as i64)),
        ("rank", number(&|i| curves[i].rank.into())),
        ("rank_source", text(&|_| Some("cremona".into()))),
        ("root_number", number(&|i| facts[i].0.into())),
        ("torsion_order", number(&|i| facts[i].1.into())),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
        .at(place)
}

type Parsed<T> = std::result::Result<T, String>;

fn listed(label: &str, model: &str, rank: u8, torsion_order: Option<u32>) -> Parsed<Listed> {
    let label = label.parse()?;
    let model: Model = model.parse().map_err(|error| format!("{error}"))?;
    let curve = model.curve().map_err(|error| error.to_string())?;
    Ok(Listed { label, model, curve, rank, torsion_order })
}

/// `11 a 1 [0,-1,1,-10,-20] 0 5`
fn allcurves(line: &str) -> Parsed<Listed> {
    let parts = || {
        let (start, end) = (line.find('[')?, line.find(']')? + 1);
        let (label, numbers): (Vec<_>, Vec<_>) =
            (line[..start].split_whitespace().collect(), line[end..].split_whitespace().collect());
        let ([_, _, _], [rank, torsion]) = (&label[..], &numbers[..]) else { return None };
        Some((label.concat(), line.get(start..end)?, rank.parse().ok()?, torsion.parse().ok()?))
    };
    let expected = || {
        format!(
            "expected conductor, class, number, curve, rank and torsion order: {}",
            excerpt(line)
        )
    };
    let (label, model, rank, torsion_order) = parts().ok_or_else(expected)?;
    listed(&label, model, rank, Some(torsion_order))
}

/// `[[11,["11a1",[0,-1,1,-10,-20],[]],…],…]`, where the last list holds the generators.
fn elldata(line: &str) -> Parsed<Vec<Listed>> {
    if line.matches('[').count() != line.matches(']').count() {
        return Err("the brackets do not close, so the file may be cut short".into());
    }
    let pieces: Vec<&str> = line.split('"').skip(1).collect();
    let entry = |pieces: &[&str]| {
        let parts = || {
            let rest = pieces.get(1)?.trim_start().strip_prefix(',')?;
            let (model, rest) = rest.split_at(rest.find(']')? + 1);
            let mut depth = 0;
            let depths = rest.bytes().filter(|byte| matches!(byte, b'[' | b']')).map(|byte| {
                depth += if byte == b'[' { 1 } else { -1 };
                depth
            });
            let points = depths.take_while(|&depth| depth > 0).filter(|&depth| depth == 2).count();
            Some((model, points.try_into().ok()?))
        };
        let expected =
            || format!("expected a label, a curve and its generators at {}", excerpt(pieces[0]));
        let (model, rank) = parts().ok_or_else(expected)?;
        listed(pieces[0], model, rank, None)
    };
    pieces.par_chunks(2).map(entry).collect()
}
