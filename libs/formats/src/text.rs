//! Reads a text file as numbered lines, whatever its compression, encoding and line endings.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::At;
use crate::{Error, Result};

/// The longest line that is accepted. It is far longer than five coefficients of the largest
/// allowed size, and than the longest line of elldata.
pub(crate) const MAX_LINE_BYTES: usize = 16 << 20;

/// The error values of spreadsheets. A line that starts with one is a damaged row, not a comment.
const SPREADSHEET_ERRORS: [&str; 10] = [
    "#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#ERROR!",
    "#CALC!",
];

/// The size of the buffers through which a file is read.
const BUFFER_BYTES: usize = 1 << 16;

type Bytes<'a> = Box<dyn BufRead + Send + 'a>;

/// A reader of the lines of a file, without their line endings.
pub(crate) struct Lines<'a> {
    pub name: String,
    bytes: Bytes<'a>,
    /// The number of the line that was last read, counted from 1.
    pub number: usize,
    /// The line ending of the line that was last read.
    pub ending: &'static str,
}

impl Lines<'static> {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        Self::new(&name, BufReader::with_capacity(BUFFER_BYTES, File::open(path).at(&name)?))
    }
}

impl<'a> Lines<'a> {
    /// Creates a reader that decompresses gzip, bzip2 and zstd, drops a byte-order mark, and
    /// decodes UTF-16.
    pub fn new(name: &str, bytes: impl BufRead + Send + 'a) -> Result<Self> {
        fn buffered<'a>(reader: impl Read + Send + 'a) -> Bytes<'a> {
            Box::new(BufReader::with_capacity(BUFFER_BYTES, reader))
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

    /// Returns an error in the line with this number.
    pub fn fault_in(&self, line: usize, cause: impl std::fmt::Display) -> Error {
        Error::at(format!("{} line {line}", self.name), cause)
    }

    /// Returns an error in the line that was last read.
    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        self.fault_in(self.number, cause)
    }

    /// Returns the next byte without consuming it, for formats that are not read line by line.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        Ok(self.bytes.fill_buf().at(&self.name)?.first().copied())
    }

    /// Consumes the byte that [`Lines::peek`] returned.
    pub fn advance(&mut self, byte: u8) -> Result<()> {
        self.bytes.consume(1);
        self.number += usize::from(byte == b'\n' || byte == b'\r' && self.peek()? != Some(b'\n'));
        Ok(())
    }

    /// Reads the next line, and returns it with whether it fits in `limit` bytes. Of a longer line,
    /// only the start may have been read. A line may end in LF, CRLF or CR.
    pub fn read_start(&mut self, limit: usize) -> Result<Option<(Vec<u8>, bool)>> {
        self.number += 1;
        let mut line = Vec::new();
        while line.len() <= limit {
            let buffer = self.bytes.fill_buf().at(&self.name)?;
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            let ending = end.map(|end| buffer[end]);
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

    /// Reads the next line, or returns `None` at the end of the file.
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

    /// Reads the next line that is neither blank nor a comment.
    pub fn read_content(&mut self) -> Result<Option<String>> {
        loop {
            match self.read()? {
                Some(line) if !is_content(&line) => {}
                line => return Ok(line),
            }
        }
    }
}

/// Returns whether a line is neither a comment nor a row of empty cells. A comment may start with a
/// quote, because a spreadsheet may add one.
pub(crate) fn is_content(line: &str) -> bool {
    let text = line.trim_start();
    let starts = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark));
    let is_comment = starts(&["#", "\"# ", "//", "\\\\", "```"]) && !starts(&SPREADSHEET_ERRORS);
    !is_comment && text.contains(|c: char| !c.is_whitespace() && !",;|\"".contains(c))
}
