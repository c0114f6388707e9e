//! A user's own table of curves, in CSV or Parquet.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, StringArray, new_null_array};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use mordell_arith::{Model, Watch};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::columns::{Guess, cast, cast_exactly, common_type};
use super::delimited::Delimited;
use crate::error::At;
use crate::{Error, Result};

const BATCH_ROWS: usize = 8192;

/// A file with a column `curve`. Its other columns are kept, with their names in lower case.
pub struct CurveFile {
    path: PathBuf,
    is_parquet: bool,
    fields: Vec<Field>,
    rows: u64,
}

/// The rows of a file, a batch at a time.
pub type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + Send + 'a>;

impl CurveFile {
    /// Finds the format and the columns. A text file is read to its end to settle their types.
    pub fn open(path: &Path, watch: &dyn Watch) -> Result<Self> {
        let (place, mut magic) = (path.display(), Vec::new());
        if !std::fs::metadata(path).at(&place)?.is_file() {
            return Err(Error::at(place, "this is not a regular file"));
        }
        File::open(path).and_then(|file| file.take(4).read_to_end(&mut magic)).at(&place)?;
        let is_parquet = magic == b"PAR1";
        let (columns, rows) =
            if is_parquet { parquet_columns(path)? } else { delimited_columns(path, watch)? };
        if !columns.iter().any(|(name, _)| name == "curve") {
            return Err(Error::at(place, "expected a column named curve"));
        } else if let Some(i) =
            (0..columns.len()).find(|&i| columns[..i].iter().any(|(name, _)| *name == columns[i].0))
        {
            return Err(Error::at(place, format!("two columns are named {}", columns[i].0)));
        }
        let field = |(name, data_type): (String, DataType)| {
            let data_type = if name == "curve" { DataType::Utf8 } else { data_type };
            Field::new(name, data_type, true)
        };
        Ok(Self {
            path: path.into(),
            is_parquet,
            fields: columns.into_iter().map(field).collect(),
            rows,
        })
    }

