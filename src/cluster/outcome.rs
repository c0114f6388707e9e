//! Reading a job's graph on the scheduler: how far it is, where its rows lie, and whether they are right.
//!
//! Ballista 55 keeps the places of rows that it has since made again. In the last stage, the job's own
//! list then has them twice, so ours comes from the tasks. In an earlier one, the next stage reads them
//! twice, and the job must run again.

use std::collections::BTreeMap;
use std::fmt::Write;

use ballista_core::serde::protobuf::{
    PartitionLocation, ShuffleWritePartition, SuccessfulTask, task_status::Status,
};
use ballista_core::serde::scheduler;
use ballista_scheduler::state::execution_graph::ExecutionGraphBox;
use ballista_scheduler::state::execution_stage::{ExecutionStage, SuccessfulStage};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::{ExecutionPlan, displayable};

use super::protocol::{EXTRAPOLATIONS, JobOutcome};

/// From 0 to 1. Every stage counts the same.
pub(super) fn progress(graph: &ExecutionGraphBox) -> f64 {
    let done = graph.stages().values().map(|stage| match stage {
        ExecutionStage::Successful(_) => 1.0,
        ExecutionStage::Running(it) => it.successful_tasks() as f64 / it.partitions.max(1) as f64,
        _ => 0.0,
    });
    done.sum::<f64>() / graph.stage_count() as f64
}

/// Whether no task runs or waits for a slot. It lasts only if Ballista has tripped, which it just logs.
pub(super) fn is_idle(graph: &ExecutionGraphBox) -> bool {
    graph.available_tasks() == 0 && graph.running_tasks().is_empty()
}

/// Of a job that has succeeded.
pub(super) fn of(graph: &ExecutionGraphBox) -> JobOutcome {
    let stages = graph.stages().iter().filter_map(|(&id, stage)| match stage {
        ExecutionStage::Successful(stage) => Some((id, stage)),
        _ => None,
    });
    let stages: BTreeMap<usize, &SuccessfulStage> = stages.collect();
    let is_fed_once = |stage: &&SuccessfulStage| {
        stage.inputs.iter().all(|(source, input)| {
            let read = input.partition_locations.values().flatten();
            let written = stages.get(source).into_iter().flat_map(|source| written(source));
            sorted(read.map(name_as_listed)) == sorted(written.map(name))
        })
    };
    let parts = stages
        .values()
        .find(|stage| stage.output_links.is_empty())
        .and_then(|last| parts(graph, last));
    let mut metrics = String::new();
    for (id, stage) in &stages {
        let bytes: u64 = written(stage).map(|file| file.num_bytes).sum();
        writeln!(metrics, "stage {id}, {} task(s), {bytes} bytes of output:", tasks(stage).count())
            .ok();
        describe(&*stage.plan, 1, &mut stage.stage_metrics.iter(), &mut metrics);
    }
    let is_sound =
        parts.is_some() && stages.values().all(is_done_once) && stages.values().all(is_fed_once);
    let sets = stages.values().flat_map(|stage| &stage.stage_metrics);
    let counts = sets.filter_map(|set| set.sum_by_name(EXTRAPOLATIONS));
    let extrapolations = counts.map(|count| count.as_usize() as u64).sum();
    JobOutcome { is_sound, parts: parts.unwrap_or_default(), metrics, extrapolations }
}

/// The tasks that count, with the partitions that they took.
fn tasks(stage: &SuccessfulStage) -> impl Iterator<Item = (&[usize], &SuccessfulTask)> {
    stage.task_infos.iter().filter_map(|task| match &task.task_status {
        Status::Successful(done) => Some((&task.global_input_partition_ids[..], done)),
        _ => None,
    })
}

fn written(stage: &SuccessfulStage) -> impl Iterator<Item = &ShuffleWritePartition> {
    tasks(stage).flat_map(|(_, task)| &task.partitions)
}

/// Of the rows for one partition from one run of a task, which has a file id of its own.
fn name(file: &ShuffleWritePartition) -> (Option<u64>, usize) {
    (file.file_id, file.partition_id as usize)
}

fn name_as_listed(place: &scheduler::PartitionLocation) -> (Option<u64>, usize) {
    (place.file_id, place.partition_id.partition_id)
}

fn is_done_once(stage: &&SuccessfulStage) -> bool {
    sorted(tasks(stage).flat_map(|(partitions, _)| partitions))
        .into_iter()
        .copied()
        .eq(0..stage.partitions)
}

fn parts(graph: &ExecutionGraphBox, last: &SuccessfulStage) -> Option<Vec<PartitionLocation>> {
    let listed = graph.output_locations();
    let mut files: Vec<_> = written(last).collect();
    files.sort_by_key(|file| file.partition_id);
    let place =
        |file| listed.iter().find(|it| name_as_listed(it) == name(file))?.clone().try_into().ok();
    files.into_iter().map(place).collect()
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort();
    items
}

/// A plan with its metrics, of which there is a set for each node, from the top down.
fn describe(
    node: &dyn ExecutionPlan,
    depth: usize,
    metrics: &mut std::slice::Iter<MetricsSet>,
    text: &mut String,
) {
    write!(text, "{:1$}{2}", "", 2 * depth, displayable(node).one_line().to_string().trim_end())
        .ok();
    if let Some(set) = metrics.next().filter(|set| set.iter().next().is_some()) {
        write!(
            text,
            ", metrics=[{}]",
            set.aggregate_by_name().sorted_for_display().timestamps_removed()
        )
        .ok();
    }
    text.push('\n');
    node.children().iter().for_each(|child| describe(&***child, depth + 1, metrics, text));
}
