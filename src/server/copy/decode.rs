//! Splits the data of `COPY … FROM STDIN` into rows and cells. The client may cut it anywhere.
//!
//! A general CSV reader would not do, since Postgres tells NULL from text by its quotes.

use bytes::Buf;
use datafusion::common::{Result, exec_datafusion_err};

use super::BINARY_SIGNATURE;
use super::columns::Columns;
use crate::engine::client_statement::{CopyFormat, CopyLayout};

/// The most bytes in one row. Without a limit, a quote that is never closed would keep all the data
/// in memory.
const MAX_ROW_BYTES: usize = 64 << 20;

/// The cells of a row, with `None` for NULL.
pub(super) type Cells = Vec<Option<Vec<u8>>>;

pub(super) struct Decoder {
    layout: CopyLayout,
    /// The bytes that have arrived and are not yet part of a whole row.
    unread: Vec<u8>,
    /// The length that `unread` must reach before it is looked at again. It doubles, so that a long
    /// row is not scanned once for each message.
    awaited: usize,
    awaits_header: bool,
    /// Whether the mark for the end of the data has been read.
    has_ended: bool,
    /// The line on which the next row starts, or in the binary format its number.
    line: u64,
}

/// The next whole thing in the data.
enum Item {
    Row(Cells),
    Header,
    End,
}

type Parsed = std::result::Result<Option<Item>, &'static str>;

impl Decoder {
    pub fn new(layout: CopyLayout) -> Self {
        let awaits_header = layout.has_header || layout.format == CopyFormat::Binary;
        Self { layout, unread: Vec::new(), awaited: 0, awaits_header, has_ended: false, line: 1 }
    }

    /// Takes more data, and adds the rows that it completes to `columns`.
    pub fn read(&mut self, data: &[u8], is_last: bool, columns: &mut Columns) -> Result<()> {
        let is_binary = self.layout.format == CopyFormat::Binary;
        self.unread.extend(data);
        if is_last && !is_binary && self.unread.last().is_some_and(|&byte| byte != b'\n') {
            self.unread.push(b'\n');
        } else if !is_last && self.unread.len() < self.awaited {
            return Ok(());
        }
        let mut rest = &self.unread[..];
        while !rest.is_empty() {
            let start = rest;
            let fault = |cause| exec_datafusion_err!("{}: {cause}", columns.place(self.line));
            match self.next(&mut rest).map_err(fault)? {
                Some(Item::Row(cells)) => columns.push(self.line, cells)?,
                Some(Item::Header) => self.awaits_header = false,
                Some(Item::End) => self.has_ended = true,
                None if is_last => return Err(fault("the data end within a row or a quote")),
                None if start.len() > MAX_ROW_BYTES => {
                    return Err(fault("the row has more than 64 MB; is a quote not closed?"));
                }
                None => {
                    rest = start;
                    break;
                }
            }
            let read = &start[..start.len() - rest.len()];
            self.line += match is_binary {
                true => u64::from(!read.starts_with(BINARY_SIGNATURE)),
                false => read.iter().filter(|&&byte| byte == b'\n').count() as u64,
            };
        }
        self.awaited = 2 * rest.len();
        self.unread = rest.to_vec();
        Ok(())
    }

    /// Reads the next item, or returns `None` if it has not all arrived.
    fn next(&self, rest: &mut &[u8]) -> Parsed {
        if self.has_ended {
            return Err("there are data after the mark for their end");
        }
        let cells = match self.layout.format {
            CopyFormat::Binary if self.awaits_header => return binary_header(rest),
            CopyFormat::Binary => return Ok(binary_row(rest)),
            _ if [&b"\\.\n"[..], b"\\.\r\n"].iter().any(|mark| skip(rest, mark)) => {
                return Ok(Some(Item::End));
            }
            CopyFormat::Csv | CopyFormat::Text => self.line(rest)?,
        };
        Ok(cells.map(|cells| if self.awaits_header { Item::Header } else { Item::Row(cells) }))
    }

