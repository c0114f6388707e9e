//! Reads a file in any format as typed rows. Unless it is read as a plain table, it gets a checked
//! column `curve`.
//!
//! The file is read twice: once to check it and infer the types of its columns, and once to return
//! its rows.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch, StringArray, new_null_array};
use arrow::compute::filter;
use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use mordell_arith::Progress;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::file::metadata::ParquetMetaData;
use rayon::prelude::*;

use crate::columns::{TypeGuess, cast, cast_exactly, common_type, prepare_for_cast};
use crate::csv_table::CsvTable;
use crate::detection;
use crate::equation::Equation;
use crate::error::At;
use crate::lists::Lists;
use crate::options::{ReadOptions, TableFormat};
use crate::records::{MAX_COLUMNS, Record, Records};
use crate::text::Lines;
use crate::totals::{Totals, check_label};
use crate::{CallbackError, Error, Result};

/// The largest number of rows in a batch.
const BATCH_ROWS: usize = 8192;

/// The approximate size in memory at which a batch ends.
const BATCH_BYTES: usize = 1 << 24;

/// The assumed size of a cell of a Parquet file, from which the rows of a batch are estimated.
const PARQUET_CELL_BYTES: usize = 32;

/// The approximate size of an entry in an Arrow column of text, which even a missing cell takes.
const COLUMN_ENTRY_BYTES: usize = 8;

/// The size of a `String`, without its text.
const STRING_BYTES: usize = 24;

/// A callback that receives the error of each bad row. If it returns `Ok`, the row is skipped and
/// the reading continues.
pub type BadRowHandler<'a> = &'a mut dyn FnMut(Error) -> Result<()>;

/// A callback that returns the columns of a Parquet file, given its footer, its Arrow schema and
/// its name.
///
/// The caller supplies it, because the caller can tell from the footer whether the file has exact
/// numbers.
pub type ParquetFields =
    fn(&ParquetMetaData, &Schema, &str) -> std::result::Result<Fields, CallbackError>;

/// A file of curves, or a plain table, that has been checked. The columns other than `curve` are
/// kept, with their names in lower case.
#[derive(Debug)]
pub struct CurveFile {
    path: PathBuf,
    options: ReadOptions,
    parquet_fields: ParquetFields,
    fields: Vec<Field>,
    rows: u64,
    bad_rows: u64,
}

