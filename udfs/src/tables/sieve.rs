//! `sieve`: the members of a family with the best sums. In a job or a refresh, it saves its progress.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{Float64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_arith::{Family, Fractions, Member, Progress, Score, Sieve, Stages};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::arguments::Arguments;
use super::candidates::{self, SieveCheckpoint};
use super::generated::{Generate, Recipe};
use super::{TableFunction, family};
use crate::plan::{Batches, Operator, OperatorNode, Run, TASK_ROWS, one_batch};
use crate::scalar::learned::weights;
use crate::values::{Whole, bound};
use crate::{Context, Entry, Task, external};

/// Progress is saved after a tenth of the time so far, within these limits.
const SAVE_EVERY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(300));

/// The first stage scores this many pairs in the time of one curve's sums, by which tasks are sized.
const PAIRS_PER_ROW: u64 = 4096;

pub(super) const SIEVE: TableFunction = TableFunction {
    entry: Entry {
        usage: "sieve(coefficients, numerators => [low, high], option => value, …)",
        description: "The members of a family whose sums point most to a high rank, with the columns of \
            `family` and `score`. [Searching](search.md) has the options.",
        example: "SELECT t, round(score, 4) FROM sieve('[-t^2, 0]', numerators => [1, 2000], keep => 3, bounds => 1000)",
    },
    positional: &["coefficients", "numerators", "denominators"],
    options: &["keep", "score", "model", "bounds", "survivors"],
    reads: &[],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let family = family::FamilyArguments::read(arguments)?;
    let sum = arguments.optional::<String>("score")?.map(|name| name.to_lowercase());
    let sum = match (sum.as_deref(), arguments.optional::<String>("model")?) {
        (None | Some("s0"), None) => Sum::S0,
        (Some("s5"), None) => Sum::S5,
        (None | Some("learned_sum"), Some(name)) => {
            let (_, model) = arguments.context()?.model(&name)?;
            let weights = weights(&name, &model)?;
            if weights.is_dependent() {
                return plan_err!(
                    "a sieve knows no conductors, and the weights of {name} depend on them"
                );
            }
            Sum::Learned(weights.at(0.0))
        }
        _ => {
            return plan_err!(
                "give score => 's0' or 's5', or else the model of a learned sum as model => 'name'"
            );
        }
    };
    let (bounds, keep) = (arguments.optional("bounds")?, arguments.optional("keep")?);
    let survivors = arguments.optional("survivors")?;
    let terms = SieveArguments { family, sum, bounds, keep: keep.unwrap_or(100), survivors };
    let operator = SieveOperator { search: terms.check()?, terms };
    let schema = Arc::unwrap_or_clone(operator.search.rows(Vec::new())?.schema());
    Ok(OperatorNode::plan(operator, LogicalPlanBuilder::empty(false).build()?, schema.try_into()?))
}

/// A search as it was given.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SieveArguments {
    family: family::FamilyArguments,
    sum: Sum,
    bounds: Option<Vec<Whole>>,
    keep: usize,
    survivors: Option<Vec<usize>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Sum {
    S0,
    S5,
    Learned(Vec<f64>),
}

impl SieveArguments {
    fn check(&self) -> Result<FamilySearch> {
        let (family, fractions) = self.family.check()?;
        let score = match &self.sum {
            Sum::S0 => Score::S0,
            Sum::S5 => Score::S5,
            Sum::Learned(weights) => Score::Learned(weights.clone()),
        };
        let bounds =
            self.bounds.clone().map(|all| all.into_iter().map(bound).collect::<Result<_>>());
        let stages = Stages::new(&score, self.keep, bounds.transpose()?, self.survivors.clone());
        Ok(FamilySearch { family, fractions, score, stages: stages.map_err(external)? })
    }

    /// The best of some pairs, by the first stage.
    pub(super) fn candidates(&self, pairs: Range<u64>, context: &Context) -> Result<RecordBatch> {
        let search = self.check()?;
        let mut sieve = search.sieve(context)?.among(pairs);
        while sieve.advance(&*context.monitor).map_err(external)? {}
        candidates::to_rows(sieve.state().1)
    }
}

/// Its `Debug` form names the draft of its progress.
#[derive(Debug)]
struct FamilySearch {
    family: Family,
    fractions: Fractions,
    score: Score,
    stages: Stages,
}

