//! Defines the Arrow type of exact numbers, and maps the types inside lists and structs.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};

/// The type of a column of exact numbers: integers, fractions and decimals of any size, as text.
///
/// Plain text is always `Utf8`. Files from other programs, and mordell's own files of table format
/// 1, may use this type for any text, so their types are converted by [`without_exact`].
pub const EXACT: DataType = DataType::LargeUtf8;

/// Applies `change` to each type that is not a list or struct, at any depth, and returns the
/// resulting type. Where `change` returns `None`, the type is kept.
pub fn map_leaf_types(
    data_type: &DataType,
    change: &dyn Fn(&DataType) -> Option<DataType>,
) -> DataType {
    let inside = |field: &FieldRef| {
        Arc::new(field.as_ref().clone().with_data_type(map_leaf_types(field.data_type(), change)))
    };
    match data_type {
        DataType::List(field) => DataType::List(inside(field)),
        DataType::LargeList(field) => DataType::LargeList(inside(field)),
        DataType::FixedSizeList(field, size) => DataType::FixedSizeList(inside(field), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(inside).collect()),
        leaf => change(leaf).unwrap_or_else(|| leaf.clone()),
    }
}

/// Returns the type with plain text in place of every [`EXACT`] in it.
pub fn without_exact(data_type: &DataType) -> DataType {
    map_leaf_types(data_type, &|leaf| match leaf {
        DataType::Dictionary(_, values) if **values == EXACT => Some(DataType::Utf8),
        _ => (*leaf == EXACT).then_some(DataType::Utf8),
    })
}
