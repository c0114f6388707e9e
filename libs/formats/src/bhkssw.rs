//! Converts the files of Balakrishnan, Ho, Kaplan, Spicer, Stein and Weigandt, as the LMFDB serves
//! them, into the rows of the table `balakrishnan`.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use bytes::Bytes;
use mordell_arith::{HeightCurve, Model, excerpt};

use crate::Source;
use crate::error::At;
use crate::listing::{Layout, Listing};
use crate::records::{NamedCells, Record, Records};
use crate::text::Lines;
use crate::{Error, Result};

/// The height at which the authors stopped.
pub const MAX_HEIGHT: u64 = 26_998_673_868;

/// The number of heights that one file covers. File k has the heights in (k·10^7, (k + 1)·10^7].
const HEIGHTS_PER_FILE: u64 = 10_000_000;

/// A row of `balakrishnan`.
pub struct Row {
    /// The short model, and the conductor.
    pub member: HeightCurve,
    /// The reduced minimal model.
    pub curve: String,
    /// The rank, where it is known.
    pub rank: Option<u8>,
    /// The root number, 1 or −1, where it is known.
    pub root_number: Option<i8>,
}

/// Converts rows to a record batch, with `rank_source` as the source of each known rank.
pub fn batch(rows: &[Row], rank_source: &str) -> Result<RecordBatch> {
    let number = |cell: &dyn Fn(&Row) -> Option<i64>| -> ArrayRef {
        Arc::new(Int64Array::from_iter(rows.iter().map(cell)))
    };
    let columns = [
        (
            "curve",
            Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row.curve))) as ArrayRef,
        ),
        ("conductor", number(&|row| Some(row.member.conductor))),
        ("rank", number(&|row| row.rank.map(i64::from))),
        (
            "rank_source",
            Arc::new(StringArray::from_iter(
                rows.iter().map(|row| row.rank.and(Some(rank_source))),
            )),
        ),
        ("root_number", number(&|row| row.root_number.map(i64::from))),
        ("height", number(&|row| Some(row.member.height()))),
        ("a4", number(&|row| Some(row.member.a4))),
        ("a6", number(&|row| Some(row.member.a6))),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
        .at("balakrishnan")
}

/// Returns the files of a source that hold heights up to `max_height`, in order.
pub fn files(source: &Source, max_height: u64) -> Result<Vec<String>> {
    let wanted = ..max_height.div_ceil(HEIGHTS_PER_FILE);
    let Some(names) = source.list("")? else {
        return Ok((0..wanted.end.min(MAX_HEIGHT.div_ceil(HEIGHTS_PER_FILE)))
            .map(|k| format!("{k}.txt"))
            .collect());
    };
    let number =
        |name: &str| name.trim_end_matches(".gz").strip_suffix(".txt")?.parse::<u64>().ok();
    let files: BTreeMap<u64, &String> =
        names.iter().filter_map(|name| Some((number(name)?, name))).collect();
    match &names[..] {
        _ if !files.is_empty() => Ok(files.range(wanted).map(|(_, &name)| name.clone()).collect()),
        [name] if source.place(name) == source.place("") => Ok(names.clone()),
        _ => Err(Error::at(source.place(""), "found no file like 0.txt")),
    }
}

/// Reads one file, and returns the rows within the limits on conductor and height. Their heights
/// and minimal models are checked.
pub fn read(place: &str, bytes: Bytes, max_conductor: u64, max_height: u64) -> Result<Vec<Row>> {
    let mut reader = Listing::new(Lines::new(place, Cursor::new(bytes))?, Layout::Bhkssw('|'));
    let mut rows = Vec::new();
    let mut is_empty = true;
    while let Some(Record { line, cells, .. }) = reader.next()? {
        is_empty = false;
        let found = cells.and_then(|cells| {
            parse_row(
                NamedCells { names: reader.names(), cells: &cells },
                max_conductor,
                max_height,
            )
        });
        rows.extend(found.at(format_args!("{place} line {line}"))?);
    }
    if is_empty { Err(Error::at(place, "the file lists no curve")) } else { Ok(rows) }
}

/// Checks one line, and returns its row unless it lies outside the limits.
fn parse_row(
    cells: NamedCells,
    max_conductor: u64,
    max_height: u64,
) -> std::result::Result<Option<Row>, String> {
    let cell = |name| cells.get(name).unwrap_or_default().trim();
    let optional = |name, range: RangeInclusive<i64>| match cell(name) {
        "" => Ok(None),
        text => text.parse().ok().filter(|n| range.contains(n)).map(Some).ok_or_else(|| {
            let (least, most) = range.into_inner();
            format!("{name} must be an integer from {least} to {most}, found {}", excerpt(text))
        }),
    };
    let required = |name, range| optional(name, range)?.ok_or_else(|| format!("{name} is missing"));
    let height = required("height", 1..=i64::MAX)?;
    let conductor = required("conductor", 11..=i64::MAX)?;
    if height as u64 > max_height || conductor as u64 > max_conductor {
        return Ok(None);
    }
    let member = HeightCurve {
        a4: required("a4", -1_000_000..=1_000_000)?,
        a6: required("a6", -500_000_000..=500_000_000)?,
        conductor,
    };
    let curve = cell("curve").parse::<Model>().map_err(|error| error.to_string())?.to_string();
    if member.height() != height
        || member.curve().map_err(|error| error.to_string())?.to_string() != curve
    {
        return Err(format!(
            "the height, the minimal model {curve} and the short model do not belong together"
        ));
    }
    let root_number = match cell("root_number") {
        "" => None,
        text => Some(
            text.parse()
                .ok()
                .filter(|sign| [1, -1].contains(sign))
                .ok_or_else(|| format!("root_number must be 1 or -1, found {}", excerpt(text)))?,
        ),
    };
    let rank = optional("rank", 0..=99)?.map(|rank| rank as u8);
    Ok(Some(Row { member, curve, rank, root_number }))
}