#[derive(Debug)]
struct SieveOperator {
    terms: SieveArguments,
    search: FamilySearch,
}

impl fmt::Display for SieveOperator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} values of t, {}", self.search.fractions.pairs(), self.search.stages)
    }
}

impl Operator for SieveOperator {
    fn name(&self) -> &'static str {
        "Sieve"
    }

    fn run(self: Arc<Self>, Run { context, .. }: Run) -> Batches {
        one_batch(async move {
            tokio::task::spawn_blocking(move || self.sift(&context)).await.map_err(external)?
        })
    }
}

impl SieveOperator {
    fn sift(&self, context: &Context) -> Result<RecordBatch> {
        let search @ FamilySearch { fractions, stages, .. } = &self.search;
        let mut sieve = search.sieve(context)?;
        let (runtime, checkpoint) = (Handle::current(), SieveCheckpoint::of(search, context));
        let mut has_saved = false;
        if let Some(checkpoint) = &checkpoint
            && let Some((done, best)) = runtime.block_on(checkpoint.read())?
        {
            sieve.resume(done, best);
            has_saved = true;
        }
        let task = context.monitor.begin("sieving", fractions.pairs() - sieve.state().0);
        let (start, mut saved_at) = (Instant::now(), Instant::now());
        while self.advance(&mut sieve, context, &task)? {
            let is_last = has_saved && sieve.state().0 == fractions.pairs();
            let is_due =
                saved_at.elapsed() > (start.elapsed() / 10).clamp(SAVE_EVERY.0, SAVE_EVERY.1);
            if let Some(checkpoint) = checkpoint.as_ref().filter(|_| is_due || is_last) {
                runtime.block_on(checkpoint.write(sieve.state()))?;
                (saved_at, has_saved) = (Instant::now(), true);
            }
        }
        let task = context.monitor.begin("scoring the survivors", stages.exact_sums());
        let rows = search.rows(sieve.finish(&context.engine, &*task).map_err(external)?)?;
        if let Some(checkpoint) = checkpoint.filter(|_| has_saved) {
            runtime.block_on(
                context.commit(|manifest| Ok(manifest.checkpoints.remove(&checkpoint.name))),
            )?;
        }
        Ok(rows)
    }

    /// Takes the first stage on, by one task for each slot if there is a cluster. Says whether any was left.
    fn advance(&self, sieve: &mut Sieve, context: &Context, task: &Task) -> Result<bool> {
        let (fractions, (done, best)) = (&self.search.fractions, sieve.state());
        let Some(cluster) = context.cluster.as_ref().filter(|_| done < fractions.pairs()) else {
            return sieve.advance(task).map_err(external);
        };
        let (cluster_size, per_row) =
            (cluster.cluster_size(), Sieve::as_costly_as(fractions, PAIRS_PER_ROW));
        let pairs = done..fractions.pairs().min(done + cluster_size.slots * TASK_ROWS * per_row);
        let (mut best, count) = (best.to_vec(), pairs.end - done);
        let recipe = Recipe::Candidates(self.terms.clone(), pairs);
        let job = Generate { recipe, schema: candidates::to_rows(&[])?.schema() };
        let mut found =
            cluster.run(job.plan(cluster_size.tasks(count / per_row))?, context, <_>::default());
        while let Some(batch) = Handle::current().block_on(found.try_next())? {
            best.extend(candidates::from_rows(&batch));
        }
        sieve.resume(done + count, best);
        task.advance(count as f64);
        Ok(true)
    }
}

impl FamilySearch {
    fn sieve(&self, context: &Context) -> Result<Sieve<'_>> {
        let Self { family, fractions, score, stages } = self;
        Sieve::new(family, fractions, score, stages, &context.engine, &*context.monitor)
            .map_err(external)
    }

    fn rows(&self, scored: Vec<(Member, f64)>) -> Result<RecordBatch> {
        let (members, scores): (Vec<_>, Vec<_>) = scored.into_iter().unzip();
        let (schema, mut columns, _) = family::rows(&members, &self.fractions)?.into_parts();
        let fields = schema.fields().iter().cloned().chain([Arc::new(Field::new(
            "score",
            DataType::Float64,
            false,
        ))]);
        columns.push(Arc::new(Float64Array::from(scores)));
        Ok(RecordBatch::try_new(Arc::new(Schema::new(Vec::from_iter(fields))), columns)?)
    }
}
