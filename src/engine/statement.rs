//! Parses one statement, which is either DataFusion's or one of our own.

use datafusion::common::{Result, TableReference, plan_err};
use datafusion::sql::parser::{self, DFParser};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};
use mordell_catalog::ObjectKind;

use crate::engine::client_statement::{self, ClientStatement};
use crate::engine::connection_statement::{self, ConnectionStatement};
use crate::engine::script::job_statements;
use crate::engine::syntax::reference;
use crate::engine::table_change::{self, TableChange};
use crate::engine::words::{name, rest, take, take_any};
use crate::engine::{dialect, settings};

/// The maximum length of a chain of operators. Planning a longer one could overflow the stack.
const MAX_OPERATORS: usize = 2_000;

/// The weight of an arithmetic operator in a chain. It is more than 1, because planning a chain of
/// arithmetic takes cubic time.
const ARITHMETIC_WEIGHT: usize = 5;

/// A statement together with its text, which a view, a job or `PREPARE` keeps.
#[derive(Clone)]
pub(crate) struct ParsedStatement {
    pub text: String,
    pub statement: Statement,
}

impl ParsedStatement {
    pub fn new(sql: &str) -> Result<Self> {
        Ok(Self { statement: parse(sql)?, text: sql.trim().into() })
    }
}

/// Every kind of statement.
///
/// Match it without a wildcard, so that the compiler shows each place that must handle a new kind.
#[derive(Clone)]
pub(crate) enum Statement {
    /// A statement that DataFusion plans.
    Standard(parser::Statement),
    /// `CREATE MATERIALIZED VIEW`, as the plain `CREATE VIEW` that DataFusion can plan.
    Materialize {
        view: parser::Statement,
        if_not_exists: bool,
    },
    /// `CREATE TEMP TABLE`, as the plain `CREATE TABLE` that DataFusion can plan.
    CreateTemporary(parser::Statement),
    Change(TableChange),
    Refresh {
        names: Vec<String>,
        force: bool,
    },
    CreateJob(NewJob),
    AlterJob {
        name: String,
        is_paused: bool,
    },
    ShowCreate {
        kind: ObjectKind,
        object: TableReference,
    },
    Drop {
        kind: ObjectKind,
        name: String,
        if_exists: bool,
    },
    /// `VACUUM`, with the length of the history that it keeps, such as "7 days".
    Vacuum {
        retain: Option<String>,
    },
    Prepare(Prepare),
    Execute {
        name: String,
        arguments: Vec<ast::Expr>,
    },
    SetTimeZone(String),
    /// `RESET` of one setting, or of all.
    Reset(Option<String>),
    /// `DEALLOCATE` of one prepared statement, or of all.
    Deallocate(Option<String>),
    Connection(ConnectionStatement),
    Client(ClientStatement),
}

/// The clauses of a `CREATE JOB` statement.
#[derive(Clone)]
pub(crate) struct NewJob {
    pub name: String,
    pub schedule: String,
    pub time_zone: String,
    pub sql: String,
    pub or_replace: bool,
    pub if_not_exists: bool,
}

/// The clauses of a `PREPARE` statement.
#[derive(Clone)]
pub(crate) struct Prepare {
    pub name: String,
    pub types: Vec<ast::DataType>,
    pub sql: String,
}

/// Parses one statement, with or without its semicolon.
pub(crate) fn parse(sql: &str) -> Result<Statement> {
    check_length_of_chains(sql)?;
    let mut reader = dialect::parser(sql)?;
    let statement = read(&mut reader, sql)?;
    while reader.parser.consume_token(&Token::SemiColon) {}
    let next = reader.parser.peek_token();
    if next.token != Token::EOF {
        reader.parser.expected::<()>("the end of the statement", next)?;
    }
    Ok(statement)
}

