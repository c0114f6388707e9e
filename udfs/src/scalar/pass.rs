//! Runs one pass over the primes for several SQL calls, and turns its results into Arrow columns.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, Float64Array, Int64Array, ListArray, UInt32Array, new_empty_array,
    new_null_array,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{interleave, take};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, ScalarValue, exec_err};
use mordell_arith::{Column, Curve, Engine, Progress, Quantity};
use rayon::prelude::*;

use crate::term::SqlTerm;
use crate::values::{ParsedInteger, curves, element_type, integers, texts};
use crate::{Context, Monitor, external};

/// The memory that each number of a result takes: eight bytes each in its accumulator, its
/// [`Column`] and its Arrow array.
const BYTES_PER_NUMBER: usize = 24;

/// The body of a function that is computed in the pass over the primes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PassFunction {
    /// Returns the quantity that one value of the second argument asks for.
    quantity: fn(Argument) -> Result<Arc<dyn Quantity>>,
    /// Computes the function's values from the quantity's numbers. It is `None` if those numbers
    /// are already the values.
    convert: Option<Conversion>,
}

/// A function from a quantity's numbers for some curves to one value for each curve.
type Conversion = fn(&ArrayRef, &Monitor) -> Result<ArrayRef>;

/// The second argument of a call, or one element of it if it is a list.
pub(super) struct Argument<'a> {
    /// The argument as an integer. It is 0 if the call has no second argument.
    pub integer: ParsedInteger,
    /// The whole argument, as it was given.
    pub value: Option<&'a ScalarValue>,
    /// The third argument, if that is the term of a sum.
    pub term: Option<Arc<SqlTerm>>,
}

impl PassFunction {
    /// Creates a body whose values are the numbers of the quantity.
    pub(super) const fn new(quantity: fn(Argument) -> Result<Arc<dyn Quantity>>) -> Self {
        Self { quantity, convert: None }
    }

    /// Returns the same body with `convert` applied to the numbers of its quantity.
    pub(super) const fn converted_by(self, convert: Conversion) -> Self {
        Self { convert: Some(convert), ..self }
    }
}

/// A call whose arguments after the curve are known, with the quantities that it needs from the
/// pass and the type of its result.
#[derive(Debug, Clone)]
pub(crate) struct Call {
    /// One quantity for each element of the second argument, or `None` if an argument is NULL.
    quantities: Option<Vec<Arc<dyn Quantity>>>,
    convert: Option<Conversion>,
    /// The type of the result.
    pub returns: DataType,
}

impl Call {
    /// Creates a call from the arguments after the curve, or fails if the function does not accept
    /// their values. A call with a term needs the context.
    pub fn new(
        function: PassFunction,
        arguments: &[ScalarValue],
        returns: &DataType,
        context: Option<&Context>,
    ) -> Result<Self> {
        let argument = arguments.first();
        let text = arguments.get(1).map(|term| term.cast_to(&DataType::Utf8)).transpose()?;
        let term = text.as_ref().and_then(|text| text.try_as_str().flatten()).zip(context);
        let term =
            term.map(|(text, context)| SqlTerm::new(text, context).map(Arc::new)).transpose()?;
        let numbers = match argument {
            _ if arguments.iter().any(ScalarValue::is_null) => None,
            Some(ScalarValue::List(list)) => Some(integers(&list.value(0))?),
            Some(ScalarValue::LargeList(list)) => Some(integers(&list.value(0))?),
            Some(ScalarValue::FixedSizeList(list)) => Some(integers(&list.value(0))?),
            Some(number) => Some(integers(&number.to_array()?)?),
            None => Some(vec![Some(Ok(0))]),
        };
        let quantity = |number: Option<ParsedInteger>| {
            let integer = number.unwrap_or_else(|| Err("NULL".into()));
            (function.quantity)(Argument { integer, value: argument, term: term.clone() })
        };
        Ok(Self {
            quantities: numbers.map(|it| it.into_iter().map(quantity).collect()).transpose()?,
            convert: function.convert,
            returns: returns.clone(),
        })
    }

