//! From SQL calls to one pass over the primes, and from its numbers back to columns.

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

use crate::values::{Whole, curves, element_type, integers, texts};
use crate::{Context, Monitor, external};

/// Each number of a result takes this much memory: in its accumulator, its column and its Arrow array.
const BYTES_PER_NUMBER: usize = 24;

/// The body of a function that comes from the pass over the primes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PassFunction {
    /// Returns the quantity that one value of the second argument asks for.
    quantity: fn(Argument) -> Result<Arc<dyn Quantity>>,
    /// Turns the quantity's numbers for some curves into the function's value for each, if they differ.
    convert: Option<Conversion>,
}

type Conversion = fn(&ArrayRef, &Monitor) -> Result<ArrayRef>;

/// The second argument of a call, or one element of it if it is a list.
pub(super) struct Argument<'a> {
    /// The argument as an integer. It is 0 if the call has no second argument.
    pub integer: Whole,
    /// The whole argument, as it was given.
    pub value: Option<&'a ScalarValue>,
}

impl PassFunction {
    pub(super) const fn new(quantity: fn(Argument) -> Result<Arc<dyn Quantity>>) -> Self {
        Self { quantity, convert: None }
    }

    pub(super) const fn converted_by(self, convert: Conversion) -> Self {
        Self { convert: Some(convert), ..self }
    }
}

/// A function with its second argument settled: what it asks of the pass, and in what shape.
#[derive(Debug, Clone)]
pub(crate) struct Call {
    /// There are none if the argument is NULL.
    quantities: Option<Vec<Arc<dyn Quantity>>>,
    convert: Option<Conversion>,
    /// The name of the function, by which another process can make the same call.
    pub name: &'static str,
    pub argument: Option<ScalarValue>,
    pub returns: DataType,
}

impl Call {
    pub fn new(
        name: &'static str,
        function: PassFunction,
        argument: Option<&ScalarValue>,
        returns: &DataType,
    ) -> Result<Self> {
        let numbers = match argument {
            Some(argument) if argument.is_null() => None,
            Some(ScalarValue::List(list)) => Some(integers(&list.value(0))?),
            Some(ScalarValue::LargeList(list)) => Some(integers(&list.value(0))?),
            Some(ScalarValue::FixedSizeList(list)) => Some(integers(&list.value(0))?),
            Some(number) => Some(integers(&number.to_array()?)?),
            None => Some(vec![Some(Ok(0))]),
        };
        let quantity = |number: Option<Whole>| {
            let integer = number.unwrap_or_else(|| Err("NULL".into()));
            (function.quantity)(Argument { integer, value: argument })
        };
        Ok(Self {
            quantities: numbers.map(|it| it.into_iter().map(quantity).collect()).transpose()?,
            convert: function.convert,
            name,
            argument: argument.cloned(),
            returns: returns.clone(),
        })
    }

    fn quantities(&self) -> &[Arc<dyn Quantity>] {
        self.quantities.as_deref().unwrap_or_default()
    }

    /// Returns the largest prime that it reads, unless that depends on the curve.
    pub fn reach(&self) -> Option<u32> {
        self.quantities().iter().try_fold(0, |reach, quantity| Some(reach.max(quantity.reach()?)))
    }

    /// Returns whether it factors the discriminant, which may fail or take long.
    pub fn factors(&self) -> bool {
        self.quantities().iter().any(|quantity| quantity.factors())
    }

    /// Returns roughly the memory that a pass takes for it, for each curve.
    pub fn row_bytes(&self) -> usize {
        let working: usize = self.quantities().iter().map(|it| it.working_bytes()).sum();
        working + BYTES_PER_NUMBER * self.width()
    }

    /// Returns how many numbers its quantities have for one curve.
    pub fn width(&self) -> usize {
        self.quantities().iter().map(|quantity| quantity.width()).sum()
    }
}

/// What one pass found for a column of curves.
pub(crate) struct Pass {
    /// For each row, and one more, the number of curves before it. Rows with NULL have none.
    places: Vec<usize>,
    values: HashMap<Arc<dyn Quantity>, Column>,
}