    /// Reads one line of the text or CSV format.
    fn line(&self, rest: &mut &[u8]) -> std::result::Result<Option<Cells>, &'static str> {
        let CopyLayout { format, delimiter, null, quote, .. } = &self.layout;
        let mut cells = Vec::new();
        let mut cell = Vec::new();
        let mut start = *rest;
        loop {
            let written = &start[..start.len() - rest.len()];
            let Some(&byte) = rest.split_off_first() else { return Ok(None) };
            let is_whole = match byte {
                _ if byte == *delimiter || byte == b'\n' || byte == b'\r' && skip(rest, b"\n") => {
                    let text = std::mem::take(&mut cell);
                    cells.push((written != null.as_bytes()).then_some(text));
                    if byte != *delimiter {
                        return Ok(Some(cells));
                    }
                    start = *rest;
                    continue;
                }
                b'\r' if !rest.is_empty() => {
                    return Err("a carriage return is not in quotes or escaped");
                }
                b'\\' if *format == CopyFormat::Text => escaped(rest).map(|byte| cell.push(byte)),
                _ if byte == *quote && *format == CopyFormat::Csv => self.quoted(rest, &mut cell),
                _ => {
                    cell.push(byte);
                    continue;
                }
            };
            if is_whole.is_none() {
                return Ok(None);
            }
        }
    }

    /// Appends the text up to the closing quote, or returns `None` if that has not arrived.
    fn quoted(&self, rest: &mut &[u8], cell: &mut Vec<u8>) -> Option<()> {
        let CopyLayout { quote, escape, .. } = self.layout;
        loop {
            match *rest.split_off_first()? {
                byte if byte == escape && [quote, escape].contains(rest.first()?) => {
                    cell.push(rest.get_u8())
                }
                byte if byte == quote => return Some(()),
                byte => cell.push(byte),
            }
        }
    }
}

fn skip(rest: &mut &[u8], prefix: &[u8]) -> bool {
    rest.strip_prefix(prefix).map(|after| *rest = after).is_some()
}

/// Reads what follows a backslash in the text format.
fn escaped(rest: &mut &[u8]) -> Option<u8> {
    let digit = |byte: &u8, radix| char::from(*byte).to_digit(radix);
    let number = |rest: &mut &[u8], radix, most| {
        let digits = rest.iter().take(most).map_while(|byte| digit(byte, radix));
        let (count, value) =
            digits.fold((0, 0), |(count, value), it| (count + 1, value * radix + it));
        rest.advance(count);
        value as u8
    };
    if digit(rest.first()?, 8).is_some() {
        return Some(number(rest, 8, 3));
    }
    Some(match rest.get_u8() {
        b'x' if digit(rest.first()?, 16).is_some() => number(rest, 16, 2),
        b'b' => 8,
        b'f' => 12,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'v' => 11,
        other => other,
    })
}

fn binary_header(rest: &mut &[u8]) -> Parsed {
    let Some(signature) = rest.split_off(..BINARY_SIGNATURE.len()) else { return Ok(None) };
    if signature != BINARY_SIGNATURE {
        return Err("the data are not in Postgres's binary format");
    }
    let (Ok(flags), Ok(extension)) = (rest.try_get_u32(), rest.try_get_u32()) else {
        return Ok(None);
    };
    // A reader must understand each of the upper 16 flags, and may ignore the others.
    if flags >> 16 != 0 {
        return Err("the header has flags that are not supported");
    }
    Ok(rest.split_off(..extension as usize).map(|_| Item::Header))
}

fn binary_row(rest: &mut &[u8]) -> Option<Item> {
    let Ok(count) = usize::try_from(rest.try_get_i16().ok()?) else { return Some(Item::End) };
    let cell = |_| match usize::try_from(rest.try_get_i32().ok()?) {
        Ok(length) => Some(Some(rest.split_off(..length)?.to_vec())),
        Err(_) => Some(None),
    };
    (0..count).map(cell).collect::<Option<_>>().map(Item::Row)
}
