//! Parses nested lists as JSON, PARI, Sage and Magma write them, one element at a time.
//!
//! A JSON library could parse only the first of these formats. Numbers are kept as text, so none is
//! rounded.

use std::fmt;

use crate::Result;
use crate::text::{Lines, MAX_LINE_BYTES};

/// The deepest nesting that is accepted. The deepest known format, elldata, has five levels.
const MAX_DEPTH: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Value {
    /// A number or a word.
    Bare(String),
    Quoted(String),
    List(Vec<Value>),
    Object(Vec<(String, Value)>),
}

impl Value {
    /// Converts the value to the cell of a row. A missing value becomes an empty cell.
    pub fn cell(self) -> String {
        match self {
            Self::Bare(word)
                if ["null", "none", "nothing"]
                    .iter()
                    .any(|null| word.eq_ignore_ascii_case(null)) =>
            {
                String::new()
            }
            Self::Bare(text) | Self::Quoted(text) => text,
            nested => nested.to_string(),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted = |text: &String| serde_json::Value::from(text.as_str()).to_string();
        let joined = |parts: Vec<String>| parts.join(",");
        match self {
            Self::Bare(word) => f.write_str(word),
            Self::Quoted(text) => f.write_str(&quoted(text)),
            Self::List(items) => {
                write!(f, "[{}]", joined(items.iter().map(Self::to_string).collect()))
            }
            Self::Object(pairs) => {
                write!(
                    f,
                    "{{{}}}",
                    joined(
                        pairs
                            .iter()
                            .map(|(key, value)| format!("{}:{value}", quoted(key)))
                            .collect()
                    )
                )
            }
        }
    }
}

/// A parser that reads values from a file byte by byte.
pub(crate) struct Scanner {
    pub lines: Lines<'static>,
    /// The number of bytes that the current element may still take before it is too long.
    remaining_bytes: usize,
}

impl Scanner {
    pub fn new(mut lines: Lines<'static>) -> Self {
        lines.number += 1;
        Self { lines, remaining_bytes: MAX_LINE_BYTES }
    }

    /// Skips whitespace, comments, and the stars and backslashes that Magma writes between
    /// elements. Returns the next byte without consuming it.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        let mut is_comment = false;
        while let Some(byte) = self.lines.peek()? {
            let starts_comment = !is_comment && b"#/\\".contains(&byte);
            is_comment = starts_comment || is_comment && !b"\r\n".contains(&byte);
            if !is_comment && !byte.is_ascii_whitespace() && byte != b'*' {
                return Ok(Some(byte));
            }
            self.lines.advance(byte)?;
            // A backslash before a bracket or a quote is Magma's, and does not start a comment.
            if starts_comment && byte == b'\\' {
                is_comment = self.lines.peek()?.is_some_and(|next| !b"[\"".contains(&next));
            }
        }
        Ok(None)
    }

    /// Consumes the next byte if it is one of `wanted`, and returns whether it did.
    pub fn take(&mut self, wanted: &[u8]) -> Result<bool> {
        let found = self.peek()?.filter(|byte| wanted.contains(byte));
        found.map_or(Ok(false), |byte| self.lines.advance(byte).map(|()| true))
    }

    pub fn expect(&mut self, wanted: u8) -> Result<()> {
        match self.peek()? {
            Some(byte) if byte == wanted => self.lines.advance(byte),
            found => Err(self.unexpected(&char::from(wanted).to_string(), found)),
        }
    }

    /// Returns the next element of an open list with its line number, or `None` after consuming the
    /// closing bracket.
    pub fn element(&mut self) -> Result<Option<(usize, Value)>> {
        self.take(b",")?;
        if self.take(b"]")? { Ok(None) } else { self.next_value().map(Some) }
    }

    /// Returns the next value with its line number.
    pub fn next_value(&mut self) -> Result<(usize, Value)> {
        self.peek()?;
        self.remaining_bytes = MAX_LINE_BYTES;
        Ok((self.lines.number, self.value(0)?))
    }

    /// Reads text up to, but not including, the first byte for which `ends` is true.
    pub fn read_until(&mut self, mut ends: impl FnMut(u8) -> bool) -> Result<String> {
        let mut bytes = Vec::new();
        while let Some(byte) = self.lines.peek()?.filter(|&byte| !ends(byte)) {
            self.count_bytes(1)?;
            self.lines.advance(byte)?;
            bytes.push(byte);
        }
        String::from_utf8(bytes).map_err(|_| self.lines.fault("this is not UTF-8 text"))
    }

    fn value(&mut self, depth: usize) -> Result<Value> {
        if depth > MAX_DEPTH {
            return Err(self.lines.fault(format!("lists are nested more than {MAX_DEPTH} deep")));
        }
        self.count_bytes(2)?;
        let mut items = Vec::new();
        match self.peek()? {
            Some(open @ (b'[' | b'(' | b'{')) => {
                // In ASCII, `]` and `}` come two places after `[` and `{`.
                let close = if open == b'(' { b')' } else { open + 2 };
                self.lines.advance(open)?;
                let mut keys = Vec::new();
                while !self.take(&[close])? {
                    if open == b'{' {
                        keys.push(self.value(depth + 1)?.cell());
                        self.expect(b':')?;
                    }
                    items.push(self.value(depth + 1)?);
                    if self.peek()? != Some(close) {
                        self.expect(b',')?;
                    }
                }
                Ok(if open == b'{' {
                    Value::Object(keys.into_iter().zip(items).collect())
                } else {
                    Value::List(items)
                })
            }
            Some(quote @ (b'"' | b'\'')) => {
                self.lines.advance(quote)?;
                let mut is_escaped = false;
                let text = self.read_until(|byte| {
                    let ends = byte == quote && !is_escaped || b"\r\n".contains(&byte);
                    is_escaped = byte == b'\\' && !is_escaped;
                    ends
                })?;
                if self.lines.peek()? != Some(quote) {
                    return Err(self.lines.fault("a quote opens here and never closes"));
                }
                self.lines.advance(quote)?;
                let unescaped =
                    text.contains('\\').then(|| serde_json::from_str(&format!("\"{text}\"")).ok());
                Ok(Value::Quoted(unescaped.flatten().unwrap_or(text)))
            }
            found => {
                let word = self.read_until(|byte| b",:[](){}\"\r\n".contains(&byte))?;
                let word = word.trim().trim_end_matches('*').trim_end();
                if word.is_empty() {
                    return Err(self.unexpected("a value", found));
                } else if self.lines.peek()? == Some(b'(') {
                    // The word starts a call, such as `ellinit([…])`.
                    let arguments = self.value(depth + 1)?.to_string();
                    return Ok(Value::Bare(format!(
                        "{word}({})",
                        &arguments[1..arguments.len() - 1]
                    )));
                }
                Ok(Value::Bare(word.into()))
            }
        }
    }

    /// Counts bytes towards the size of the current element, and fails if it becomes too long.
    fn count_bytes(&mut self, bytes: usize) -> Result<()> {
        let too_long =
            || self.lines.fault(format!("an entry is longer than {} MiB", MAX_LINE_BYTES >> 20));
        self.remaining_bytes = self.remaining_bytes.checked_sub(bytes).ok_or_else(too_long)?;
        Ok(())
    }

    pub fn unexpected(&self, wanted: &str, found: Option<u8>) -> crate::Error {
        self.lines.fault(match found {
            Some(byte) => format!("expected {wanted}, found {}", [byte].escape_ascii()),
            None => "the brackets do not close, so the file may be cut short".into(),
        })
    }
}
