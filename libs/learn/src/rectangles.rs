//! A classifier with a rectangle for each class in the plane of two features, or an interval for
//! each class if there is one feature.
//!
//! The rectangles are tried in order, and the first that contains a point gives its class. The last
//! is the whole plane. Training moves one edge at a time to the position with the best MCC, from
//! several starting points. That finds a local maximum, since a search for the global one would
//! take too long.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::layers::Parameters;
use crate::model::{Description, ModelKind};
use crate::score::mcc;
use crate::split::Split;
use crate::{Error, Examples, Model, ProgressCallback, Report, Result};

/// The most training rows that are used. More rows would hardly move an edge.
const MAX_ROWS: usize = 250_000;

/// The number of times, for each starting point, that one edge is moved at random and the search is
/// run again.
const PERTURBATIONS: usize = 24;

/// The coordinate of an edge on a side that has no bound. JSON cannot store infinity.
const UNBOUNDED: f32 = f32::MAX;

/// The least gain in MCC over a round of all the edges for which the search continues.
const MIN_GAIN: f64 = 1e-5;

/// The part of the plane that predicts one class, except where an earlier region overlaps it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Region {
    /// The class that the region predicts.
    pub label: u16,
    /// For each feature, the lower bound, which is inclusive, and the upper bound, which is not.
    edges: Vec<[f32; 2]>,
    /// The number of training rows of each class that fall to this region.
    counts: Vec<u64>,
}

impl Region {
    /// Returns the inclusive lower bound and the exclusive upper bound of a feature. Each is `None`
    /// if the region has no bound on that side.
    pub fn limits(&self, feature: usize) -> [Option<f32>; 2] {
        self.edges.get(feature).map_or([None; 2], |edges| {
            edges.map(|edge| Some(edge).filter(|edge| edge.abs() < UNBOUNDED))
        })
    }

    fn contains(&self, row: &[f32]) -> bool {
        self.edges.iter().zip(row).all(|(&[low, high], &x)| low <= x && x < high)
    }

    /// Returns whether a stored region is valid for these numbers of features and classes.
    pub(crate) fn fits(&self, width: usize, classes: usize) -> bool {
        self.edges.len() == width
            && self.counts.len() == classes
            && usize::from(self.label) < classes
    }
}

fn region_of(regions: &[Region], row: &[f32]) -> usize {
    regions.iter().position(|region| region.contains(row)).unwrap_or(regions.len() - 1)
}

/// Returns, for each row, the share of each class among the training rows of its region.
///
/// The count of the region's own class is raised, if necessary, so that it is the largest.
pub(crate) fn probabilities(regions: &[Region], features: &[f32]) -> Vec<f32> {
    let shares = |region: &Region| {
        let mut counts = region.counts.clone();
        let label = usize::from(region.label);
        let rival =
            (0..counts.len()).filter(|&class| class != label).map(|class| counts[class]).max();
        counts[label] = counts[label].max(rival.unwrap_or(0) + 1);
        let total = counts.iter().sum::<u64>() as f32;
        counts.iter().map(|&count| count as f32 / total).collect::<Vec<_>>()
    };
    let shares: Vec<_> = regions.iter().map(shares).collect();
    features
        .chunks(regions[0].edges.len())
        .flat_map(|row| &shares[region_of(regions, row)])
        .copied()
        .collect()
}

/// Fits rectangles to the training rows of a classifier.
pub(crate) fn train(
    examples: Examples,
    split: &Split,
    root_number: Option<usize>,
    seed: u64,
    progress: ProgressCallback,
) -> Result<(Model, Report)> {
    let width = examples.features.width();
    require(width <= 2, "the number of features of rectangles", "1 or 2", width)?;
    let split = split.shortened(examples.targets, MAX_ROWS);
    let features = examples.features.read(&split.training)?;
    let point = |(row, &index): (&[f32], &u32)| Point {
        at: [row[0], row[width - 1]],
        label: examples.targets.classes()[index as usize],
    };
    let sorted = |feature: usize| {
        let mut points: Vec<_> = features.chunks(width).zip(&split.training).map(point).collect();
        points.sort_by(|a, b| a.at[feature].total_cmp(&b.at[feature]));
        points
    };
    let search =
        RectangleSearch { by_feature: (0..width).map(sorted).collect(), counts: &split.counts };
    let completed = AtomicUsize::new(0);
    let mut starts: Vec<_> = (0..2 * width).map(|i| search.thresholds(i / 2, i % 2)).collect();
    starts.push(search.boxes());
    let climbs = starts.par_iter().enumerate().map(|(start, regions)| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        rng.set_stream(start as u64);
        let mut best = search.climb(regions.clone());
        for _ in 0..PERTURBATIONS {
            let done = completed.fetch_add(1, Relaxed);
            if progress(done as f64 / (starts.len() * PERTURBATIONS) as f64).is_break() {
                return Err(Error::Cancelled);
            }
            let other = search.climb(search.perturbed(best.1.clone(), &mut rng));
            best = if other.0 > best.0 { other } else { best };
        }
        Ok(best)
    });
    let climbs = climbs.collect::<Result<Vec<_>>>()?;
    let (_, mut regions) =
        climbs.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).ok_or(Error::NoRows)?;
    for point in &search.by_feature[0] {
        let region = region_of(&regions, &point.at);
        regions[region].counts[usize::from(point.label)] += 1;
    }
    let description =
        Description::new(ModelKind::Rectangles(regions), examples, &split, root_number);
    let model = Model::new(description, Parameters::flat(&[]))?;
    let score = model.score(examples, &split.validation, &|| progress(1.0))?.main();
    Ok((model, Report::new(&split, score)))
}

