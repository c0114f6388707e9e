//! `sieve`: the members of a family with the best sums. In a job or a refresh, it saves its progress.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use mordell_arith::{Candidate, Family, Fractions, Member, Parameter, Score, Sieve, Stages};
use mordell_catalog::{Draft, Manifest, TableWriter};
use tokio::runtime::Handle;

use super::arguments::Arguments;
use super::{TableFunction, family};
use crate::plan::{Batches, Operator, OperatorNode, Run, one_batch};
use crate::scalar::learned::weights;
use crate::values::{Whole, bound};
use crate::{Context, Entry, external};

/// Progress is saved after a tenth of the time so far, within these limits.
const SAVE_EVERY: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(300));

const SAVED_COLUMNS: [&str; 3] = ["score", "numerator", "denominator"];

pub(super) const SIEVE: TableFunction = TableFunction {
    entry: Entry {
        usage: "sieve(coefficients, numerators => [low, high], option => value, …)",
        description: "The members of a family whose sums point most to a high rank, with the columns of \
            `family` and `score`. [Searching](search.md) has the options.",
        example: "SELECT t, round(score, 4) FROM sieve('[-t^2, 0]', numerators => [1, 2000], keep => 3, bounds => 1000)",
    },
    positional: &["coefficients", "numerators", "denominators"],
    options: &["keep", "score", "model", "bounds", "survivors"],
    plan,
};

fn plan(arguments: &mut Arguments) -> Result<LogicalPlan> {
    let (family, fractions) = family::read(arguments)?;
    let sum = arguments.optional::<String>("score")?.map(|name| name.to_lowercase());
    let score = match (sum.as_deref(), arguments.optional::<String>("model")?) {
        (None | Some("s0"), None) => Score::S0,
        (Some("s5"), None) => Score::S5,
        (None | Some("learned_sum"), Some(name)) => {
            let (_, model) = arguments.context()?.model(&name)?;
            let weights = weights(&name, &model)?;
            if weights.is_dependent() {
                return plan_err!(
                    "a sieve knows no conductors, and the weights of {name} depend on them"
                );
            }
            Score::Learned(weights.at(0.0))
        }
        _ => {
            return plan_err!(
                "give score => 's0' or 's5', or else the model of a learned sum as model => 'name'"
            );
        }
    };
    let bounds = arguments
        .optional::<Vec<Whole>>("bounds")?
        .map(|bounds| bounds.into_iter().map(bound).collect::<Result<_>>());
    let (keep, survivors) =
        (arguments.optional("keep")?.unwrap_or(100), arguments.optional("survivors")?);
    let stages = Stages::new(&score, keep, bounds.transpose()?, survivors).map_err(external)?;
    let search = Search { family, fractions, score, stages };
    let schema = Arc::unwrap_or_clone(search.rows(Vec::new())?.schema());
    Ok(OperatorNode::plan(search, LogicalPlanBuilder::empty(false).build()?, schema.try_into()?))
}

#[derive(Debug)]
struct Search {
    family: Family,
    fractions: Fractions,
    score: Score,
    stages: Stages,
}

impl fmt::Display for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} values of t, {}", self.fractions.pairs(), self.stages)
    }
}

impl Operator for Search {
    fn name(&self) -> &'static str {
        "Sieve"
    }

    fn run(self: Arc<Self>, Run { context, .. }: Run) -> Batches {
        one_batch(async move {
            tokio::task::spawn_blocking(move || self.search(&context)).await.map_err(external)?
        })
    }
}

impl Search {
    fn search(&self, context: &Context) -> Result<RecordBatch> {
        let Self { family, fractions, score, stages } = self;
        let mut sieve =
            Sieve::new(family, fractions, score, stages, &context.engine, &*context.monitor)
                .map_err(external)?;
        let (runtime, notebook) = (Handle::current(), Notebook::of(self, context));
        let mut has_saved = false;
        if let Some(notebook) = &notebook
            && let Some((done, best)) = runtime.block_on(notebook.read())?
        {
            sieve.resume(done, best);
            has_saved = true;
        }
        let task = context.monitor.begin("sieving", fractions.pairs() - sieve.state().0);
        let (start, mut saved_at) = (Instant::now(), Instant::now());
        while sieve.advance(&*task).map_err(external)? {
            let is_last = has_saved && sieve.state().0 == fractions.pairs();
            let is_due =
                saved_at.elapsed() > (start.elapsed() / 10).clamp(SAVE_EVERY.0, SAVE_EVERY.1);
            if let Some(notebook) = notebook.as_ref().filter(|_| is_due || is_last) {
                runtime.block_on(notebook.write(sieve.state()))?;
                (saved_at, has_saved) = (Instant::now(), true);
            }
        }
        let task = context.monitor.begin("scoring the survivors", stages.exact_sums());
        let rows = self.rows(sieve.finish(&context.engine, &*task).map_err(external)?)?;
        if let Some(notebook) = notebook.filter(|_| has_saved) {
            runtime
                .block_on(context.commit(|manifest| Ok(manifest.drafts.remove(&notebook.name))))?;
        }
        Ok(rows)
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

/// The draft in which one search of a job or a materialized view keeps its progress.
struct Notebook<'a> {
    context: &'a Context,
    name: String,
}

impl<'a> Notebook<'a> {
    fn of(search: &Search, context: &'a Context) -> Option<Self> {
        let mut recipe = DefaultHasher::new();
        (env!("CARGO_PKG_VERSION"), format!("{search:?}")).hash(&mut recipe);
        Some(Self { context, name: format!("{}{:016x}", context.owner.as_ref()?, recipe.finish()) })
    }

    async fn read(&self) -> Result<Option<(u64, Vec<Candidate>)>> {
        let Some(draft) = self.context.manifest.drafts.get(&self.name) else { return Ok(None) };
        let mut best = Vec::new();
        for batch in self.context.warehouse.read(&draft.files).await.map_err(external)? {
            let [score, a, b] =
                SAVED_COLUMNS.map(|name| batch[name].as_primitive::<Int64Type>().values());
            best.extend(
                (0..batch.num_rows())
                    .map(|i| (score[i] as i16, Parameter { numerator: a[i], denominator: b[i] })),
            );
        }
        Ok(Some((draft.parts, best)))
    }

    async fn write(&self, (done, best): (u64, &[Candidate])) -> Result<()> {
        let cells: [fn(&Candidate) -> i64; 3] =
            [|it| it.0.into(), |it| it.1.numerator, |it| it.1.denominator];
        let columns = cells
            .map(|cell| Arc::new(Int64Array::from_iter_values(best.iter().map(cell))) as ArrayRef);
        let rows = RecordBatch::try_from_iter(SAVED_COLUMNS.into_iter().zip(columns))?;
        let mut writer = TableWriter::new(&self.context.lease, "sieve", rows.schema());
        writer.write(&rows).await.map_err(external)?;
        let draft = Draft {
            recipe: "sieve".into(),
            parts: done,
            files: writer.finish().await.map_err(external)?,
        };
        self.context
            .commit(|manifest: &mut Manifest| {
                manifest.drafts.insert(self.name.clone(), draft.clone());
                Ok(())
            })
            .await
    }
}
