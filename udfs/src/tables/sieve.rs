//! The table function `sieve`, which finds the members of a family with the best sums.
//!
//! Within a job or the refresh of a materialized view, it saves its progress in a checkpoint.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Float64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use futures::TryStreamExt;
use mordell_arith::sums::Term;
use mordell_arith::{Family, Fractions, Member, Progress, Score, Sections, Sieve, Stages, excerpt};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::arguments::Arguments;
use super::generated::{Generate, Recipe};
use super::{TableFunction, candidates, family};
use crate::checkpoint::SearchCheckpoint;
use crate::plan::{Batches, Operator, OperatorInput, OperatorNode, TASK_ROWS, one_batch};
use crate::scalar::learned::weights;
use crate::term::SqlTerm;
use crate::values::{ParsedInteger, bound};
use crate::{Context, Entry, Task, external};

/// The number of members that a search returns unless the option `keep` is given.
const DEFAULT_KEEP: usize = 100;

/// The number of pairs that the first stage scores in the time that one curve's sums take. A
/// cluster's tasks are sized in rows of curves, and this converts rows to pairs.
const PAIRS_PER_ROW: u64 = 4096;

pub(super) const SIEVE: TableFunction = TableFunction {
    entry: Entry {
        usage: "sieve(coefficients, numerators => [low, high], option => value, …)",
        description: "Searches a one-parameter family for curves of high rank. It scores the \
            members by a Mestre–Nagao sum, a learned sum or a term as in `trace_sum`, and returns the \
            best. The result has the columns of `family`, and the column `score`. \
            [The sieve](search.md#the-sieve) describes the options.",
        example: "SELECT t, round(score, 4) FROM sieve('[-t^2, 0]', numerators => [1, 2000], keep => 3, bounds => 1000)",
    },
    positional: &["coefficients", "numerators", "denominators"],
    options: &[
        ("sections", "none"),
        ("keep", "100"),
        ("score", "'s0'"),
        ("model", "none"),
        ("bounds", "[2000, 100000]"),
        ("survivors", "100 times keep, from 10,000 to a million"),
    ],
    reads: &[],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let family = family::FamilyArguments::read(arguments)?;
    let score = arguments.optional::<String>("score")?;
    let lowercase = score.as_deref().map(str::to_lowercase);
    let sum = match (lowercase.as_deref(), arguments.optional::<String>("model")?) {
        (None | Some("s0"), None) => Sum::S0,
        (Some("s3"), None) => Sum::S3,
        (Some("s4"), None) => Sum::S4,
        (Some("s5"), None) => Sum::S5,
        (Some(other), None) if other != "learned_sum" => Sum::Term(score.unwrap_or_default()),
        (None | Some("learned_sum"), Some(name)) => {
            let (_, model) = arguments.context()?.model(&name)?;
            let weights = weights(&name, &model)?;
            if weights.depends_on_size() {
                return plan_err!(
                    "the weights of {name} depend on the conductor, which sieve does not compute; \
                     use a model that was trained without conductor_dependent"
                );
            }
            Sum::Learned(weights.at(0.0))
        }
        _ => {
            return plan_err!(
                "sieve takes either a score, which is 's0', 's3', 's4', 's5' or the term of a sum, or \
                 a learned sum as model => 'name'"
            );
        }
    };
    let bounds = arguments.optional("bounds")?;
    let keep = arguments.optional("keep")?;
    let survivors = arguments.optional("survivors")?;
    let given =
        SieveArguments { family, sum, bounds, keep: keep.unwrap_or(DEFAULT_KEEP), survivors };
    let search = given.check(&arguments.context()?)?;
    let operator =
        SieveOperator { sections: given.family.sections(&search.family)?, search, given };
    let schema = Arc::unwrap_or_clone(operator.rows(Vec::new())?.schema());
    Ok(OperatorNode::plan(operator, LogicalPlanBuilder::empty(false).build()?, schema.try_into()?))
}

/// The arguments of a search, in a form that can be sent to a cluster.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SieveArguments {
    family: family::FamilyArguments,
    sum: Sum,
    bounds: Option<Vec<ParsedInteger>>,
    keep: usize,
    survivors: Option<Vec<usize>>,
}

/// The sum by which members are scored. A learned sum carries its weights at the knots.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Sum {
    S0,
    S3,
    S4,
    S5,
    Learned(Vec<f64>),
    Term(String),
}