    fn quantities(&self) -> &[Arc<dyn Quantity>] {
        self.quantities.as_deref().unwrap_or_default()
    }

    /// Returns the bound on the primes that the call reads, or `None` if it depends on the curve.
    pub fn reach(&self) -> Option<u32> {
        self.quantities().iter().try_fold(0, |reach, quantity| Some(reach.max(quantity.reach()?)))
    }

    /// Returns whether the call factors the discriminant, which may fail or take long.
    pub fn needs_factoring(&self) -> bool {
        self.quantities().iter().any(|quantity| quantity.needs_factoring())
    }

    /// Estimates the bytes of memory that the call needs for each curve in a pass.
    pub fn row_bytes(&self) -> usize {
        let working: usize = self.quantities().iter().map(|it| it.working_bytes()).sum();
        working + BYTES_PER_NUMBER * self.width()
    }

    /// Returns how many numbers the call's quantities have for one curve.
    pub fn width(&self) -> usize {
        self.quantities().iter().map(|quantity| quantity.width()).sum()
    }
}

/// The results of one pass over the primes for a column of curves.
pub(crate) struct Pass {
    /// Element `i` is the number of curves in the rows before row `i`, and the last element is the
    /// total. A row that is NULL has no curve.
    offsets: Vec<usize>,
    values: HashMap<Arc<dyn Quantity>, Column>,
}

impl Pass {
    /// The most numbers that one pass may return. At eight bytes each they take 2 GiB, and many
    /// more would overflow the offsets of an Arrow list or the memory of most machines.
    const MAX_VALUES: usize = 1 << 28;

    /// Evaluates all the calls on all the curves. A quantity that several calls share is computed
    /// once.
    pub fn run(
        rows: Vec<Option<Curve>>,
        calls: &[Call],
        engine: &Engine,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut offsets = vec![0];
        rows.iter()
            .for_each(|row| offsets.push(offsets[offsets.len() - 1] + usize::from(row.is_some())));
        let curves: Vec<Curve> = rows.into_iter().flatten().collect();
        let wanted: HashSet<_> = calls.iter().flat_map(Call::quantities).cloned().collect();
        let quantities: Vec<&dyn Quantity> = wanted.iter().map(|quantity| &**quantity).collect();
        if curves.len().saturating_mul(calls.iter().map(Call::width).sum()) > Self::MAX_VALUES {
            return exec_err!(
                "this asks for more than 2^28 numbers at once; use smaller bounds or fewer rows"
            );
        }
        let values = engine.evaluate(&curves, &quantities, progress).map_err(external)?;
        Ok(Self { offsets, values: wanted.iter().cloned().zip(values).collect() })
    }

    /// Returns the results of one of the calls for a range of rows.
    pub fn column(&self, call: &Call, rows: Range<usize>, monitor: &Monitor) -> Result<ArrayRef> {
        let Some(quantities) = &call.quantities else {
            return Ok(new_null_array(&call.returns, rows.len()));
        };
        let curves = self.offsets[rows.start]..self.offsets[rows.end];
        let mut numbers = self.numbers(quantities, curves);
        if let Some(convert) = call.convert {
            numbers = convert(&numbers, monitor)?;
        }
        let offsets = self.offsets[rows.start..=rows.end].windows(2);
        let has_curve: Vec<bool> = offsets.map(|ends| ends[0] < ends[1]).collect();
        let Some(element) = element_type(&call.returns) else {
            if numbers.len() == has_curve.len() {
                return Ok(numbers);
            }
            let mut indices = 0..;
            let indices = has_curve.iter().map(|&has| has.then(|| indices.next())?);
            return Ok(take(&numbers, &UInt32Array::from_iter(indices), None)?);
        };
        let width = call.width();
        Ok(Arc::new(ListArray::try_new(
            Arc::new(Field::new_list_field(element.clone(), true)),
            OffsetBuffer::from_lengths(has_curve.iter().map(|&has| usize::from(has) * width)),
            numbers,
            Some(NullBuffer::from(has_curve)),
        )?))
    }

