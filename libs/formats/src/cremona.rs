//! Converts Cremona's tables, from ecdata's `allcurves` and `allgens` files or PARI's `elldata`, into
//! the rows of the tables `lmfdb` and `lmfdb_generators`.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use bytes::Bytes;
use mordell_arith::{Engine, Model, Progress, excerpt};
use rayon::prelude::*;

use crate::Source;
use crate::cremona_label::CONDUCTOR_LIMIT;
use crate::error::At;
use crate::listing::{Layout, Listing};
use crate::lists::Lists;
use crate::lmfdb_labels::{ListedCurve, lmfdb_labels};
use crate::records::{NamedCells, Record, Records};
use crate::text::Lines;
use crate::{Error, Result};

/// The web address of ecdata.
pub const ECDATA_URL: &str = "https://raw.githubusercontent.com/JohnCremona/ecdata/master";

/// The folders in which packages of PARI install elldata.
pub const ELLDATA_FOLDERS: [&str; 3] = [
    "/usr/share/pari/elldata",
    "/usr/local/share/pari/elldata",
    "/opt/homebrew/share/pari/elldata",
];

/// The number of conductors that one `allcurves` file covers.
const ECDATA_CONDUCTORS_PER_FILE: u64 = 10_000;

/// The number of conductors that one file of elldata covers.
const ELLDATA_CONDUCTORS_PER_FILE: u64 = 1000;

/// Returns the files of a source that hold conductors up to `max_conductor`, in order.
pub fn files(source: &Source, max_conductor: u64) -> Result<Vec<String>> {
    let Some(names) = source.list("allcurves")? else {
        let end = CONDUCTOR_LIMIT.min(max_conductor.saturating_add(1));
        let starts = (0..end).step_by(ECDATA_CONDUCTORS_PER_FILE as usize);
        return Ok(starts
            .map(|low| {
                let high = low + ECDATA_CONDUCTORS_PER_FILE - 1;
                format!("allcurves/allcurves.{low:05}-{high:05}")
            })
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
    let elldata = by_start(|name| {
        name.strip_prefix("ell")?.parse::<u64>().ok()?.checked_mul(ELLDATA_CONDUCTORS_PER_FILE)
    });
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

/// Returns the place and the contents of one of the [`files`]. In place of an `allcurves` file it
/// takes the `allgens` file of the same conductors if there is one, which also lists the generators.
pub async fn fetch(source: &Source, file: &str) -> Result<(String, Bytes)> {
    let fuller = file.replace("allcurves", "allgens");
    match source.get_if_present(&fuller).await? {
        Some(bytes) => Ok((source.place(&fuller), bytes)),
        None => Ok((source.place(file), source.get(file).await?)),
    }
}

/// Reads one file of any of these formats, and returns its rows of `lmfdb` and of `lmfdb_generators`,
/// in the LMFDB's order.
///
/// The conductor, the minimal model and the parity of the rank of each curve are checked. If the
/// file lists only some of the classes of a conductor, their curves get no LMFDB labels, because
/// the labels depend on all the classes.
pub fn read(
    place: &str,
    bytes: Bytes,
    max_conductor: u64,
    progress: &dyn Progress,
) -> Result<[RecordBatch; 2]> {
    let mut curves = listed_curves(place, bytes)?;
    if curves.is_empty() {
        return Err(Error::at(place, "the file lists no curve"));
    }
    curves.retain(|curve| curve.label.conductor <= max_conductor);
    let labels = lmfdb_labels(&mut curves, &Engine::new(0), progress).at(place)?;

    let invariants = curves.par_iter().map(|listed| {
        let reduction = listed.curve.reduction(&[], progress)?;
        let minimal = listed.curve.minimal_model(&[], progress)?;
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
        progress.check()?;
        Ok((
            reduction.root_number,
            listed.torsion_order.unwrap_or_else(|| listed.curve.torsion_order()),
        ))
    });
    let invariants = invariants.collect::<Result<Vec<_>>>()?;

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
        ("root_number", number(&|i| invariants[i].0.into())),
        ("torsion_order", number(&|i| invariants[i].1.into())),
    ];
    let generators = [
        columns[4].clone(),
        columns[3].clone(),
        ("generators", text(&|i| curves[i].generators.clone())),
    ];
    let batch = |columns: &[(&str, ArrayRef)]| {
        let nullable = columns.iter().map(|(name, column)| (name, Arc::clone(column), true));
        RecordBatch::try_from_iter_with_nullable(nullable).at(place)
    };
    Ok([batch(&columns)?, batch(&generators)?])
}

/// Reads the curves of a file with the same parsers as an import does.
fn listed_curves(place: &str, bytes: Bytes) -> Result<Vec<ListedCurve>> {
    let open = || Lines::new(place, Cursor::new(bytes.clone()));
    let start = open()?.start_of_content()?;
    let mut reader: Box<dyn Records> = match start.trim_start().starts_with('[') {
        true => Box::new(Lists::open(open()?, &start)?),
        false => {
            let layout =
                start.lines().next().and_then(Layout::of).filter(|it| *it == Layout::Allgens);
            Box::new(Listing::new(open()?, layout.unwrap_or(Layout::Cremona)))
        }
    };
    let records = reader.read_to_end()?;
    let names = reader.names();
    let curves = records.into_par_iter().map(|Record { line, cells, .. }| {
        let curve = cells.and_then(|cells| listed_curve(NamedCells { names, cells: &cells }));
        curve.at(format_args!("{place} line {line}"))
    });
    // Collecting in two steps reports the first bad line, whichever thread finds one first.
    curves.collect::<Vec<_>>().into_iter().collect()
}

/// Returns the curve in a row of ecdata's allcurves or allgens, or in an entry of elldata.
fn listed_curve(row: NamedCells) -> std::result::Result<ListedCurve, String> {
    let expected = || {
        let found = excerpt(&row.cells.join(" "));
        format!("expected conductor, class, number, curve, rank and torsion order: {found}")
    };
    let cell = |name| row.get(name).ok_or_else(expected);
    let (label, torsion_order) = if row.get("generators").is_some() {
        (cell("cremona_label")?.parse()?, None)
    } else if row.names.last().is_some_and(|name| name == "torsion_order") {
        let label = [cell("conductor")?, cell("class")?, cell("number")?].concat();
        (label.parse()?, Some(cell("torsion_order")?.parse().map_err(|_| expected())?))
    } else {
        return Err(expected());
    };
    let rank = cell("rank")?.parse().map_err(|_| expected())?;
    let model = cell("curve")?.parse::<Model>().map_err(|error| error.to_string())?;
    let curve = model.curve().map_err(|error| error.to_string())?;
    let generators = row.get("generators").map(Into::into);
    Ok(ListedCurve { label, model, curve, rank, torsion_order, generators })
}