/// The rows of a file, a batch at a time.
pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl CurveFile {
    /// Detects the format of a file, and reads it to the end to check its rows and infer its types.
    pub fn open(
        path: &Path,
        options: &ReadOptions,
        parquet_fields: ParquetFields,
        on_bad: BadRowHandler,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut reader = Reader::open(path, options, parquet_fields)?;
        let mut guesses = Vec::<TypeGuess>::new();
        let mut totals = Totals::default();
        let mut rows = 0;
        let mut bad_rows = 0;
        let mut on_bad = |fault| on_bad(fault).map(|()| bad_rows += 1);
        while let Some(columns) = reader.next(&mut on_bad)? {
            progress.check()?;
            rows += columns[0].len() as u64;
            guesses.resize(columns.len(), TypeGuess::default());
            if let RowSource::Text(_) = reader.source {
                guesses
                    .par_iter_mut()
                    .zip(&columns)
                    .for_each(|(guess, column)| guess.observe(column));
                if let Some(Equation::Coefficients(_)) = reader.equation {
                    totals.add(&columns[0]);
                }
            }
        }
        if reader.refuses_totals {
            totals.check().at(path.display())?;
        }
        let added = guesses.len().saturating_sub(reader.file_fields().len());
        for (i, guess) in guesses.iter_mut().skip(added).enumerate() {
            guess.has_quotes = reader.quoted_columns.contains(&i);
        }
        let place = path.display();
        let mut seen = HashSet::new();
        let mut fields = reader.fields()?;
        if let Some(field) = fields.iter().find(|field| !seen.insert(field.name())) {
            return Err(Error::at(place, format!("two columns are named {}", field.name())));
        }
        for (field, guess) in
            fields.iter_mut().zip(guesses).filter(|(field, _)| field.data_type().is_null())
        {
            field.set_data_type(guess.data_type());
        }
        Ok(Self {
            path: path.into(),
            options: options.clone(),
            parquet_fields,
            fields,
            rows,
            bad_rows,
        })
    }

    /// Returns whether a file is a dump or a download of the LMFDB, judging by its start.
    pub fn is_from_lmfdb(path: &Path) -> bool {
        let as_written: ParquetFields = |_, schema, _| Ok(schema.fields().clone());
        Reader::open(path, &ReadOptions::default(), as_written).is_ok_and(|reader| {
            reader.file_fields().iter().any(|field| field.name() == "lmfdb_label")
        })
    }

    /// Returns the name of a column that the file lacks, but that a folder such as `rank=2` on its
    /// path seems to give.
    pub fn column_in_path(&self) -> Option<String> {
        let folders = self.path.parent()?.iter().filter_map(|folder| folder.to_str());
        let mut names = folders.filter_map(|folder| Some(folder.split_once('=')?.0.to_lowercase()));
        names.find(|name| self.fields.iter().all(|field| field.name() != name))
    }

    /// Returns the number of good rows in the file.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Returns a schema with the columns of all the files.
    pub fn common_schema(files: &[Self]) -> SchemaRef {
        let mut fields = Vec::<Field>::new();
        let mut indices = HashMap::new();
        for field in files.iter().flat_map(|file| &file.fields) {
            let index = *indices.entry(field.name()).or_insert(fields.len());
            match fields.get_mut(index) {
                Some(known) => {
                    known.set_data_type(common_type(known.data_type(), field.data_type()))
                }
                None => fields.push(field.clone()),
            }
        }
        for field in fields.iter_mut().filter(|field| field.data_type().is_null()) {
            field.set_data_type(DataType::Utf8);
        }
        Arc::new(Schema::new(fields))
    }

    /// Returns the good rows, converted to `schema`. Columns are matched by name, and a column that
    /// the file lacks is NULL.
    pub fn batches(&self, schema: &SchemaRef) -> Result<Batches> {
        let place = self.path.display().to_string();
        let targets: HashSet<&String> = schema.fields().iter().map(|field| field.name()).collect();
        if let Some(extra) = self.fields.iter().find(|field| !targets.contains(field.name())) {
            return Err(Error::at(place, format!("the table has no column {}", extra.name())));
        }
        let mut reader = Reader::open(&self.path, &self.options, self.parquet_fields)?;
        let mut bad_rows_left = self.bad_rows;
        let fields = self.fields.clone();
        let schema = Arc::clone(schema);
        let indices: HashMap<String, usize> =
            fields.iter().map(|it| it.name().clone()).zip(0..).collect();
        let is_text = matches!(reader.source, RowSource::Text(_));
        Ok(Box::new(std::iter::from_fn(move || {
            // There are more bad rows than were counted only if the file has changed since it was
            // checked.
            let mut on_bad =
                |fault| bad_rows_left.checked_sub(1).map(|left| bad_rows_left = left).ok_or(fault);
            let columns = reader.next(&mut on_bad).transpose()?;
            Some(columns.and_then(|columns| {
                let column = |target: &Arc<Field>| {
                    let found = indices
                        .get(target.name())
                        .and_then(|&i| Some((&fields[i], columns.get(i)?)));
                    let Some((field, column)) =
                        found.filter(|(field, _)| !field.data_type().is_null())
                    else {
                        return Ok(new_null_array(target.data_type(), columns[0].len()));
                    };
                    // A column of text takes the cells as they were written.
                    if is_text && *target.data_type() == DataType::Utf8 {
                        return Ok(Arc::clone(column));
                    }
                    let column = if is_text {
                        prepare_for_cast(column, field.data_type())
                    } else {
                        Arc::clone(column)
                    };
                    let typed = cast(&column, field.data_type());
                    typed
                        .and_then(|it| cast_exactly(&it, target.data_type()))
                        .at(format!("{place}, column {}", target.name()))
                };
                let columns = schema.fields().par_iter().map(column).collect::<Result<_>>()?;
                RecordBatch::try_new(Arc::clone(&schema), columns).at(&place)
            }))
        })))
    }
}

/// The number of a line or row, and the error that was found in reading it, if any.
type RowStatus = (usize, Option<String>);

enum RowSource {
    Text(Box<dyn Records>),
    Parquet { reader: ParquetRecordBatchReader, fields: Fields, rows_read: usize },
}

/// One pass over a file. It checks and normalises the curves, and leaves the other columns as they
/// are.
struct Reader {
    place: String,
    source: RowSource,
    /// The columns that hold the curves. They are found at the first row, because a JSON file names
    /// its columns only there.
    equation: Option<Equation>,
    /// Whether the file is read as a plain table, which has no equations.
    is_plain: bool,
    /// Whether a row that is labelled as a total is bad.
    refuses_totals: bool,
    /// The columns of a text file in which a cell has been quoted as text.
    quoted_columns: HashSet<usize>,
}

