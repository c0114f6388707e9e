//! Reads a job's execution graph on the scheduler, to find its progress, the locations of its rows,
//! and whether those rows can be trusted.
//!
//! Ballista 55 keeps the old locations of rows that it has recomputed. If that happens in the last
//! stage, the job's own list of outputs has the rows twice, so we build our list from the tasks. If
//! it happens in an earlier stage, the next stage reads the rows twice, and the job must run again.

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

/// Returns a job's progress from 0 to 1. Every stage has the same weight.
pub(super) fn progress(graph: &ExecutionGraphBox) -> f64 {
    let done = graph.stages().values().map(|stage| match stage {
        ExecutionStage::Successful(_) => 1.0,
        ExecutionStage::Running(it) => it.successful_tasks() as f64 / it.partitions.max(1) as f64,
        _ => 0.0,
    });
    done.sum::<f64>() / graph.stage_count() as f64
}

/// Returns whether no task is running or waiting for a slot. That state lasts only after an
/// internal error of Ballista, which it merely logs.
pub(super) fn is_idle(graph: &ExecutionGraphBox) -> bool {
    graph.available_tasks() == 0 && graph.running_tasks().is_empty()
}

/// Returns the outcome of a job that Ballista reports as successful.
pub(super) fn of(graph: &ExecutionGraphBox) -> JobOutcome {
    let stages = graph.stages().iter().filter_map(|(&id, stage)| match stage {
        ExecutionStage::Successful(stage) => Some((id, stage)),
        _ => None,
    });
    let stages: BTreeMap<usize, &SuccessfulStage> = stages.collect();
    let reads_each_file_once = |stage: &&SuccessfulStage| {
        stage.inputs.iter().all(|(source, input)| {
            let read = input.partition_locations.values().flatten();
            let written = stages.get(source).into_iter().flat_map(|source| written_files(source));
            sorted(read.map(location_key)) == sorted(written.map(file_key))
        })
    };
    let parts = stages
        .values()
        .find(|stage| stage.output_links.is_empty())
        .and_then(|last| result_parts(graph, last));
    let mut metrics = String::new();
    for (id, stage) in &stages {
        let bytes: u64 = written_files(stage).map(|file| file.num_bytes).sum();
        writeln!(
            metrics,
            "stage {id}, {} task(s), {bytes} bytes of output:",
            successful_tasks(stage).count()
        )
        .ok();
        describe(&*stage.plan, 1, &mut stage.stage_metrics.iter(), &mut metrics);
    }
    let is_sound = parts.is_some()
        && stages.values().all(computes_each_partition_once)
        && stages.values().all(reads_each_file_once);
    let sets = stages.values().flat_map(|stage| &stage.stage_metrics);
    let counts = sets.filter_map(|set| set.sum_by_name(EXTRAPOLATIONS));
    let extrapolations = counts.map(|count| count.as_usize() as u64).sum();
    JobOutcome { is_sound, parts: parts.unwrap_or_default(), metrics, extrapolations }
}

/// Returns the successful tasks of a stage, each with the input partitions that it processed.
fn successful_tasks(stage: &SuccessfulStage) -> impl Iterator<Item = (&[usize], &SuccessfulTask)> {
    stage.task_infos.iter().filter_map(|task| match &task.task_status {
        Status::Successful(done) => Some((&task.global_input_partition_ids[..], done)),
        _ => None,
    })
}

fn written_files(stage: &SuccessfulStage) -> impl Iterator<Item = &ShuffleWritePartition> {
    successful_tasks(stage).flat_map(|(_, task)| &task.partitions)
}

/// Returns the file id and the partition of a shuffle file. They identify the file, because each
/// run of a task has a file id of its own.
fn file_key(file: &ShuffleWritePartition) -> (Option<u64>, usize) {
    (file.file_id, file.partition_id as usize)
}

/// Returns the [`file_key`] of the file that a location refers to.
fn location_key(location: &scheduler::PartitionLocation) -> (Option<u64>, usize) {
    (location.file_id, location.partition_id.partition_id)
}

fn computes_each_partition_once(stage: &&SuccessfulStage) -> bool {
    sorted(successful_tasks(stage).flat_map(|(partitions, _)| partitions))
        .into_iter()
        .copied()
        .eq(0..stage.partitions)
}

/// Returns the locations of the files that the last stage wrote, in the order of their partitions.
/// Returns `None` if the job's list of outputs lacks one of them.
fn result_parts(
    graph: &ExecutionGraphBox,
    last: &SuccessfulStage,
) -> Option<Vec<PartitionLocation>> {
    let listed = graph.output_locations();
    let mut files: Vec<_> = written_files(last).collect();
    files.sort_by_key(|file| file.partition_id);
    let location =
        |file| listed.iter().find(|it| location_key(it) == file_key(file))?.clone().try_into().ok();
    files.into_iter().map(location).collect()
}

fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.sort();
    items
}

/// Appends a plan and its metrics to `text`. `metrics` has one set for each node, in pre-order.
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
