//! Text files as Windows, a spreadsheet or a person saves them, read as clean numbered lines.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::At;
use crate::{Error, Result};

/// Far above five coefficients of the longest kind, and the longest line of elldata.
pub(crate) const MAX_LINE_BYTES: usize = 16 << 20;

/// A row that starts with one of these is damaged, and no comment.
const SPREADSHEET_ERRORS: [&str; 10] = [
    "#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#ERROR!",
    "#CALC!",
];

type Bytes<'a> = Box<dyn BufRead + Send + 'a>;

/// The lines of a file, without their ends.
pub(crate) struct Lines<'a> {
    pub name: String,
    bytes: Bytes<'a>,
    /// Of the line last read, from 1.
    pub number: usize,
    /// How that line ended.
    pub ending: &'static str,
}

impl Lines<'static> {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        Self::new(&name, BufReader::with_capacity(1 << 16, File::open(path).at(&name)?))
    }
}

impl<'a> Lines<'a> {
    /// Undoes gzip, bzip2, zstd, a byte-order mark and UTF-16.
    pub fn new(name: &str, bytes: impl BufRead + Send + 'a) -> Result<Self> {
        fn buffered<'a>(reader: impl Read + Send + 'a) -> Bytes<'a> {
            Box::new(BufReader::with_capacity(1 << 16, reader))
        }
        let mut bytes: Bytes = Box::new(bytes);
        bytes = match bytes.fill_buf().at(name)? {
            [0x1f, 0x8b, ..] => buffered(flate2::bufread::MultiGzDecoder::new(bytes)),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                buffered(bzip2::bufread::MultiBzDecoder::new(bytes))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] => buffered(zstd::Decoder::with_buffer(bytes).at(name)?),
            [b'P', b'K', 3, 4, ..] => {
                return Err(Error::at(
                    name,
                    "this is a zip archive or a workbook; unpack it, or save it as CSV",
                ));
            }
            _ => bytes,
        };
        let bytes = buffered(
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes),
        );
        Ok(Self { name: name.into(), bytes, number: 0, ending: "" })
    }

    /// A fault in the line with this number.
    pub fn fault_in(&self, line: usize, cause: impl std::fmt::Display) -> Error {
        Error::at(format!("{} line {line}", self.name), cause)
    }

    /// A fault in the line last read.
    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        self.fault_in(self.number, cause)
    }

    /// The next byte, for a format whose lines mean nothing.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.bytes.fill_buf().at(&self.name)?.first().copied())
    }

    /// Steps over the byte that [`Lines::peek`] gave.
    pub fn advance(&mut self, byte: u8) -> Result<()> {
        self.bytes.consume(1);
        self.number += usize::from(byte == b'\n' || byte == b'\r' && self.peek()? != Some(b'\n'));
        Ok(())
    }

    /// The next line, or as much of it as fits `limit`, and whether that is all. It may end in LF, CRLF or CR.
    pub fn read_start(&mut self, limit: usize) -> Result<Option<(Vec<u8>, bool)>> {
        self.number += 1;
        let mut line = Vec::new();
        while line.len() <= limit {
            let buffer = self.bytes.fill_buf().at(&self.name)?;
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (length, ending) = (end.unwrap_or(buffer.len()), end.map(|end| buffer[end]));
            if buffer.is_empty() && line.is_empty() {
                return Ok(None);
            }
            line.extend(&buffer[..length]);
            self.bytes.consume(length + usize::from(end.is_some()));
            self.ending = match ending {
                Some(b'\r') if self.peek()? == Some(b'\n') => {
                    self.bytes.consume(1);
                    "\r\n"
                }
                Some(b'\r') => "\r",
                _ => "\n",
            };
            if end.is_some() || length == 0 {
                break;
            }
        }
        let is_whole = line.len() <= limit;
        Ok(Some((line, is_whole)))
    }

    /// The next line.
    pub fn read(&mut self) -> Result<Option<String>> {
        match self.read_start(MAX_LINE_BYTES)? {
            None => Ok(None),
            Some((line, true)) => {
                String::from_utf8(line).map(Some).map_err(|_| self.fault("this is not UTF-8 text"))
            }
            Some(_) => {
                Err(self.fault(format!("the line is longer than {} MiB", MAX_LINE_BYTES >> 20)))
            }
        }
    }

    /// Returns the start of the first line that is neither blank nor a comment, or empty text.
    pub fn start_of_content(mut self) -> Result<String> {
        const START_BYTES: usize = 1024;
        while let Some((bytes, is_whole)) = self.read_start(START_BYTES)? {
            let start = String::from_utf8_lossy(&bytes);
            if is_content(&start) || !is_whole {
                return Ok(start.into_owned());
            }
        }
        Ok(String::new())
    }

    /// The next line that is neither blank nor a comment.
    pub fn read_content(&mut self) -> Result<Option<String>> {
        loop {
            match self.read()? {
                Some(line) if !is_content(&line) => {}
                line => return Ok(line),
            }
        }
    }
}

/// Whether a line is more than a comment or a row of empty cells. A spreadsheet may quote a comment.
pub(crate) fn is_content(line: &str) -> bool {
    let text = line.trim_start();
    let starts = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark));
    let is_comment = starts(&["#", "\"# ", "//", "\\\\", "```"]) && !starts(&SPREADSHEET_ERRORS);
    !is_comment && text.contains(|c: char| !c.is_whitespace() && !",;|\"".contains(c))
}