fn read(reader: &mut DFParser, sql: &str) -> Result<Statement> {
    let parser = &mut reader.parser;
    for kind in [ObjectKind::Materialized, ObjectKind::Model, ObjectKind::Job] {
        if take(parser, &format!("drop {kind}")) {
            let if_exists = take(parser, "if exists");
            return Ok(Statement::Drop { kind, name: name(parser)?, if_exists });
        }
    }
    for kind in [
        ObjectKind::Table,
        ObjectKind::View,
        ObjectKind::Materialized,
        ObjectKind::Model,
        ObjectKind::Job,
    ] {
        if take(parser, &format!("show create {kind}")) {
            let object = reference(&parser.parse_object_name(false)?)?;
            return Ok(Statement::ShowCreate { kind, object });
        }
    }
    if take(parser, "show create") {
        parser
            .expected::<()>("TABLE, VIEW, MATERIALIZED VIEW, MODEL or JOB", parser.peek_token())?;
    } else if take(parser, "refresh") {
        parser.expect_keywords(&[Keyword::MATERIALIZED, Keyword::VIEW])?;
        let mut names = vec![name(parser)?];
        while parser.consume_token(&Token::Comma) {
            names.push(name(parser)?);
        }
        return Ok(Statement::Refresh { names, force: take(parser, "force") });
    } else if take(parser, "vacuum") {
        let retain = take(parser, "retain").then(|| length_of_time(parser)).transpose()?;
        return Ok(Statement::Vacuum { retain });
    } else if take(parser, "alter job") {
        let name = name(parser)?;
        let is_paused = take(parser, "pause");
        if !is_paused && !take(parser, "resume") {
            parser.expected::<()>("PAUSE or RESUME", parser.peek_token())?;
        }
        return Ok(Statement::AlterJob { name, is_paused });
    } else if take(parser, "prepare") {
        let name = name(parser)?;
        let types = in_brackets(parser, Parser::parse_data_type)?;
        parser.expect_keyword(Keyword::AS)?;
        return Ok(Statement::Prepare(Prepare { name, types, sql: rest(parser, sql) }));
    } else if take(parser, "execute") {
        let name = name(parser)?;
        return Ok(Statement::Execute {
            name,
            arguments: in_brackets(parser, Parser::parse_expr)?,
        });
    } else if let Some(change) = table_change::read(parser)? {
        return Ok(Statement::Change(change));
    } else if take_any(parser, &["deallocate prepare", "deallocate"]) {
        let name = if take(parser, "all") { None } else { Some(name(parser)?) };
        return Ok(Statement::Deallocate(name));
    } else if let Some(statement) = connection_statement::read(parser)? {
        return Ok(Statement::Connection(statement));
    } else if let Some(statement) = client_statement::read(parser, sql)? {
        return Ok(Statement::Client(statement));
    } else if let Some(statement) = setting(parser)? {
        return Ok(statement);
    } else if take(parser, "create job") {
        return job(parser, sql, false);
    } else if take(parser, "create or replace job") {
        return job(parser, sql, true);
    }
    let mut statement = reader.parse_statement()?;
    let parser::Statement::Statement(inner) = &mut statement else {
        return Ok(Statement::Standard(statement));
    };
    Ok(match &mut **inner {
        ast::Statement::CreateView(view) if view.materialized => {
            view.materialized = false;
            let if_not_exists = std::mem::take(&mut view.if_not_exists);
            Statement::Materialize { view: statement, if_not_exists }
        }
        ast::Statement::CreateTable(table) if table.temporary => {
            table.temporary = false;
            Statement::CreateTemporary(statement)
        }
        other => table_change::from_syntax(other)?
            .map_or(Statement::Standard(statement), Statement::Change),
    })
}

/// Parses an optional list in brackets.
fn in_brackets<'a, T>(
    parser: &mut Parser<'a>,
    item: impl FnMut(&mut Parser<'a>) -> std::result::Result<T, ParserError>,
) -> Result<Vec<T>> {
    if !parser.consume_token(&Token::LParen) {
        return Ok(Vec::new());
    }
    let items = parser.parse_comma_separated0(item, Token::RParen)?;
    parser.expect_token(&Token::RParen)?;
    Ok(items)
}

/// Parses `'7 days'`, `INTERVAL '7 days'` or `7 DAYS`.
fn length_of_time(parser: &mut Parser) -> Result<String> {
    take(parser, "interval");
    match parser.next_token() {
        next if matches!(next.token, Token::Number(..)) => {
            Ok(format!("{next} {}", parser.parse_identifier()?))
        }
        TokenWithSpan { token: Token::SingleQuotedString(text), .. } => Ok(text),
        other => Ok(parser.expected("a length of time such as '7 days'", other)?),
    }
}

