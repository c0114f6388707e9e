//! The pieces of a syntax tree that the guards and the rewriting of statements both need.

mod markers;
mod tree;

pub(crate) use markers::Marker;
pub(crate) use tree::{
    arguments, as_written, call, normalized, query, string, visit_own_expressions,
};
