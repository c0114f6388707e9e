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
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, exec_err};
use mordell_arith::{Curve, Delta, Engine, Error, Progress, Quantity};
use mordell_learn::Model;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::values::{Whole, bound, curves, element_type, integers, texts};
use crate::{Context, Monitor, builtin, external};

/// It needs the primes to 286,751, and gives the rank of nearly every curve of conductor up to 10^9.
const DEFAULT_DELTA: f64 = 2.0;

/// A function that comes from the pass.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Kind {
    S0,
    S5,
    List,
    SplitKey,
    Projections,
    Rank,
    Leading,
    LSums,
    RankBound,
    RankFeatureRow,
    PredictedRank,
}

/// A function with its second argument settled: what it asks of the pass, and in what shape.
#[derive(Debug, Clone)]
pub(crate) struct Call {
    /// `None` if the argument is NULL.
    quantities: Option<Vec<Quantity>>,
    pub kind: Kind,
    pub argument: Option<ScalarValue>,
    pub returns: DataType,
}

impl Call {
    pub fn new(kind: Kind, argument: Option<&ScalarValue>, returns: &DataType) -> Result<Self> {
        let call =
            Self { quantities: None, kind, argument: argument.cloned(), returns: returns.clone() };
        let numbers = match argument {
            Some(argument) if argument.is_null() => return Ok(call),
            Some(ScalarValue::List(list)) => integers(&list.value(0))?,
            Some(ScalarValue::LargeList(list)) => integers(&list.value(0))?,
            Some(ScalarValue::FixedSizeList(list)) => integers(&list.value(0))?,
            Some(number) => integers(&number.to_array()?)?,
            None => vec![Some(Ok(0))],
        };
        let seed = |whole: Whole| {
            let seed = whole.and_then(|n| i64::try_from(n).map_err(|_| n.to_string()));
            seed.map_err(|found| exec_datafusion_err!("a seed must be a BIGINT, found {found}"))
        };
        let delta = || match argument
            .map_or(Ok(DEFAULT_DELTA.into()), |it| it.cast_to(&DataType::Float64))?
        {
            ScalarValue::Float64(Some(delta)) => Delta::new(delta).map_err(external),
            other => Err(external(Error::BadDelta(other.to_string()))),
        };
        let quantity = |number: Option<Whole>| {
            let number = number.unwrap_or_else(|| Err("NULL".into()));
            Ok(match kind {
                Kind::S0 => Quantity::S0(bound(number)?),
                Kind::S5 => Quantity::S5(bound(number)?),
                Kind::List => Quantity::Traces(bound(number)?),
                Kind::SplitKey => Quantity::SplitKey(seed(number)?),
                Kind::Projections => Quantity::Projections,
                Kind::Rank => Quantity::AnalyticRank,
                Kind::Leading => Quantity::LLeading,
                Kind::LSums => Quantity::LSums(bound(number)?),
                Kind::RankBound => Quantity::RankBound(delta()?),
                Kind::RankFeatureRow | Kind::PredictedRank => Quantity::RankFeatureRow,
            })
        };
        Ok(Self {
            quantities: Some(numbers.into_iter().map(quantity).collect::<Result<_>>()?),
            ..call
        })
    }

    pub fn quantities(&self) -> &[Quantity] {
        self.quantities.as_deref().unwrap_or_default()
    }

    /// The largest prime that it reads, unless that depends on the curve.
    pub fn reach(&self) -> Option<u32> {
        self.quantities().iter().try_fold(0, |reach, quantity| Some(reach.max(quantity.reach()?)))
    }

    /// Whether it factors the discriminant, which may fail or take long.
    pub fn factors(&self) -> bool {
        self.quantities().iter().any(|quantity| quantity.factors())
    }

    /// About the memory that a pass takes for it, for each curve.
    pub fn row_bytes(&self) -> usize {
        self.quantities().iter().map(|quantity| quantity.bytes()).sum()
    }

    /// The numbers that it gives for one curve.
    pub fn width(&self) -> usize {
        self.quantities().iter().map(|quantity| quantity.width()).sum()
    }
}

/// What one pass found for a column of curves.
pub(crate) struct Pass {
    /// For each row, and one more, the number of curves before it. Rows with NULL have none.
    places: Vec<usize>,
    values: HashMap<Quantity, Vec<f64>>,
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
        let wanted: HashSet<Quantity> = calls.iter().flat_map(Call::quantities).copied().collect();
        let quantities = Vec::from_iter(wanted);
        if curves.len().saturating_mul(calls.iter().map(Call::width).sum()) > Self::MAX_VALUES {
            return exec_err!(
                "this asks for more than 2^28 numbers at once; use smaller bounds or fewer rows"
            );
        }
        let values = engine.evaluate(&curves, &quantities, progress).map_err(external)?;
        Ok(Self { places, values: quantities.into_iter().zip(values).collect() })
    }

    /// The results of one of the calls in some of the rows.
    pub fn column(&self, call: &Call, rows: Range<usize>, monitor: &Monitor) -> Result<ArrayRef> {
        let Some(quantities) = &call.quantities else {
            return Ok(new_null_array(&call.returns, rows.len()));
        };
        let parts: Vec<(&[f64], usize)> =
            quantities.iter().map(|q| (&self.values[q][..], q.width())).collect();
        let places = self.places[rows.start..=rows.end].windows(2);
        let nulls = Some(NullBuffer::from_iter(places.clone().map(|ends| ends[0] < ends[1])));
        if let (Kind::PredictedRank, [(evidence, width)]) = (call.kind, &parts[..]) {
            let evidence =
                &evidence[self.places[rows.start] * width..self.places[rows.end] * width];
            let mut ranks = builtin::probabilities(evidence, monitor)?
                .into_iter()
                .map(|row| Model::decision(&row) as i64);
            return Ok(Arc::new(Int64Array::from_iter(
                places.map(|ends| (ends[0] < ends[1]).then(|| ranks.next())?),
            )));
        }
        let element = element_type(&call.returns);
        let (mut numbers, mut lengths) = (Vec::new(), Vec::new());
        for ends in places {
            let start = numbers.len();
            parts.iter().for_each(|(values, width)| {
                numbers.extend(&values[ends[0] * width..ends[1] * width])
            });
            match element {
                Some(_) => lengths.push(numbers.len() - start),
                None => numbers.resize(start + 1, 0.0),
            }
        }
        let array = |data_type: &DataType, nulls| -> ArrayRef {
            match data_type {
                DataType::Int64 => {
                    Arc::new(Int64Array::new(numbers.iter().map(|&x| x as i64).collect(), nulls))
                }
                _ => Arc::new(Float64Array::new(numbers.into(), nulls)),
            }
        };
        let Some(element) = element else { return Ok(array(&call.returns, nulls)) };
        let field = Arc::new(Field::new_list_field(element.clone(), true));
        Ok(Arc::new(ListArray::new(
            field,
            OffsetBuffer::from_lengths(lengths),
            array(element, None),
            nulls,
        )))
    }
}

impl Kind {
    /// The function on one batch, where the plan could not give it a pass over many.
    ///
    /// There is a pass for each value of the second argument, or one for each curve if those are fewer.
    pub(super) fn by_rows(
        self,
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
            let call = |&row: &u32| Call::new(self, arguments[row as usize].as_ref(), returns);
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