impl SieveArguments {
    /// Checks the arguments, and returns the search that they describe.
    fn check(&self, context: &Context) -> Result<FamilySearch> {
        let (family, fractions) = self.family.check()?;
        let score = match &self.sum {
            Sum::S0 => Score::S0,
            Sum::S3 => Score::S3,
            Sum::S4 => Score::S4,
            Sum::S5 => Score::S5,
            Sum::Learned(weights) => Score::Learned(weights.clone()),
            Sum::Term(text) => match SqlTerm::new(text, context)? {
                term if term.reads_conductor() => {
                    return plan_err!(
                        "the term '{}' reads the conductor, which sieve does not compute",
                        excerpt(text)
                    );
                }
                term => Score::Term(Arc::new(term)),
            },
        };
        let bounds =
            self.bounds.clone().map(|all| all.into_iter().map(bound).collect::<Result<_>>());
        let stages = Stages::new(&score, self.keep, bounds.transpose()?, self.survivors.clone());
        Ok(FamilySearch { family, fractions, score, stages: stages.map_err(external)? })
    }

    /// Runs the first stage on a range of pairs, and returns the best candidates as rows.
    pub(super) fn candidates(&self, pairs: Range<u64>, context: &Context) -> Result<RecordBatch> {
        let search = self.check(context)?;
        let mut sieve = search.sieve(context)?.restricted_to(pairs);
        while sieve.advance(&*context.monitor).map_err(external)? {}
        candidates::to_rows(sieve.state().1)
    }
}

/// A search whose arguments have been checked. Its `Debug` output is hashed to name its checkpoint.
#[derive(Debug)]
struct FamilySearch {
    family: Family,
    fractions: Fractions,
    score: Score,
    stages: Stages,
}

#[derive(Debug)]
struct SieveOperator {
    given: SieveArguments,
    search: FamilySearch,
    sections: Option<Sections>,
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

    fn run(self: Arc<Self>, OperatorInput { context, .. }: OperatorInput) -> Batches {
        one_batch(async move {
            tokio::task::spawn_blocking(move || self.run_search(&context))
                .await
                .map_err(external)?
        })
    }
}

impl SieveOperator {
    /// Runs all the stages of the search, and returns the best members.
    ///
    /// The first stage resumes from a checkpoint if there is one.
    fn run_search(&self, context: &Context) -> Result<RecordBatch> {
        let search @ FamilySearch { fractions, stages, .. } = &self.search;
        let mut sieve = search.sieve(context)?;
        let runtime = Handle::current();
        let mut checkpoint = SearchCheckpoint::of("sieve", search, context);
        if let Some(checkpoint) = &checkpoint
            && let Some((done, best)) = runtime.block_on(checkpoint.read())?
        {
            sieve.resume(done, best.iter().flat_map(candidates::from_rows).collect());
        }
        let task = context.monitor.begin("sieving", fractions.pairs() - sieve.state().0);
        while self.advance(&mut sieve, context, &task)? {
            let (done, best) = sieve.state();
            let is_last = done == fractions.pairs();
            if let Some(checkpoint) = checkpoint.as_mut().filter(|it| it.is_due(is_last)) {
                runtime.block_on(checkpoint.write(done, &candidates::to_rows(best)?))?;
            }
        }
        let task = context.monitor.begin("scoring the survivors", stages.max_exact_sums());
        self.rows(sieve.finish(&context.engine, &*task).map_err(external)?)
    }

    /// Scores the next range of pairs in the first stage, and returns `false` if none were left.
    ///
    /// On a cluster, the range is large enough to give one task to each slot.
    fn advance(&self, sieve: &mut Sieve, context: &Context, task: &Task) -> Result<bool> {
        let fractions = &self.search.fractions;
        let (done, best) = sieve.state();
        let Some(cluster) = context.cluster.as_ref().filter(|_| done < fractions.pairs()) else {
            return sieve.advance(task).map_err(external);
        };
        let cluster_size = cluster.cluster_size();
        let per_row = sieve.pairs_of_equal_cost(PAIRS_PER_ROW);
        let pairs = done..fractions.pairs().min(done + cluster_size.slots * TASK_ROWS * per_row);
        let mut best = best.to_vec();
        let count = pairs.end - done;
        let recipe = Recipe::Candidates(self.given.clone(), pairs);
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

    /// Returns the members with the columns of `family`, followed by their scores.
    fn rows(&self, scored: Vec<(Member, f64)>) -> Result<RecordBatch> {
        let (members, scores): (Vec<_>, Vec<_>) = scored.into_iter().unzip();
        let (schema, mut columns, _) =
            family::rows(&members, &self.search.fractions, self.sections.as_ref())?.into_parts();
        let fields = schema.fields().iter().cloned().chain([Arc::new(Field::new(
            "score",
            DataType::Float64,
            false,
        ))]);
        columns.push(Arc::new(Float64Array::from(scores)));
        Ok(RecordBatch::try_new(Arc::new(Schema::new(Vec::from_iter(fields))), columns)?)
    }
}

impl FamilySearch {
    fn sieve(&self, context: &Context) -> Result<Sieve<'_>> {
        let Self { family, fractions, score, stages } = self;
        Sieve::new(family, fractions, score, stages, &context.engine, &*context.monitor)
            .map_err(external)
    }
}
