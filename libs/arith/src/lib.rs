//! The number theory of mordell: elliptic curves over Q, their reduction, points, traces, sums and
//! L-series.
//!
//! ```
//! use mordell_arith::quantities::{AnalyticRank, TraceList};
//! use mordell_arith::{Bound, Column, Curve, Engine, NoProgress};
//!
//! let curve: Curve = "[0,0,1,-1,0]".parse()?;
//! let traces = TraceList(Bound::new(10)?);
//! let columns = Engine::new(0).evaluate(&[curve], &[&traces, &AnalyticRank], &NoProgress)?;
//! assert_eq!(columns, [Column::Integers(vec![-2, -3, -2, -1]), Column::Integers(vec![1])]);
//! # Ok::<(), mordell_arith::Error>(())
//! ```

mod averages;
mod characters;
mod curve;
mod descent;
mod error;
mod expression;
mod factor;
mod family;
mod group;
mod height;
mod hensel;
pub mod integers;
mod isogeny;
mod local;
mod lseries;
mod model;
mod modular;
mod number;
#[cfg(test)]
mod oracle;
mod parse;
mod pass;
mod period;
mod points;
mod primes;
mod progress;
pub mod quantities;
mod rational_function;
mod sha;
mod short;
pub mod sums;
mod torsion;
mod traces;
mod twist;
mod twist_key;
mod vector;

pub use averages::{Bins, DENSITY_UNIT};
pub use curve::Curve;
pub use descent::{Descent, DescentEffort, LineQuartic};
pub use error::{Error, Result, excerpt};
pub use family::{Candidate, Family, Fractions, Member, Parameter, Score, Sections, Sieve, Stages};
pub use group::{
    ExtensionEffort, ExtensionState, Point, PointGroup, PointList, Saturation, SaturationLimit,
};
pub use height::{HeightCurve, HeightFamily};
pub use local::{Kodaira, LocalData, Reduction};
pub use lseries::MAX_ANALYTIC_CONDUCTOR;
pub use model::{MAX_DIGITS, Model, parse_integer};
pub use number::{MAX_NUMBER_DIGITS, Number};
pub use pass::{Column, Engine, PassPlan, PassResults, Quantity};
pub use points::{PointSearch, Points};
pub use primes::{Bound, Prime};
pub use progress::{NoProgress, Progress};
pub use rug::ops::Pow;
pub use rug::{Integer, Rational};
pub use traces::ap;
