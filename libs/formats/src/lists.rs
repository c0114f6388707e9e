//! Reads curves from nested lists: JSON, PARI's elldata, and the LMFDB's downloads for Sage,
//! PARI/GP and Magma.

use std::collections::VecDeque;

use mordell_arith::excerpt;

use crate::Result;
use crate::cremona_label::CremonaLabel;
use crate::nested::{Scanner, Value};
use crate::records::{MAX_COLUMNS, Record, Records};
use crate::text::Lines;

const ELLDATA_COLUMNS: [&str; 5] = ["cremona_label", "conductor", "curve", "rank", "generators"];

/// The LMFDB's columns of labels that only some curves have.
const OPTIONAL_LABEL_COLUMNS: [&str; 4] = ["clabel", "ciso", "cremona_label", "cremona_class"];

/// The form of the elements of the list of curves.
#[derive(PartialEq)]
enum Shape {
    /// Each element is an object or a bare curve.
    Elements,
    /// Each element is an object, which is a row of a plain table.
    Objects,
    /// Each element is a list of cells, whose names are in the file's variable `columns`.
    Rows,
    /// The LMFDB's older layout, in which a list of labels precedes the list of curves. The variant
    /// holds the labels that have not been used yet.
    Labelled(VecDeque<Value>),
    /// PARI's elldata, in which each element holds a conductor and the entries of its curves.
    Elldata,
    /// ecdata's paricurves, in which each line is an entry of elldata.
    Paricurves,
}

/// The text that may follow the list of curves.
#[derive(PartialEq)]
enum End {
    Nothing,
    /// The function definitions at the end of an LMFDB download.
    Code,
    /// There is no enclosing list, and the elements follow one another to the end of the file.
    NoList,
}

/// A reader of the rows in a nested list.
pub(crate) struct Lists {
    scanner: Scanner,
    shape: Shape,
    end: End,
    names: Vec<String>,
    /// The rows that have been read but not yet returned.
    ready: VecDeque<Record>,
    is_finished: bool,
}

impl Lists {
    /// Returns whether these two consecutive lines are the start of a nested list of curves.
    pub fn recognises(line: &str, next: &str) -> bool {
        /// The number of characters examined, enough for a variable name and the first brackets.
        const START_CHARS: usize = 200;
        let start: String = line
            .chars()
            .chain(next.chars())
            .filter(|c| !c.is_whitespace())
            .take(START_CHARS)
            .collect();
        let name = start.len()
            - start.trim_start_matches(|c: char| c.is_ascii_alphabetic() || c == '_').len();
        let assigned = start[name..].trim_start_matches(':').strip_prefix('=').filter(|_| name > 0);
        let list = assigned.unwrap_or(&start).replace(['*', '\\'], "");
        let list = list.strip_prefix("{[").or(list.strip_prefix('['));
        // A list that starts with a number is a single curve, not a list of curves.
        start.starts_with("{\"")
            || list.is_some_and(|list| list.starts_with(['[', '{', '"', '\'', ']', 'E', 'e']))
    }

    fn new(lines: Lines<'static>, shape: Shape) -> Self {
        let scanner = Scanner::new(lines);
        let ready = VecDeque::new();
        Self { scanner, shape, end: End::Nothing, names: Vec::new(), ready, is_finished: false }
    }

    /// Opens a JSON file whose objects are the rows of a plain table.
    pub fn open_objects(lines: Lines<'static>) -> Result<Self> {
        let mut lists = Self::new(lines, Shape::Objects);
        if !lists.scanner.take(b"[")? {
            lists.end = End::NoList;
        }
        lists.fill()?;
        Ok(lists)
    }

    pub fn open(lines: Lines<'static>, first_line: &str) -> Result<Self> {
        let mut lists = Self::new(lines, Shape::Elements);
        let label =
            first_line.trim_start().strip_prefix('[').and_then(|rest| rest.split('"').nth(1));
        let is_labelled = label.is_some_and(|label| label.parse::<CremonaLabel>().is_ok());
        if is_labelled && first_line.trim_start()[1..].trim_start().starts_with('"') {
            lists.shape = Shape::Paricurves;
            lists.end = End::NoList;
            lists.names = ELLDATA_COLUMNS.map(Into::into).into();
        } else {
            lists.find_data()?;
        }
        lists.fill()?;
        Ok(lists)
    }