/// Parses `RESET`, and the forms of `SET` that DataFusion lacks.
fn setting(parser: &mut Parser) -> Result<Option<Statement>> {
    let time_zone = || Statement::Reset(Some(settings::TIME_ZONE.into()));
    let name = |parser: &mut Parser| {
        let written = parser.parse_object_name(false)?.to_string().to_lowercase();
        Ok::<_, ParserError>(settings::full_name(&written).to_owned())
    };
    let to_default = |parser: &mut Parser| {
        parser.expect_keyword(Keyword::SET)?;
        let name = name(parser)?;
        match take(parser, "to default") || take(parser, "= default") {
            true => Ok(Statement::Reset(Some(name))),
            false => parser.expected("DEFAULT", parser.peek_token()),
        }
    };
    Ok(Some(if take(parser, "reset all") {
        Statement::Reset(None)
    } else if take(parser, "reset time zone") {
        time_zone()
    } else if take(parser, "reset") {
        Statement::Reset(Some(name(parser)?))
    } else if take(parser, "set time zone") || take(parser, "set session time zone") {
        match take(parser, "default") || take(parser, "local") {
            true => time_zone(),
            false => Statement::SetTimeZone(parser.parse_literal_string()?),
        }
    } else {
        return Ok(parser.maybe_parse(to_default)?);
    }))
}

/// Parses the rest of `CREATE JOB`, which is
/// `[IF NOT EXISTS] name SCHEDULE 'cron' [[AT] TIME ZONE 'zone'] AS statements`.
fn job(parser: &mut Parser, sql: &str, or_replace: bool) -> Result<Statement> {
    let if_not_exists = take(parser, "if not exists");
    let name = name(parser)?;
    if !take(parser, "schedule") {
        parser.expected::<()>("SCHEDULE", parser.peek_token())?;
    }
    let schedule = parser.parse_literal_string()?;
    let has_zone = take_any(parser, &["time zone", "at time zone", "timezone"]);
    let time_zone = if has_zone { parser.parse_literal_string()? } else { "UTC".into() };
    parser.expect_keyword(Keyword::AS)?;
    let start = parser.peek_token();
    let sql = rest(parser, sql);
    if start.to_string().eq_ignore_ascii_case("begin") && job_statements(&sql) == [&sql] {
        return plan_err!("the statements after BEGIN{} have no END", start.span.start);
    }
    Ok(Statement::CreateJob(NewJob { name, schedule, time_zone, sql, or_replace, if_not_exists }))
}

/// Checks that no expression has too long a chain of operators. The parser limits nesting, but
/// `1 + 1 + …` builds a tree of any depth without nesting.
pub(crate) fn check_length_of_chains(sql: &str) -> Result<()> {
    // `chains` holds the weight of the operators since the last comma, for the top level and for
    // each open bracket. `total` is their sum.
    let mut chains: Vec<usize> = vec![0];
    let mut total: usize = 0;
    for token in Tokenizer::new(&dialect::Dialect, sql).tokenize().unwrap_or_default() {
        let last = chains.len() - 1;
        match token {
            Token::LParen | Token::LBracket => chains.push(0),
            Token::RParen | Token::RBracket if last > 0 => total -= chains.remove(last),
            Token::Comma | Token::SemiColon => total -= std::mem::take(&mut chains[last]),
            Token::Whitespace(_)
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Period => {}
            Token::Word(word) if word.keyword == Keyword::NoKeyword => {}
            other => {
                let is_arithmetic =
                    matches!(other, Token::Plus | Token::Minus | Token::Mul | Token::Div);
                let weight = if is_arithmetic { ARITHMETIC_WEIGHT } else { 1 };
                chains[last] += weight;
                total += weight;
            }
        }
        if total > MAX_OPERATORS {
            return plan_err!(
                "an expression has too many operators in a row: the limit is {MAX_OPERATORS}, \
                 or {} of arithmetic",
                MAX_OPERATORS / ARITHMETIC_WEIGHT
            );
        }
    }
    Ok(())
}
