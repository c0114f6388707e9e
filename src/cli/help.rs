//! Writes the text of the shell's command `\h`, for functions and for statements.

use mordell_udfs::{Entry, suggestion};

/// The syntax and the meaning of each statement, under the words that begin it.
pub(super) const STATEMENTS: [(&str, &str, &str); 25] = [
    (
        "SELECT",
        "[WITH name AS (query), …] SELECT columns FROM table [WHERE condition]\n    [GROUP BY keys] [HAVING condition] [ORDER BY keys] [LIMIT n]",
        "Returns rows. A table function goes after FROM, in place of a table.",
    ),
    (
        "AT",
        "SELECT … FROM table AT (VERSION => 12)\nSELECT … FROM table AT (TIMESTAMP => '2026-12-01 09:00:00')",
        "Reads a table as it was earlier. system.commits lists the versions.",
    ),
    (
        "CREATE TABLE",
        "CREATE [OR REPLACE] [TEMP] TABLE [IF NOT EXISTS] name AS query\nCREATE [OR REPLACE] [TEMP] TABLE [IF NOT EXISTS] name (column type [NOT NULL], …)",
        "Stores rows. A TEMP table belongs to this session, and ends with it.",
    ),
    (
        "CREATE VIEW",
        "CREATE [OR REPLACE] VIEW name AS query",
        "Stores a query, which runs whenever the view is read.",
    ),
    (
        "CREATE MATERIALIZED VIEW",
        "CREATE [OR REPLACE] MATERIALIZED VIEW [IF NOT EXISTS] name AS query",
        "Stores a query together with its rows. REFRESH brings them up to date.",
    ),
    (
        "CREATE JOB",
        "CREATE [OR REPLACE] JOB name SCHEDULE 'cron' [TIME ZONE 'zone'] AS statement\nCREATE [OR REPLACE] JOB name SCHEDULE 'cron' [TIME ZONE 'zone'] AS BEGIN statement; …; END",
        "Stores statements for `mordell serve` or `mordell jobs run` to run on a schedule, such as '0 3 * * *'.",
    ),
    (
        "INSERT",
        "INSERT INTO table [(columns)] VALUES (values), …\nINSERT INTO table [(columns)] query",
        "Adds rows to a table.",
    ),
    (
        "UPDATE",
        "UPDATE table SET column = value, … [FROM other tables] [WHERE condition]",
        "Changes the rows that meet the condition, and rewrites only the files that hold them.",
    ),
    (
        "DELETE",
        "DELETE FROM table [USING other tables] [WHERE condition]",
        "Removes the rows that meet the condition, and rewrites only the files that hold them.",
    ),
    ("TRUNCATE", "TRUNCATE [TABLE] table", "Removes all the rows of a table."),
    (
        "ALTER TABLE",
        "ALTER TABLE table ADD [COLUMN] [IF NOT EXISTS] column type\nALTER TABLE table DROP [COLUMN] [IF EXISTS] column\nALTER TABLE table RENAME [COLUMN] column TO name\nALTER TABLE table RENAME TO name",
        "Changes the columns or the name of a table. A new column starts as NULL.",
    ),
    (
        "ALTER JOB",
        "ALTER JOB name PAUSE | RESUME",
        "Keeps a job from running on its schedule, or lets it run again.",
    ),
    (
        "DROP",
        "DROP TABLE | VIEW | MATERIALIZED VIEW | MODEL | JOB [IF EXISTS] name",
        "Removes an object, unless a view or a job reads it.",
    ),
    (
        "REFRESH",
        "REFRESH MATERIALIZED VIEW name, … [FORCE]",
        "Computes the rows of the views that are out of date, or all their rows with FORCE.",
    ),
    (
        "RESTORE",
        "RESTORE table TO VERSION 12\nRESTORE table TO TIMESTAMP '2026-12-01 09:00:00'",
        "Gives a table, even a dropped one, the rows and columns that it had earlier.",
    ),
    (
        "OPTIMIZE",
        "OPTIMIZE table",
        "Merges the small files of a table, so that it is faster to read.",
    ),
    (
        "VACUUM",
        "VACUUM [RETAIN '7 days']",
        "Deletes the files of earlier versions. RETAIN keeps the versions of that length of time.",
    ),
    ("COPY", "COPY table | (query) TO 'path'", "Writes rows to a .csv, .json or .parquet file."),
    (
        "SHOW",
        "SHOW TABLES\nSHOW CREATE TABLE | VIEW | MATERIALIZED VIEW | MODEL | JOB name\nSHOW setting",
        "Lists the tables, gives the statement that would create an object again, or gives a setting.",
    ),
    ("DESCRIBE", "DESCRIBE table | query", "Lists the columns and their types."),
    (
        "EXPLAIN",
        "EXPLAIN [ANALYZE] query",
        "Shows the plan of a query. With ANALYZE it runs the query, and shows what each step did.",
    ),
    (
        "PREPARE",
        "PREPARE name [(types)] AS statement",
        "Keeps a statement with the parameters $1, $2, … for this session. DEALLOCATE name removes it.",
    ),
    (
        "EXECUTE",
        "EXECUTE name [(values)]",
        "Runs a prepared statement. A parameter may also be a model's name, a bound or an option.",
    ),
    (
        "SET",
        "SET TIME ZONE 'zone'\nSET statement_timeout = '30s'\nSET setting = value",
        "Changes a setting for this session.",
    ),
    ("RESET", "RESET setting | ALL", "Gives a setting its first value again."),
];