    /// Reads up to the first element of the list of curves.
    fn find_data(&mut self) -> Result<()> {
        let scanner = &mut self.scanner;
        while scanner.peek()?.is_some_and(|byte| byte.is_ascii_alphabetic()) {
            let name = scanner
                .read_until(|byte| !byte.is_ascii_alphanumeric() && byte != b'_')?
                .to_lowercase();
            scanner.take(b":")?;
            scanner.expect(b'=')?;
            scanner.take(b"{")?;
            scanner.expect(b'[')?;
            if name != "columns" && name != "labels" {
                self.end = End::Code;
                return Ok(());
            }
            let mut items = VecDeque::new();
            while let Some((_, item)) = scanner.element()? {
                items.push_back(item);
            }
            while scanner.take(b"};")? {}
            (self.names, self.shape) = match name.as_str() {
                "labels" => (vec!["lmfdb_label".into(), "curve".into()], Shape::Labelled(items)),
                _ => (
                    items.into_iter().map(|name| name.cell().to_lowercase()).collect(),
                    Shape::Rows,
                ),
            };
        }
        if scanner.peek()? == Some(b'{') {
            self.end = End::NoList;
            return Ok(());
        }
        scanner.expect(b'[')
    }

    /// Reads elements until one gives a row, or the list ends.
    fn fill(&mut self) -> Result<()> {
        while self.ready.is_empty() && !self.is_finished {
            let element = match self.end {
                End::NoList => {
                    self.scanner.peek()?.map(|_| self.scanner.next_value()).transpose()?
                }
                _ => self.scanner.element()?,
            };
            match element {
                Some((line, value)) => self.add(line, value)?,
                None => self.close()?,
            }
        }
        Ok(())
    }

    /// Converts one element of the list to rows, and appends them to `ready`.
    fn add(&mut self, line: usize, value: Value) -> Result<()> {
        let is_conductor_entry = matches!(
            &value,
            Value::List(items) if matches!(items[..], [Value::Bare(_), Value::List(_), ..])
        );
        if self.names.is_empty() && is_conductor_entry && self.shape != Shape::Objects {
            self.names = ELLDATA_COLUMNS.map(Into::into).into();
            self.shape = Shape::Elldata;
        }
        let mut quoted = Vec::new();
        let cells = match (&mut self.shape, value) {
            (Shape::Elldata, Value::List(items)) if is_conductor_entry => {
                let records =
                    items[1..].iter().map(|entry| Record::new(line, elldata_entry(entry)));
                self.ready.extend(records);
                return Ok(());
            }
            (Shape::Objects, Value::Object(pairs)) => self.object_cells(pairs, &mut quoted),
            (Shape::Objects, other) => expected("a JSON object", &other),
            (Shape::Paricurves, entry) => elldata_entry(&entry),
            (Shape::Elldata, other) => expected("a conductor and its curves", &other),
            (Shape::Rows, Value::List(items)) if items.len() == self.names.len() => {
                // Magma and GAP write an empty list for a label that the curve does not have.
                let cell = |(item, name): (Value, &String)| match item {
                    Value::List(parts)
                        if parts.is_empty() && OPTIONAL_LABEL_COLUMNS.contains(&name.as_str()) =>
                    {
                        String::new()
                    }
                    other => other.cell(),
                };
                Ok(items.into_iter().zip(&self.names).map(cell).collect())
            }
            (Shape::Rows, other) => {
                expected(&format!("a list of {} cells", self.names.len()), &other)
            }
            (Shape::Labelled(labels), curve) => match labels.pop_front() {
                Some(label) => Ok(vec![label.cell(), curve.cell()]),
                None => {
                    return Err(self
                        .scanner
                        .lines
                        .fault_in(line, "there are more curves than labels"));
                }
            },
            (Shape::Elements, Value::Object(mut pairs)) => {
                // An object such as `{"curves": […]}` is only a wrapper around the list.
                let holds_curves = |(key, value): &(String, Value)| {
                    matches!(value, Value::List(_))
                        && ["curves", "data"].contains(&key.to_lowercase().as_str())
                };
                if let Some(i) = pairs
                    .iter()
                    .position(holds_curves)
                    .filter(|_| self.end == End::NoList && self.names.is_empty())
                    && let Value::List(items) = pairs.swap_remove(i).1
                {
                    return items.into_iter().try_for_each(|item| self.add(line, item));
                }
                self.object_cells(pairs, &mut quoted)
            }
            (Shape::Elements, curve) => {
                self.object_cells(vec![("curve".into(), curve)], &mut quoted)
            }
        };
        quoted.sort_unstable();
        self.ready.push_back(Record { line, cells, quoted });
        Ok(())
    }

