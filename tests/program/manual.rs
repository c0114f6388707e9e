//! Checks that the manual's SQL runs, and that its function reference matches the documentation
//! that the functions declare.

use std::fmt::Write;
use std::fs;

use crate::harness::{Sandbox, repository};

#[test]
fn the_function_reference_is_current() {
    let sandbox = Sandbox::new();
    let mut page = "# Functions\n\n<!-- Generated from the functions' own entries by `make manual`. -->\n\n\
        [SQL](sql.md) says how to write a curve. NULL gives NULL. DataFusion's own functions are there too.\n"
        .to_owned();
    for (title, entries) in
        ["Functions of values", "Table functions"].into_iter().zip(mordell_udfs::manual())
    {
        writeln!(page, "\n## {title}").unwrap();
        for entry in entries {
            let (result, _) = sandbox.run(&["-c", entry.example]);
            // The page shows only the last result, without its count of rows.
            let lines: Vec<&str> = result.lines().collect();
            let header =
                lines.iter().rposition(|line| line.chars().all(|c| "-+".contains(c))).unwrap() - 1;
            let result = lines[header..lines.len() - 1].join("\n");
            let (usage, example) = (entry.usage, entry.example);
            let mut description = entry.description.to_owned();
            if !entry.options().is_empty() {
                description += "\n\n| option | default |\n|---|---|";
            }
            for (option, default) in entry.options() {
                write!(description, "\n| `{option}` | {default} |").unwrap();
            }
            writeln!(
                page,
                "\n### `{usage}`\n\n{description}\n\n```sql\n{example};\n```\n```text\n{result}\n```"
            )
            .unwrap();
        }
    }
    let path = repository("docs/functions.md");
    if std::env::var_os("MORDELL_WRITE_MANUAL").is_some() {
        fs::write(&path, &page).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == page, "run `make manual`");
}

/// Each page runs from top to bottom, on small samples of the LMFDB's curves and the Balakrishnan
/// curves. A text block directly after a query must be that query's output.
#[test]
fn every_example_runs() {
    let pages = fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut examples = 0;
    for page in pages
        .chain([repository("README.md")])
        .filter(|page| page.is_file() && !page.ends_with("functions.md"))
    {
        let text = fs::read_to_string(&page).unwrap();
        let blocks = Vec::from_iter(
            text.split("```sql\n").skip(1).filter_map(|rest| rest.split_once("```\n")),
        );
        if !blocks.is_empty() {
            let sandbox = Sandbox::new();
            sandbox.run(&[
                "load",
                "lmfdb",
                "--from",
                repository("tests/reference").to_str().unwrap(),
            ]);
            sandbox.run(&["load", "balakrishnan", "--max-height", "1e4"]);
            for (sql, rest) in &blocks {
                let (output, _) = sandbox.run(&["-c", sql]);
                if let Some((shown, _)) =
                    rest.strip_prefix("```text\n").and_then(|it| it.split_once("```"))
                {
                    assert_eq!(output, shown, "{}: {sql}", page.display());
                }
            }
            examples += blocks.len();
        }
    }
    assert!(examples > 0);
}