/// Returns the list of all the topics.
pub(super) fn index() -> String {
    let [functions, table_functions] = mordell_udfs::manual()
        .map(|entries| Vec::from_iter(entries.iter().map(|entry| entry.usage)).join("\n  "));
    let statements = STATEMENTS.map(|(name, ..)| name).join("\n  ");
    format!(
        "Functions:\n  {functions}\nTable functions:\n  {table_functions}\nStatements:\n  {statements}\n\
         Type \\h and one of these names for its description."
    )
}

/// Describes the function with this name, or the statements that begin with these words.
pub(super) fn topic(words: &[&str]) -> String {
    let name = words.join(" ");
    let name = name.trim_end_matches(['(', ')']);
    let entries = mordell_udfs::manual().concat();
    if let Some(entry) = entries.iter().find(|entry| name.eq_ignore_ascii_case(entry.name())) {
        return function(entry);
    }
    let is_asked =
        |statement: &str| statement.split(' ').zip(words).all(|(a, b)| a.eq_ignore_ascii_case(b));
    let found = STATEMENTS.iter().filter(|(statement, ..)| is_asked(statement));
    let found = Vec::from_iter(found.map(|(_, syntax, meaning)| format!("{syntax}\n\n{meaning}")));
    if found.is_empty() {
        let known = entries.iter().map(Entry::name).chain(STATEMENTS.map(|(name, ..)| name));
        return format!(
            "mordell has no statement, and no function of its own, named {name}{}",
            suggestion(name, known)
        );
    }
    found.join("\n\n")
}

fn function(entry: &Entry) -> String {
    let width = entry.options().iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let options =
        entry.options().iter().map(|(name, default)| format!("\n  {name:width$}  {default}"));
    let title = if width > 0 { "\n\nThe options and their defaults:" } else { "" };
    format!(
        "{}\n\n{}{title}{}\n\n{};",
        entry.usage,
        without_links(entry.description),
        String::from_iter(options),
        entry.example
    )
}

/// Replaces each Markdown link by its text, followed by the path of the page in brackets.
fn without_links(markdown: &str) -> String {
    let mut pieces = Vec::from_iter(markdown.split("](").map(String::from));
    let links = pieces.len() - 1;
    for piece in &mut pieces[..links] {
        if let Some(start) = piece.rfind('[') {
            piece.remove(start);
        }
    }
    pieces.join(" (docs/")
}