impl Reader {
    fn open(path: &Path, options: &ReadOptions, parquet_fields: ParquetFields) -> Result<Self> {
        let place = path.display().to_string();
        let is_parquet = is_parquet(path).at(&place)?;
        let source = if is_parquet {
            let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(path).at(&place)?)
                .at(&place)?;
            if !matches!(options.table, None | Some(TableFormat::Parquet)) {
                return Err(Error::at(place, "this is a Parquet file; read it with read_parquet"));
            } else if *options != (ReadOptions { table: options.table, ..ReadOptions::default() }) {
                return Err(Error::at(
                    place,
                    "a Parquet file names its own columns, and takes no options",
                ));
            }
            let fields = parquet_fields(builder.metadata(), builder.schema(), &place)
                .map_err(Error::Callback)?;
            let rows = BATCH_ROWS.min(BATCH_BYTES / PARQUET_CELL_BYTES / fields.len().max(1));
            RowSource::Parquet {
                reader: builder.with_batch_size(rows).build().at(&place)?,
                fields,
                rows_read: 0,
            }
        } else {
            RowSource::Text(match options.table {
                None => detection::open(path, options)?,
                Some(TableFormat::Csv { delimiter, has_header }) => {
                    let names = options.columns.as_deref();
                    Box::new(CsvTable::open(Lines::open(path)?, delimiter, has_header, names)?)
                }
                Some(TableFormat::Json) => Box::new(Lists::open_objects(Lines::open(path)?)?),
                Some(TableFormat::Parquet) => {
                    return Err(Error::at(place, "this is not a Parquet file"));
                }
            })
        };
        let is_plain = options.table.is_some();
        let refuses_totals = options.format.is_none() && !is_parquet && !is_plain;
        Ok(Self {
            place,
            source,
            equation: None,
            is_plain,
            refuses_totals,
            quoted_columns: HashSet::new(),
        })
    }

    /// Returns the columns that the file has named so far. Those of a text file have no type yet.
    fn file_fields(&self) -> Vec<Field> {
        let typed = |field: &Arc<Field>| {
            let data_type = if *field.data_type() == DataType::Utf8View {
                &DataType::Utf8
            } else {
                field.data_type()
            };
            Field::new(field.name().to_lowercase(), data_type.clone(), true)
        };
        match &self.source {
            RowSource::Text(records) => {
                records.names().iter().map(|name| Field::new(name, DataType::Null, true)).collect()
            }
            RowSource::Parquet { fields, .. } => fields.iter().map(typed).collect(),
        }
    }

    fn equation(&mut self) -> Result<Equation> {
        let names: Vec<String> =
            self.file_fields().iter().map(|field| field.name().clone()).collect();
        if names.len() > MAX_COLUMNS {
            return Err(Error::at(&self.place, format!("a file may have {MAX_COLUMNS} columns")));
        }
        self.equation = self.equation.take().or_else(|| Equation::from_names(&names));
        let cause = if names.is_empty() {
            "the file lists no curve"
        } else {
            "expected a column named curve or ainvs, a1 to a6, or a4 and a6"
        };
        self.equation.clone().ok_or_else(|| Error::at(&self.place, cause))
    }

    fn fields(&mut self) -> Result<Vec<Field>> {
        if self.is_plain {
            let fields = self.file_fields();
            return match fields.len() {
                1..=MAX_COLUMNS => Ok(fields),
                found => Err(Error::at(
                    &self.place,
                    format!("a file must have from 1 to {MAX_COLUMNS} columns, found {found}"),
                )),
            };
        }
        Ok(with_curve(
            self.file_fields(),
            Field::new("curve", DataType::Utf8, true),
            &self.equation()?,
        ))
    }

    /// Returns the next batch of good rows as columns, and passes each bad row to `on_bad`. In a
    /// plain table, a bad row is an error.
    fn next(&mut self, on_bad: BadRowHandler) -> Result<Option<Vec<ArrayRef>>> {
        while let Some((columns, rows)) = self.read()? {
            if self.is_plain {
                return match rows.into_iter().find_map(|(line, fault)| Some((line, fault?))) {
                    Some((line, fault)) => {
                        Err(Error::at(format!("{} line {line}", self.place), fault))
                    }
                    None => self.fields().map(|_| Some(columns)),
                };
            }
            if let Some(good) = self.check_rows(&columns, &rows, on_bad)? {
                return Ok(Some(good));
            }
        }
        Ok(None)
    }

    /// Checks the curve of each row, and returns the good rows, or `None` if there are none.
    fn check_rows(
        &mut self,
        columns: &[ArrayRef],
        rows: &[RowStatus],
        on_bad: BadRowHandler,
    ) -> Result<Option<Vec<ArrayRef>>> {
        let unit = if let RowSource::Text(_) = self.source { "line" } else { "row" };
        let equation = if rows.iter().any(|(_, fault)| fault.is_none()) {
            self.equation()?
        } else {
            Equation::Coefficients(Vec::new())
        };
        let options = FormatOptions::new();
        let curve = |(i, (_, fault)): (usize, &RowStatus)| match (fault, &equation) {
            (Some(fault), _) => Err(fault.clone()),
            // A Parquet file that mordell wrote may have NULL for a curve.
            (_, Equation::Whole(column)) if unit == "row" && columns[*column].is_null(i) => {
                Ok(None)
            }
            _ => {
                let cell = |column: usize| {
                    ArrayFormatter::try_new(&columns[column], &options)
                        .map(|it| it.value(i).to_string())
                };
                if self.refuses_totals && matches!(equation, Equation::Coefficients(_)) {
                    check_label(&columns[0], i)?;
                }
                equation.read(|column| cell(column).unwrap_or_default()).map(Some)
            }
        };
        let mut curves = Vec::new();
        let mut is_good = Vec::new();
        for (curve, (number, _)) in
            rows.par_iter().enumerate().map(curve).collect::<Vec<_>>().into_iter().zip(rows)
        {
            is_good.push(curve.is_ok());
            match curve {
                Ok(curve) => curves.push(curve),
                Err(cause) => on_bad(Error::at(format!("{} {unit} {number}", self.place), cause))?,
            }
        }
        if curves.is_empty() {
            return Ok(None);
        }
        let is_good = BooleanArray::from(is_good);
        let kept = columns
            .iter()
            .map(|column| filter(column, &is_good))
            .collect::<std::result::Result<_, _>>();
        Ok(Some(with_curve(kept.at(&self.place)?, Arc::new(StringArray::from(curves)), &equation)))
    }

    /// Reads the next batch of unchecked rows as columns, together with the status of each row.
    fn read(&mut self) -> Result<Option<(Vec<ArrayRef>, Vec<RowStatus>)>> {
        let records = match &mut self.source {
            RowSource::Text(records) => records,
            RowSource::Parquet { reader, rows_read: before, .. } => {
                let Some(batch) = reader.next().transpose().at(&self.place)? else {
                    return Ok(None);
                };
                let rows = (1..=batch.num_rows()).map(|row| (*before + row, None)).collect();
                *before += batch.num_rows();
                return Ok(Some((batch.columns().to_vec(), rows)));
            }
        };
        let mut rows = Vec::<Record>::new();
        let mut bytes = 0;
        while rows.len() < BATCH_ROWS
            && bytes < BATCH_BYTES
            && let Some(row) = records.next()?
        {
            bytes += COLUMN_ENTRY_BYTES * records.names().len()
                + row.cells.iter().flatten().map(|cell| STRING_BYTES + cell.len()).sum::<usize>();
            // Quotes around nothing do not mark text, since pandas writes a missing value so.
            let has_text =
                |&&i: &&usize| row.cells.as_ref().is_ok_and(|cells| !cells[i].is_empty());
            self.quoted_columns.extend(row.quoted.iter().filter(has_text));
            rows.push(row);
        }
        let column = |i: usize| -> ArrayRef {
            let cells = rows.iter().map(|row| {
                let is_value =
                    |cell: &&String| !cell.is_empty() || row.quoted.binary_search(&i).is_ok();
                row.cells.as_ref().ok()?.get(i).filter(is_value)
            });
            Arc::new(StringArray::from_iter(cells))
        };
        let columns = (0..records.names().len()).into_par_iter().map(column).collect();
        Ok((!rows.is_empty())
            .then(|| (columns, rows.into_iter().map(|row| (row.line, row.cells.err())).collect())))
    }
}

/// Adds `curve` to `columns`. It replaces a column of whole curves, and otherwise comes first.
fn with_curve<T>(mut columns: Vec<T>, curve: T, equation: &Equation) -> Vec<T> {
    match equation {
        Equation::Whole(column) => columns[*column] = curve,
        Equation::Coefficients(_) | Equation::Invariants(_) => columns.insert(0, curve),
    }
    columns
}

fn is_parquet(path: &Path) -> std::io::Result<bool> {
    let mut magic = Vec::new();
    File::open(path)?.take(4).read_to_end(&mut magic)?;
    Ok(magic == b"PAR1")
}
