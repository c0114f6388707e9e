//! The number theory of mordell: elliptic curves over Q, their reduction, traces, sums and L-series.
//!
//! ```
//! use mordell_arith::{Bound, Curve, Engine, Quantity, NoProgress};
//!
//! let curve: Curve = "[0,0,1,-1,0]".parse()?;
//! let wanted = [Quantity::Traces(Bound::new(10)?), Quantity::AnalyticRank];
//! let values = Engine::new(0).evaluate(&[curve], &wanted, &NoProgress)?;
//! assert_eq!(values, [vec![-2.0, -3.0, -2.0, -1.0], vec![1.0]]);
//! # Ok::<(), mordell_arith::Error>(())
//! ```

mod curve;
mod error;
mod evidence;
mod expression;
mod factor;
mod family;
mod height;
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
mod rational_function;
mod torsion;
mod traces;
mod vector;

pub use curve::Curve;
pub use error::{Error, Result, excerpt};
pub use evidence::RankFeatureRow;
pub use family::{Candidate, Family, Fractions, Member, Parameter, Score, Sieve, Stages};
pub use height::{HeightCurve, HeightFamily};
pub use local::Reduction;
pub use lseries::MAX_ANALYTIC_CONDUCTOR;
pub use model::{MAX_DIGITS, Model, parse_integer};
pub use number::{MAX_NUMBER_DIGITS, Number};
pub use pass::{Delta, Engine, KNOTS, Quantity, interpolate};
pub use points::{PointSearch, Points};
pub use primes::{Bound, Prime};
pub use progress::{NoProgress, Progress};
pub use rug::ops::Pow;
pub use rug::{Integer, Rational};
pub use traces::ap;