    /// Returns the numbers of all these quantities for the first curve, then those for the second
    /// curve, and so on.
    fn numbers(&self, quantities: &[Arc<dyn Quantity>], curves: Range<usize>) -> ArrayRef {
        let mut floats = Vec::new();
        let mut integers = Vec::new();
        for quantity in quantities {
            match &self.values[quantity] {
                Column::Floats(values) => floats.push((&values[..], quantity.width())),
                Column::Integers(values) => integers.push((&values[..], quantity.width())),
            }
        }
        // The quantities of one call differ only in their bounds, so they all have one type.
        if integers.is_empty() {
            Arc::new(Float64Array::from(by_curve(&floats, curves)))
        } else {
            Arc::new(Int64Array::from(by_curve(&integers, curves)))
        }
    }
}

/// Interleaves columns curve by curve. Each column is paired with its number of values per curve.
fn by_curve<T: Copy>(columns: &[(&[T], usize)], curves: Range<usize>) -> Vec<T> {
    let mut numbers = Vec::new();
    for curve in curves {
        for (values, width) in columns {
            numbers.extend_from_slice(&values[curve * width..][..*width]);
        }
    }
    numbers
}

impl PassFunction {
    /// Evaluates the function on a single batch, for a call that the plan could not place in a pass
    /// over many batches.
    ///
    /// It runs one pass for each distinct choice of the other arguments, or one for each distinct
    /// curve if there are fewer of those.
    pub(super) fn by_rows(
        self,
        columns: &[ArrayRef],
        returns: &DataType,
        context: &Context,
    ) -> Result<ArrayRef> {
        let texts = texts(&columns[0])?;
        let rows = 0..columns[0].len();
        let argument = |row| {
            let values = columns[1..].iter().map(|column| ScalarValue::try_from_array(column, row));
            values.collect::<Result<Vec<_>>>()
        };
        let arguments = rows.clone().map(argument).collect::<Result<Vec<_>>>()?;
        let by_argument = group_rows(arguments.iter());
        let by_curve = group_rows(texts.iter());
        let is_by_curve = by_curve.len() < by_argument.len();
        let groups = if is_by_curve { by_curve } else { by_argument };

        let task = context
            .monitor
            .begin("traces", if is_by_curve { groups.len() } else { rows.len() } as u64);
        let results = groups.par_iter().map(|group| {
            let (curve_rows, call_rows) =
                if is_by_curve { (&group[..1], &group[..]) } else { (&group[..], &group[..1]) };
            let call =
                |&row: &u32| Call::new(self, &arguments[row as usize], returns, Some(context));
            let calls = call_rows.iter().map(call).collect::<Result<Vec<_>>>()?;
            let curves = curves(&take(&texts, &UInt32Array::from(curve_rows.to_vec()), None)?)?;
            let pass = Pass::run(curves, &calls, &context.engine, &*task)?;
            calls
                .iter()
                .map(|call| pass.column(call, 0..curve_rows.len(), &context.monitor))
                .collect::<Result<Vec<_>>>()
        });
        let results = results.collect::<Result<Vec<_>>>()?.concat();

        // The results are in the order of the groups, so they are put back in the order of the
        // rows.
        let cells = results
            .iter()
            .enumerate()
            .flat_map(|(i, result)| (0..result.len()).map(move |j| (i, j)));
        let mut sources = vec![(0, 0); rows.len()];
        groups.iter().flatten().zip(cells).for_each(|(&row, cell)| sources[row as usize] = cell);
        let results: Vec<&dyn Array> = results.iter().map(AsRef::as_ref).collect();
        Ok(if results.is_empty() {
            new_empty_array(returns)
        } else {
            interleave(&results, &sources)?
        })
    }
}

/// Groups the row numbers by key, and returns the groups in no particular order.
fn group_rows<K: std::hash::Hash + Eq>(keys: impl Iterator<Item = K>) -> Vec<Vec<u32>> {
    let mut groups: HashMap<K, Vec<u32>> = HashMap::new();
    (0..).zip(keys).for_each(|(row, key)| groups.entry(key).or_default().push(row));
    groups.into_values().collect()
}