impl Model {
    /// Returns the regions in the order in which they are tried, if this is a model of rectangles.
    pub fn regions(&self) -> Option<&[Region]> {
        if let ModelKind::Rectangles(regions) = &self.description.kind {
            Some(regions)
        } else {
            None
        }
    }
}

#[derive(Clone, Copy)]
struct Point {
    at: [f32; 2],
    label: u16,
}

struct RectangleSearch<'a> {
    /// The points, sorted by each feature.
    by_feature: Vec<Vec<Point>>,
    counts: &'a [u64],
}

impl RectangleSearch<'_> {
    /// Returns a starting point that cuts one feature into intervals, in the order of the classes'
    /// means. Each interval has as many points as its class.
    ///
    /// The order is increasing if `from_above` is 0, and decreasing if it is 1.
    fn thresholds(&self, feature: usize, from_above: usize) -> Vec<Region> {
        let points = &self.by_feature[feature];
        let mut means = vec![0.0; self.counts.len()];
        for point in points {
            let class = usize::from(point.label);
            means[class] +=
                f64::from(point.at[feature]) / self.counts[class] as f64 * [1.0, -1.0][from_above];
        }
        let mut classes: Vec<usize> =
            (0..means.len()).filter(|&class| self.counts[class] > 0).collect();
        classes.sort_by(|&a, &b| means[a].total_cmp(&means[b]));
        let mut taken = 0;
        let region = |class: usize| {
            taken += self.counts[class] as usize;
            let mut edges = vec![[-UNBOUNDED, UNBOUNDED]; self.by_feature.len()];
            if taken < points.len() {
                edges[feature][1 - from_above] =
                    points[[taken, points.len() - taken][from_above]].at[feature];
            }
            Region { label: class as u16, edges, counts: vec![0; self.counts.len()] }
        };
        classes.into_iter().map(region).collect()
    }

    /// Returns a starting point with a box around most points of each class, the rarest class
    /// first. The commonest class gets the rest of the plane.
    fn boxes(&self) -> Vec<Region> {
        let mut classes: Vec<usize> =
            (0..self.counts.len()).filter(|&class| self.counts[class] > 0).collect();
        classes.sort_by_key(|&class| self.counts[class]);
        let region = |&class: &usize| {
            let edges = |(feature, points): (usize, &Vec<Point>)| {
                let values: Vec<f32> = points
                    .iter()
                    .filter(|point| usize::from(point.label) == class)
                    .map(|point| point.at[feature])
                    .collect();
                let outliers = values.len() / 20;
                let is_last = classes.last() == Some(&class);
                if is_last {
                    [-UNBOUNDED, UNBOUNDED]
                } else {
                    [values[outliers], values[values.len() - 1 - outliers].next_up().min(UNBOUNDED)]
                }
            };
            Region {
                label: class as u16,
                edges: self.by_feature.iter().enumerate().map(edges).collect(),
                counts: vec![0; self.counts.len()],
            }
        };
        classes.iter().map(region).collect()
    }

    /// Moves one edge of a random region to a random point of the region's class.
    fn perturbed(&self, mut regions: Vec<Region>, rng: &mut ChaCha8Rng) -> Vec<Region> {
        let feature = rng.random_range(0..self.by_feature.len());
        let movable = regions.len().max(2) - 1;
        let region = &mut regions[rng.random_range(0..movable)];
        let place = rng.random_range(0..self.counts[usize::from(region.label)]) as usize;
        let point =
            self.by_feature[feature].iter().filter(|point| point.label == region.label).nth(place);
        let side = usize::from(2 * place >= self.counts[usize::from(region.label)] as usize);
        region.edges[feature][side] =
            point.map_or(region.edges[feature][side], |point| point.at[feature]);
        regions
    }

    /// Moves edges until the MCC stops improving, and returns that MCC and the regions.
    fn climb(&self, mut regions: Vec<Region>) -> (f64, Vec<Region>) {
        let mut score = -1.0;
        loop {
            let before = score;
            for region in 0..regions.len() - 1 {
                for edge in 0..2 * self.by_feature.len() {
                    score = self.move_edge(&mut regions, region, edge / 2, edge % 2);
                }
            }
            if score < before + MIN_GAIN {
                return (score, regions);
            }
        }
    }

    /// Moves one edge to where the MCC is largest, and returns that MCC. `side` is 0 for the lower
    /// edge and 1 for the upper.
    fn move_edge(&self, regions: &mut [Region], index: usize, feature: usize, side: usize) -> f64 {
        let label = regions[index].label;
        let unbounded = [-UNBOUNDED, UNBOUNDED][side];
        regions[index].edges[feature][side] = unbounded;
        // The sweep starts with the region empty, and lists the points that it gains as the edge
        // moves outwards.
        let mut correct = 0.0;
        let mut predicted = vec![0.0; self.counts.len()];
        let mut candidates = Vec::new();
        for point in &self.by_feature[feature] {
            let mut region = region_of(regions, &point.at);
            if region == index {
                region += 1 + region_of(&regions[index + 1..], &point.at);
                candidates.push((point.at[feature], point.label, regions[region].label));
            }
            correct += f64::from(regions[region].label == point.label);
            predicted[usize::from(regions[region].label)] += 1.0;
        }
        if side == 0 {
            candidates.reverse();
        }
        let score = |correct, predicted: &[f64]| {
            let margins = self
                .counts
                .iter()
                .zip(predicted)
                .map(|(&count, &predicted)| [count as f64, predicted]);
            mcc(correct, margins, self.by_feature[0].len() as f64)
        };
        let mut best = (
            score(correct, &predicted),
            if candidates.is_empty() { unbounded } else { regions[index].edges[feature][1 - side] },
        );
        for (i, &(x, truth, other)) in candidates.iter().enumerate() {
            correct += f64::from(label == truth) - f64::from(other == truth);
            predicted[usize::from(other)] -= 1.0;
            predicted[usize::from(label)] += 1.0;
            let edge = match candidates.get(i + 1) {
                Some(&(next, ..)) if next == x => continue,
                // Between neighbouring floats, the midpoint could round down to the lower one.
                Some(&(next, ..)) => x.midpoint(next).max(x.min(next).next_up()),
                None => unbounded,
            };
            let found = score(correct, &predicted);
            best = if found >= best.0 { (found, edge) } else { best };
        }
        regions[index].edges[feature][side] = best.1;
        best.0
    }
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use super::*;
    use crate::examples::Sample;
    use crate::{Confusion, Kind, TrainingOptions};

    #[test]
    fn thresholds_are_as_good_as_trying_every_pair() {
        let mut rng = ChaCha8Rng::seed_from_u64(7);
        for _ in 0..10 {
            let labels = (0..150).map(|_| rng.random_range(0..3u8)).collect::<Vec<_>>();
            let xs: Vec<f32> = labels
                .iter()
                .map(|&label| f32::from(8 * label + rng.random_range(0..14)))
                .collect();
            let score = |cuts: [f32; 2]| {
                let mut confusion = Confusion::default();
                let class = |x: f32| cuts.iter().filter(|&&cut| x >= cut).count() as i64;
                xs.iter().zip(&labels).for_each(|(&x, &label)| {
                    confusion.add(i64::from(label).into(), class(x).into(), 1.0)
                });
                confusion.mcc().unwrap()
            };
            let best =
                (0..31 * 31u16).map(|i| score([i / 31, i % 31].map(f32::from))).fold(0.0, f64::max);

            let sample =
                Sample::new(xs.iter().zip(&labels).map(|(&x, &label)| (vec![x], label.into())));
            let options = TrainingOptions { validation: 0.0, ..TrainingOptions::default() };
            let model = sample.train(Kind::Rectangles, options).model;
            let scores = model
                .score(sample.examples(), &Vec::from_iter(0..150), &|| ControlFlow::Continue(()));
            assert!(scores.unwrap().main() >= Some(best - 1e-12));
        }
    }
}