impl Pass {
    /// At eight bytes each, more than this would not fit an Arrow list, or most machines.
    const MAX_VALUES: usize = 1 << 28;

    pub fn run(
        rows: Vec<Option<Curve>>,
        calls: &[Call],
        engine: &Engine,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut places = vec![0];
        rows.iter()
            .for_each(|row| places.push(places[places.len() - 1] + usize::from(row.is_some())));
        let curves: Vec<Curve> = rows.into_iter().flatten().collect();
        let wanted: HashSet<_> = calls.iter().flat_map(Call::quantities).cloned().collect();
        let quantities: Vec<&dyn Quantity> = wanted.iter().map(|quantity| &**quantity).collect();
        if curves.len().saturating_mul(calls.iter().map(Call::width).sum()) > Self::MAX_VALUES {
            return exec_err!(
                "this asks for more than 2^28 numbers at once; use smaller bounds or fewer rows"
            );
        }
        let values = engine.evaluate(&curves, &quantities, progress).map_err(external)?;
        Ok(Self { places, values: wanted.iter().cloned().zip(values).collect() })
    }

    /// The results of one of the calls in some of the rows.
    pub fn column(&self, call: &Call, rows: Range<usize>, monitor: &Monitor) -> Result<ArrayRef> {
        let Some(quantities) = &call.quantities else {
            return Ok(new_null_array(&call.returns, rows.len()));
        };
        let curves = self.places[rows.start]..self.places[rows.end];
        let mut numbers = self.numbers(quantities, curves);
        if let Some(convert) = call.convert {
            numbers = convert(&numbers, monitor)?;
        }
        let places = self.places[rows.start..=rows.end].windows(2);
        let has_curve: Vec<bool> = places.map(|ends| ends[0] < ends[1]).collect();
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

    /// Returns the numbers of all these quantities for the first curve, then for the second, and so on.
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

/// Interleaves some columns, each of which comes with the number of its values for one curve.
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
    /// The function on one batch, where the plan could not give it a pass over many.
    ///
    /// There is a pass for each value of the second argument, or one for each curve if those are fewer.
    pub(super) fn by_rows(
        self,
        name: &'static str,
        columns: &[ArrayRef],
        returns: &DataType,
        context: &Context,
    ) -> Result<ArrayRef> {
        let (texts, rows) = (texts(&columns[0])?, 0..columns[0].len());
        let argument =
            |row| columns.get(1).map(|column| ScalarValue::try_from_array(column, row)).transpose();
        let arguments = rows.clone().map(argument).collect::<Result<Vec<_>>>()?;
        let (by_argument, by_curve) = (groups(arguments.iter()), groups(texts.iter()));
        let is_by_curve = by_curve.len() < by_argument.len();
        let groups = if is_by_curve { by_curve } else { by_argument };

        let task = context
            .monitor
            .begin("traces", if is_by_curve { groups.len() } else { rows.len() } as u64);
        let results = groups.par_iter().map(|group| {
            let (of_curves, of_calls) =
                if is_by_curve { (&group[..1], &group[..]) } else { (&group[..], &group[..1]) };
            let call =
                |&row: &u32| Call::new(name, self, arguments[row as usize].as_ref(), returns);
            let calls = of_calls.iter().map(call).collect::<Result<Vec<_>>>()?;
            let curves = curves(&take(&texts, &UInt32Array::from(of_curves.to_vec()), None)?)?;
            let pass = Pass::run(curves, &calls, &context.engine, &*task)?;
            calls
                .iter()
                .map(|call| pass.column(call, 0..of_curves.len(), &context.monitor))
                .collect::<Result<Vec<_>>>()
        });
        let results = results.collect::<Result<Vec<_>>>()?.concat();

        // In the order of the groups' rows, the results follow one another.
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

/// The rows that have each distinct key.
fn groups<K: std::hash::Hash + Eq>(keys: impl Iterator<Item = K>) -> Vec<Vec<u32>> {
    let mut groups: HashMap<K, Vec<u32>> = HashMap::new();
    (0..).zip(keys).for_each(|(row, key)| groups.entry(key).or_default().push(row));
    groups.into_values().collect()
}
