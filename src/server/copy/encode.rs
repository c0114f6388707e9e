//! Writes rows in the formats of `COPY`.

use bytes::Buf;
use datafusion::arrow::datatypes::Schema;
use pgwire::messages::data::DataRow;

use super::BINARY_SIGNATURE;
use crate::engine::client_statement::{CopyFormat, CopyLayout};

/// Returns what precedes the first row.
pub(super) fn header(layout: &CopyLayout, schema: &Schema) -> Vec<u8> {
    let mut bytes = Vec::new();
    if layout.format == CopyFormat::Binary {
        bytes.extend([BINARY_SIGNATURE, &[0; 8]].concat());
    } else if layout.has_header {
        line(&mut bytes, layout, schema.fields().iter().map(|it| Some(it.name().as_bytes())));
    }
    bytes
}

/// Appends a row, whose values are already in Postgres's text or binary form.
pub(super) fn row(mut bytes: Vec<u8>, layout: &CopyLayout, row: &DataRow) -> Vec<u8> {
    let mut rest = &row.data[..];
    if layout.format == CopyFormat::Binary {
        bytes.extend([&row.field_count.to_be_bytes(), rest].concat());
    } else {
        // Each value follows its length, which is −1 for NULL.
        let next_value = |_| {
            let length = usize::try_from(rest.get_i32()).ok()?;
            rest.split_off(..length)
        };
        line(&mut bytes, layout, (0..row.field_count).map(next_value));
    }
    bytes
}

fn line<'a>(out: &mut Vec<u8>, layout: &CopyLayout, cells: impl Iterator<Item = Option<&'a [u8]>>) {
    for (i, cell) in cells.enumerate() {
        out.extend((i > 0).then_some(layout.delimiter));
        match cell {
            None => out.extend(layout.null.as_bytes()),
            Some(text) if layout.format == CopyFormat::Csv => csv_cell(out, layout, text),
            Some(text) => text_cell(out, layout, text),
        }
    }
    out.push(b'\n');
}

fn text_cell(out: &mut Vec<u8>, layout: &CopyLayout, text: &[u8]) {
    for &byte in text {
        match byte {
            b'\n' => out.extend(b"\\n"),
            b'\r' => out.extend(b"\\r"),
            b'\t' => out.extend(b"\\t"),
            _ if byte == b'\\' || byte == layout.delimiter => out.extend([b'\\', byte]),
            _ => out.push(byte),
        }
    }
}

fn csv_cell(out: &mut Vec<u8>, layout: &CopyLayout, text: &[u8]) {
    let &CopyLayout { delimiter, quote, escape, .. } = layout;
    let is_special = |byte: &u8| [delimiter, quote, b'\n', b'\r'].contains(byte);
    // Without quotes, these two texts would be read as NULL and as the end of the data.
    if text != layout.null.as_bytes() && text != b"\\." && !text.iter().any(is_special) {
        return out.extend(text);
    }
    out.push(quote);
    for &byte in text {
        out.extend((byte == quote || byte == escape).then_some(escape));
        out.push(byte);
    }
    out.push(quote);
}
