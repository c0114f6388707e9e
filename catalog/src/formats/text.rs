//! Text files as Windows, a spreadsheet or a person saves them, read as clean numbered lines.

use std::io::{BufRead, BufReader, Cursor, Read};

use flate2::bufread::MultiGzDecoder;

use crate::error::At;
use crate::{Error, Result};

/// Far above five coefficients of the longest kind, and the longest line of elldata.
pub(super) const MAX_LINE_BYTES: usize = 16 << 20;

type Bytes<'a> = Box<dyn BufRead + Send + 'a>;

/// The lines of a file, without their ends.
pub(super) struct Lines<'a> {
    name: String,
    bytes: Bytes<'a>,
    /// Of the line last read, from 1.
    pub number: usize,
}

impl<'a> Lines<'a> {
    /// Undoes gzip, a byte-order mark and UTF-16.
    pub fn new(name: &str, bytes: impl BufRead + Send + 'a) -> Result<Self> {
        let mut bytes: Bytes = Box::new(bytes);
        if bytes.fill_buf().at(name)?.starts_with(&[0x1f, 0x8b]) {
            bytes = Box::new(BufReader::new(MultiGzDecoder::new(bytes)));
        }
        match bytes.fill_buf().at(name)? {
            [0xef, 0xbb, 0xbf, ..] => bytes.consume(3),
            [0xff, 0xfe, ..] => bytes = from_utf16(bytes, u16::from_le_bytes).at(name)?,
            [0xfe, 0xff, ..] => bytes = from_utf16(bytes, u16::from_be_bytes).at(name)?,
            _ => {}
        }
        Ok(Self { name: name.into(), bytes, number: 0 })
    }

    /// A fault in the line with this number.
    pub fn fault_in(&self, line: usize, cause: impl std::fmt::Display) -> Error {
        Error::at(format!("{} line {line}", self.name), cause)
    }

    /// A fault in the line last read.
    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        self.fault_in(self.number, cause)
    }

    /// The next line. It may end in LF, CRLF or CR.
    pub fn read(&mut self) -> Result<Option<String>> {
        self.number += 1;
        let mut line = Vec::new();
        loop {
            let buffer = self.bytes.fill_buf().at(&self.name)?;
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (length, ending) = (end.unwrap_or(buffer.len()), end.map(|end| buffer[end]));
            if buffer.is_empty() && line.is_empty() {
                return Ok(None);
            }
            line.extend(&buffer[..length]);
            self.bytes.consume(length + usize::from(end.is_some()));
            if line.len() > MAX_LINE_BYTES {
                return Err(
                    self.fault(format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20))
                );
            }
            if ending == Some(b'\r') && self.bytes.fill_buf().at(&self.name)?.starts_with(b"\n") {
                self.bytes.consume(1);
            }
            if end.is_some() || length == 0 {
                return String::from_utf8(line)
                    .map(Some)
                    .map_err(|_| self.fault("this is not UTF-8 text"));
            }
        }
    }

    /// The next line that is neither blank nor a comment.
    pub fn read_content(&mut self) -> Result<Option<String>> {
        loop {
            match self.read()? {
                Some(line) if line.trim().is_empty() || line.trim_start().starts_with('#') => {}
                line => return Ok(line),
            }
        }
    }
}

fn from_utf16<'a>(mut bytes: Bytes, unit: fn([u8; 2]) -> u16) -> std::io::Result<Bytes<'a>> {
    let mut all = Vec::new();
    bytes.read_to_end(&mut all)?;
    let units: Vec<u16> = all.as_chunks().0.iter().skip(1).copied().map(unit).collect();
    Ok(Box::new(Cursor::new(String::from_utf16(&units).map_err(std::io::Error::other)?)))
}
