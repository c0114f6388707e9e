//! Reads and builds the parts of a syntax tree, for both the guards and the rewriting of
//! statements.

mod markers;
mod tree;

pub(crate) use markers::Marker;
pub(crate) use tree::{
    arguments, as_written, call, cast, identifier, move_to_schema, normalized, query, quote,
    reference, select, statement, string, visit_own_expressions,
};
