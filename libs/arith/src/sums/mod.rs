//! Sums over the primes of a term in p and a_p, such as those of Mestre and Nagao.
//!
//! Each sum is one file that implements `PrimeSum`. The pass over the primes and the sieve of a
//! family both take its terms from there. A sum that a user writes is a [`TraceSum`] of a [`Term`].

mod definition;
mod quantity;
mod s0;
mod s3;
mod s4;
mod s5;
mod term;
mod term_table;
mod totals;
mod trace_sum;

pub use definition::Definition;
pub use quantity::Sum;
pub use s0::S0;
pub use s3::S3;
pub use s4::S4;
pub use s5::S5;
pub(crate) use term::finite_values;
pub use term::{PrimeTrace, Term, TermParts};
pub use trace_sum::TraceSum;