    /// The number of its rows.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// A schema with the columns of all the files.
    pub fn common_schema(files: &[Self]) -> SchemaRef {
        let mut fields: Vec<Field> = Vec::new();
        for field in files.iter().flat_map(|file| &file.fields) {
            match fields.iter_mut().find(|known| known.name() == field.name()) {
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

    /// The rows in the shape of `schema`, each curve checked and in its tidy spelling.
    ///
    /// Columns are matched by name, and one that the file lacks is NULL.
    pub fn batches<'a>(&'a self, schema: &'a SchemaRef) -> Result<Batches<'a>> {
        let place = self.path.display();
        if let Some(extra) =
            self.fields.iter().find(|field| schema.field_with_name(field.name()).is_err())
        {
            return Err(Error::at(place, format!("the table has no column {}", extra.name())));
        }
        let shape = move |columns: Result<Vec<ArrayRef>>| self.shaped(&columns?, schema);
        if !self.is_parquet {
            let mut rows = Delimited::open(&self.path)?;
            return Ok(Box::new(
                std::iter::from_fn(move || self.delimited_batch(&mut rows).transpose()).map(shape),
            ));
        }
        let reader = parquet_reader(&self.path)?.with_batch_size(BATCH_ROWS).build().at(&place)?;
        let batches = (0..).step_by(BATCH_ROWS).zip(reader).map(move |(before, batch)| {
            let mut columns = batch.at(&place)?.columns().to_vec();
            let curves = &columns[self.curve_column()];
            let texts = ArrayFormatter::try_new(curves, &FormatOptions::new().with_null("NULL"))
                .at(&place)?;
            let cell = |i| {
                curves.is_valid(i).then(|| {
                    tidy(&texts.value(i).to_string()).at(format!("{place} row {}", before + i + 1))
                })
            };
            let tidied: StringArray =
                (0..curves.len()).map(|i| cell(i).transpose()).collect::<Result<_>>()?;
            drop(texts);
            columns[self.curve_column()] = Arc::new(tidied);
            Ok(columns)
        });
        Ok(Box::new(batches.map(shape)))
    }

    fn curve_column(&self) -> usize {
        self.fields.iter().take_while(|field| field.name() != "curve").count()
    }

    /// The next rows of a text file, as columns of text.
    fn delimited_batch(&self, file: &mut Delimited) -> Result<Option<Vec<ArrayRef>>> {
        let (mut rows, curve, mut bytes) = (Vec::new(), self.curve_column(), 0);
        while rows.len() < BATCH_ROWS
            && bytes < 1 << 26
            && let Some((line, mut row)) = file.read()?
        {
            // A row of totals or units would otherwise pass for a curve.
            if row[curve].is_empty() {
                return Err(file.lines.fault_in(line, "the row has no curve"));
            }
            row[curve] = tidy(&row[curve]).map_err(|cause| file.lines.fault_in(line, cause))?;
            bytes += row.iter().map(String::len).sum::<usize>();
            rows.push(row);
        }
        let column = |(i, field): (usize, &Field)| -> ArrayRef {
            let cells = rows.iter().map(|row| Some(&row[i]).filter(|cell| !cell.is_empty()));
            match field.data_type().is_numeric() {
                true => Arc::new(StringArray::from_iter(
                    cells.map(|cell| cell.map(|cell| plain_minus(cell))),
                )),
                false => Arc::new(StringArray::from_iter(cells)),
            }
        };
        Ok((!rows.is_empty()).then(|| self.fields.iter().enumerate().map(column).collect()))
    }

    fn shaped(&self, columns: &[ArrayRef], schema: &SchemaRef) -> Result<RecordBatch> {
        let column = |target: &Arc<Field>| {
            let found =
                self.fields.iter().zip(columns).find(|(field, _)| field.name() == target.name());
            match found.filter(|(field, _)| !field.data_type().is_null()) {
                None => Ok(new_null_array(target.data_type(), columns[0].len())),
                Some((_, column)) if column.data_type() == target.data_type() => {
                    Ok(Arc::clone(column))
                }
                Some((field, column)) => cast(column, field.data_type())
                    .and_then(|typed| cast_exactly(&typed, target.data_type()))
                    .at(format!("{}, column {}", self.path.display(), target.name())),
            }
        };
        let columns = schema.fields().iter().map(column).collect::<Result<_>>()?;
        RecordBatch::try_new(Arc::clone(schema), columns).at(self.path.display())
    }
}

fn tidy(cell: &str) -> mordell_arith::Result<String> {
    let model: Model = cell.parse()?;
    model.curve()?;
    Ok(model.to_string())
}

fn plain_minus(cell: &str) -> String {
    cell.replace('−', "-")
}

/// The names and types of the columns, and the number of rows.
type Survey = (Vec<(String, DataType)>, u64);

fn delimited_columns(path: &Path, watch: &dyn Watch) -> Result<Survey> {
    let mut file = Delimited::open(path)?;
    let (mut guesses, mut rows) = (vec![Guess::default(); file.names.len()], 0);
    while let Some((_, row)) = file.read()? {
        watch.check()?;
        rows += 1;
        let cells = guesses.iter_mut().zip(&row).filter(|(_, cell)| !cell.is_empty());
        cells.for_each(|(guess, cell)| guess.see(&plain_minus(cell)));
    }
    Ok((file.names.into_iter().zip(guesses.iter().map(Guess::data_type)).collect(), rows))
}

fn parquet_columns(path: &Path) -> Result<Survey> {
    let column = |field: &Arc<Field>| {
        let is_text = field.data_type().is_string();
        (
            field.name().to_lowercase(),
            if is_text { DataType::Utf8 } else { field.data_type().clone() },
        )
    };
    let reader = parquet_reader(path)?;
    Ok((
        reader.schema().fields().iter().map(column).collect(),
        reader.metadata().file_metadata().num_rows() as u64,
    ))
}

fn parquet_reader(path: &Path) -> Result<ParquetRecordBatchReaderBuilder<File>> {
    ParquetRecordBatchReaderBuilder::try_new(File::open(path).at(path.display())?)
        .at(path.display())
}
