//! Parses the statements that move rows between a Postgres client and the server: those of cursors,
//! `COPY … FROM STDIN` and `COPY … TO STDOUT`.

use datafusion::common::{
    DataFusionError, Result, not_impl_datafusion_err, not_impl_err, plan_datafusion_err, plan_err,
};
use datafusion::sql::sqlparser::ast::ObjectName;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{IsOptional, Parser};
use datafusion::sql::sqlparser::tokenizer::Token;

use crate::engine::connection_statement::is_on;
use crate::engine::words::{is_at_end, name, rest, take, take_any, text_in_brackets};

#[derive(Debug, Clone)]
pub(crate) enum ClientStatement {
    CopyIn(CopyIn),
    CopyOut {
        query: String,
        layout: CopyLayout,
    },
    Declare(Declare),
    /// `FETCH`, or `MOVE` if the rows are not sent.
    Fetch(Fetch),
    /// `CLOSE` of one cursor, or of all.
    Close(Option<String>),
}

#[derive(Debug, Clone)]
pub(crate) struct CopyIn {
    pub table: ObjectName,
    /// The SQL of the columns, with commas between them, or `None` for all the table's columns.
    pub columns: Option<String>,
    pub layout: CopyLayout,
}

#[derive(Debug, Clone)]
pub(crate) struct Declare {
    pub name: String,
    pub query: String,
    pub is_binary: bool,
    /// Whether the cursor outlives its transaction.
    pub is_held: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Fetch {
    pub cursor: String,
    /// The number of rows, which is `usize::MAX` for all.
    pub count: usize,
    pub sends_rows: bool,
}

/// The options of `COPY`, with Postgres's defaults filled in.
#[derive(Debug, Clone)]
pub(crate) struct CopyLayout {
    pub format: CopyFormat,
    pub delimiter: u8,
    pub null: String,
    pub has_header: bool,
    pub quote: u8,
    pub escape: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CopyFormat {
    Text,
    Csv,
    Binary,
}

impl ClientStatement {
    /// Returns the error for running this statement anywhere but through the server.
    pub fn needs_a_connection(&self) -> DataFusionError {
        let what = match self {
            Self::CopyIn(_) | Self::CopyOut { .. } => "COPY with STDIN or STDOUT",
            Self::Declare(_) | Self::Fetch(_) | Self::Close(_) => "cursors",
        };
        not_impl_datafusion_err!("{what}, except in a client of `mordell serve`")
    }
}

/// Parses one of these statements. If another kind comes next, it returns `None` and consumes
/// nothing.
pub(super) fn read(parser: &mut Parser, sql: &str) -> Result<Option<ClientStatement>> {
    Ok(Some(if is_copy_with_client(parser) {
        copy(parser, sql)?
    } else if take(parser, "declare") {
        ClientStatement::Declare(declare(parser, sql)?)
    } else if take(parser, "fetch") {
        ClientStatement::Fetch(fetch(parser, true)?)
    } else if take(parser, "move") {
        ClientStatement::Fetch(fetch(parser, false)?)
    } else if take(parser, "close") {
        ClientStatement::Close(if take(parser, "all") { None } else { Some(name(parser)?) })
    } else {
        return Ok(None);
    }))
}

fn declare(parser: &mut Parser, sql: &str) -> Result<Declare> {
    let name = name(parser)?;
    let is_binary = take(parser, "binary");
    take_any(parser, &["insensitive", "asensitive"]);
    if !take(parser, "no scroll") && take(parser, "scroll") {
        return not_impl_err!("SCROLL; a cursor moves only forward");
    }
    parser.expect_keyword(Keyword::CURSOR)?;
    let is_held = !take(parser, "without hold") && take(parser, "with hold");
    parser.expect_keyword(Keyword::FOR)?;
    Ok(Declare { name, query: rest(parser, sql), is_binary, is_held })
}

fn fetch(parser: &mut Parser, sends_rows: bool) -> Result<Fetch> {
    let only_forward = || not_impl_err!("any direction but forward; a cursor gives each row once");
    if take_any(parser, &["absolute", "backward", "first", "last", "prior", "relative"]) {
        return only_forward();
    }
    take_any(parser, &["forward", "next"]);
    let count = match parser.peek_token().token {
        Token::Minus => 0,
        Token::Number(..) => parser.parse_literal_uint()? as usize,
        _ if take(parser, "all") => usize::MAX,
        _ => 1,
    };
    // A count of 0 asks for the last row again.
    if count == 0 {
        return only_forward();
    }
    take_any(parser, &["from", "in"]);
    Ok(Fetch { cursor: name(parser)?, count, sends_rows })
}

/// Returns whether the statement is a `COPY` with `FROM STDIN` or `TO STDOUT` outside brackets.
fn is_copy_with_client(parser: &Parser) -> bool {
    if !parser.peek_keyword(Keyword::COPY) {
        return false;
    }
    let tokens = (parser.index()..).map(|i| &parser.token_at(i).token);
    let mut depth = 0;
    let mut previous = Keyword::NoKeyword;
    tokens.take_while(|token| **token != Token::EOF).any(|token| {
        depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
        let Token::Word(word) = token else { return false };
        let pair = (std::mem::replace(&mut previous, word.keyword), word.keyword);
        depth == 0
            && matches!(pair, (Keyword::FROM | Keyword::TO, Keyword::STDIN | Keyword::STDOUT))
    })
}

fn copy(parser: &mut Parser, sql: &str) -> Result<ClientStatement> {
    parser.expect_keyword(Keyword::COPY)?;
    let query = match text_in_brackets(parser, sql)? {
        Some(query) => query,
        None => {
            let table = parser.parse_object_name(false)?;
            let columns = parser.parse_parenthesized_column_list(IsOptional::Optional, false)?;
            let columns = columns.iter().map(ToString::to_string).reduce(|a, b| a + ", " + &b);
            if take(parser, "from stdin") {
                let layout = layout(parser)?;
                return Ok(ClientStatement::CopyIn(CopyIn { table, columns, layout }));
            }
            format!("SELECT {} FROM {table}", columns.as_deref().unwrap_or("*"))
        }
    };
    parser.expect_keywords(&[Keyword::TO, Keyword::STDOUT])?;
    Ok(ClientStatement::CopyOut { query, layout: layout(parser)? })
}

/// Parses the options of `COPY`, either as a list in brackets or as the older sequence of words.
fn layout(parser: &mut Parser) -> Result<CopyLayout> {
    let mut format = CopyFormat::Text;
    let mut has_header = false;
    let [mut delimiter, mut null, mut quote, mut escape] = [const { None }; 4];
    take(parser, "with");
    let is_list = parser.consume_token(&Token::LParen);
    while if is_list { !parser.consume_token(&Token::RParen) } else { !is_at_end(parser) } {
        let mut option = name(parser)?;
        if option == "format" {
            option = parser.parse_identifier()?.value.to_lowercase();
        }
        take(parser, "as");
        match option.as_str() {
            "text" => format = CopyFormat::Text,
            "csv" => format = CopyFormat::Csv,
            "binary" => format = CopyFormat::Binary,
            "delimiter" => delimiter = Some(text(parser)?),
            "null" => null = Some(text(parser)?),
            "quote" => quote = Some(text(parser)?),
            "escape" => escape = Some(text(parser)?),
            "header" => has_header = !is_list || boolean(parser)?,
            "encoding" if text(parser)?.replace('-', "").eq_ignore_ascii_case("utf8") => {}
            "encoding" => return not_impl_err!("any encoding but UTF8"),
            other => return not_impl_err!("the option or format {other} of COPY"),
        }
        take(parser, ",");
    }
    let is_csv = format == CopyFormat::Csv;
    if !is_csv && (quote.is_some() || escape.is_some()) {
        return plan_err!("only the format CSV takes QUOTE and ESCAPE");
    } else if format == CopyFormat::Binary && (has_header || delimiter.is_some() || null.is_some())
    {
        return plan_err!("the format BINARY takes no HEADER, DELIMITER or NULL");
    }
    let quote = character("QUOTE", quote, b'"')?;
    let layout = CopyLayout {
        format,
        delimiter: character("DELIMITER", delimiter, if is_csv { b',' } else { b'\t' })?,
        null: null.unwrap_or_else(|| if is_csv { "" } else { "\\N" }.into()),
        has_header,
        quote,
        escape: character("ESCAPE", escape, quote)?,
    };
    let reserved = if is_csv { quote } else { b'\\' };
    let delimiter = layout.delimiter;
    if delimiter == reserved || layout.null.bytes().any(|it| [delimiter, b'\n'].contains(&it)) {
        return plan_err!("the DELIMITER must not be {:?}, nor a part of NULL", reserved as char);
    }
    Ok(layout)
}

fn text(parser: &mut Parser) -> Result<String> {
    Ok(parser.parse_literal_string()?)
}

/// Parses the value of a boolean option in a list. It is true if it is left out.
fn boolean(parser: &mut Parser) -> Result<bool> {
    if matches!(parser.peek_token_ref().token, Token::Comma | Token::RParen) {
        return Ok(true);
    }
    match parser.next_token().to_string().trim_matches('\'').to_lowercase().as_str() {
        value if is_on(value) => Ok(true),
        "off" | "false" | "no" | "0" => Ok(false),
        other => not_impl_err!("HEADER {other}; write true or false"),
    }
}

fn character(option: &str, given: Option<String>, default: u8) -> Result<u8> {
    match given.as_deref().map(str::as_bytes) {
        None => Ok(default),
        Some(&[byte]) if !byte.is_ascii_alphanumeric() && !b"\r\n.".contains(&byte) => Ok(byte),
        Some(_) => Err(plan_datafusion_err!(
            "the {option} must be one ASCII character, and no letter, digit, point or line break"
        )),
    }
}
