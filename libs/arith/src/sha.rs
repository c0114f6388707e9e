//! Computes the order of Sha that the conjecture of Birch and Swinnerton-Dyer predicts.

use rayon::prelude::*;

use crate::quantities::{AnalyticRank, LeadingCoefficient};
use crate::{Curve, Engine, PointGroup, PointList, Progress, Result};

impl Engine {
    /// Returns L^(r)(1)/r! · |T|²/(Ω·∏c_p·R) for each curve, where r is its analytic rank.
    ///
    /// The regulator R is that of the saturation of the given points, which must have rank r. Where
    /// no points are given, they are searched for.
    pub fn analytic_sha(
        &self,
        rows: &[(PointGroup, Option<PointList>)],
        progress: &dyn Progress,
    ) -> Result<Vec<f64>> {
        let curves: Vec<Curve> = rows.iter().map(|(group, _)| group.curve().clone()).collect();
        let columns = self.evaluate(&curves, &[&AnalyticRank, &LeadingCoefficient], progress)?;
        let columns: Vec<_> = columns.into_iter().map(crate::Column::into_floats).collect();
        let sha = |(row, (group, points)): (usize, &(PointGroup, Option<PointList>))| {
            let curve = group.curve();
            let tamagawa = curve.reduction(&[], progress)?.tamagawa_product.to_f64();
            let unit = curve.real_period(&[], progress)? * tamagawa;
            let product = columns[1][row] * f64::from(curve.torsion_order().pow(2)) / unit;
            let rank = columns[0][row] as i64;
            Ok(product / group.full_regulator(points.as_ref(), rank, product, progress)?)
        };
        rows.par_iter().enumerate().map(sha).collect()
    }
}