    /// Returns the cells of an object, and adds a column for each new key. The indices of the cells
    /// that are quoted text are appended to `quoted`.
    fn object_cells(
        &mut self,
        pairs: Vec<(String, Value)>,
        quoted: &mut Vec<usize>,
    ) -> std::result::Result<Vec<String>, String> {
        let mut cells = Vec::new();
        for (position, (key, value)) in pairs.into_iter().enumerate() {
            let key = key.to_lowercase();
            let known = Some(position).filter(|&i| self.names.get(i) == Some(&key));
            let column = known
                .or_else(|| self.names.iter().position(|name| *name == key))
                .unwrap_or(self.names.len());
            if column >= MAX_COLUMNS {
                return Err(format!("a file may have {MAX_COLUMNS} columns"));
            }
            self.names.extend((column == self.names.len()).then(|| key.clone()));
            cells.resize(cells.len().max(column + 1), None);
            // JSON can write these floats only as strings, so their quotes do not mark text.
            let is_text = matches!(
                &value,
                Value::Quoted(text) if !["NaN", "Infinity", "-Infinity"].contains(&text.as_str())
            );
            quoted.extend(is_text.then_some(column));
            if cells[column].replace(value.cell()).is_some() {
                return Err(format!("the key {} comes twice", excerpt(&key)));
            }
        }
        Ok(cells.into_iter().map(Option::unwrap_or_default).collect())
    }

    /// Checks that no curve lies beyond the end of the list.
    fn close(&mut self) -> Result<()> {
        self.is_finished = true;
        if matches!(&self.shape, Shape::Labelled(labels) if !labels.is_empty()) {
            return Err(self.scanner.lines.fault("there are more labels than curves"));
        }
        while self.scanner.take(b"};")? {}
        match self.scanner.peek()? {
            // Another list starts here if several files were concatenated.
            Some(b'[') if self.end == End::Nothing => {
                self.is_finished = false;
                self.scanner.expect(b'[')
            }
            Some(byte) if self.end == End::Nothing || self.shape == Shape::Elements => {
                Err(self.scanner.unexpected("the end of the file", Some(byte)))
            }
            _ => {
                while let Some(line) = self.scanner.lines.read_content()? {
                    if line.starts_with("data") && Self::recognises(&line, "[") {
                        return Err(self.scanner.lines.fault_in(
                            self.scanner.lines.number - 1,
                            "a second download starts here",
                        ));
                    }
                }
                Ok(())
            }
        }
    }
}

/// Returns the cells of an entry such as `["11a1", curve, generators]`.
fn elldata_entry(entry: &Value) -> std::result::Result<Vec<String>, String> {
    if let Value::List(parts) = entry
        && let [Value::Quoted(label), curve, generators @ Value::List(points)] = &parts[..]
        && let Ok(CremonaLabel { conductor, .. }) = label.parse()
    {
        let curve = curve.to_string();
        let rank = points.len().to_string();
        return Ok(vec![
            label.to_lowercase(),
            conductor.to_string(),
            curve,
            rank,
            generators.to_string(),
        ]);
    }
    expected("a label, a curve and its generators", entry)
}

fn expected<T>(what: &str, found: &Value) -> std::result::Result<T, String> {
    Err(format!("expected {what}: {}", excerpt(&found.to_string())))
}

impl Records for Lists {
    fn names(&self) -> &[String] {
        &self.names
    }

    fn next(&mut self) -> Result<Option<Record>> {
        self.fill()?;
        Ok(self.ready.pop_front())
    }
}
