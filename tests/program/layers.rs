//! Checks that the folders of `src` import only from lower layers, and that imports have no cycles.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use crate::harness::repository;

/// The folders of `src`, each with the others that it may import from.
const LAYERS: [(&str, &[&str]); 5] = [
    ("bindings", &["engine"]),
    ("cli", &["cluster", "engine", "server"]),
    ("cluster", &["engine"]),
    ("server", &["engine"]),
    ("engine", &[]),
];

/// The libraries that only one folder of `src` may use, each as a prefix of its paths.
const OWNERS: [(&str, &str); 7] = [
    ("ballista_", "cluster"),
    ("clap::", "cli"),
    ("indicatif::ProgressBar", "cli"),
    ("pgwire::", "server"),
    ("postgres_types::", "server"),
    ("rustyline::", "cli"),
    ("std::io::IsTerminal", "cli"),
];

/// Returns the code in a file, or in all the files below a folder, without its comments.
fn code(path: &Path) -> String {
    if path.is_dir() {
        return path.read_dir().unwrap().map(|entry| code(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let lines = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    lines.flat_map(|line| [line, "\n"]).collect()
}

/// Returns the names that follow a path such as `crate::`, alone or in braces.
fn names_after(prefix: &str, code: &str) -> BTreeSet<String> {
    let first_word = |text: &str| {
        let mut words = text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_');
        words.next().unwrap().to_owned()
    };
    let names = |rest: &str| match rest.strip_prefix('{') {
        Some(list) => list.split(';').next().unwrap().split(',').map(first_word).collect(),
        None => vec![first_word(rest)],
    };
    code.split(prefix).skip(1).flat_map(names).filter(|name| !name.is_empty()).collect()
}

#[test]
fn no_folder_imports_from_a_layer_above_it() {
    let folders = repository("src")
        .read_dir()
        .unwrap()
        .filter(|entry| entry.as_ref().unwrap().path().is_dir());
    assert_eq!(folders.count(), LAYERS.len(), "a new folder needs its place among the layers");
    for (folder, allowed) in LAYERS {
        let code = code(&repository("src").join(folder));
        for name in
            names_after("crate::", &code).into_iter().chain(names_after("super::super::", &code))
        {
            let is_folder = LAYERS.iter().any(|(other, _)| *other == name);
            assert!(
                !is_folder || name == folder || allowed.contains(&&*name),
                "{folder} imports from {name}"
            );
        }
        for (library, owner) in OWNERS {
            assert!(folder == owner || !code.contains(library), "{folder} uses {library}");
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    for (folder, path) in [
        ("src/engine", "crate::engine::"),
        ("libs/arith/src/pass", "crate::pass::"),
        ("libs/arith/src/quantities", "crate::quantities::"),
        ("libs/formats/src", "crate::"),
    ] {
        let mut imports = BTreeMap::new();
        for entry in repository(folder).read_dir().unwrap() {
            let module = entry.unwrap().path();
            let (name, code) =
                (module.file_stem().unwrap().to_str().unwrap().to_owned(), code(&module));
            let mut used = names_after(path, &code);
            if module.is_file() {
                used.extend(names_after("super::", &code));
            }
            used.remove(&name);
            imports.insert(name, used);
        }
        assert!(
            imports.values().any(|used| used.iter().any(|name| imports.contains_key(name))),
            "{folder}"
        );
        // Modules that import none of the remaining ones are removed in turn. Any module that is
        // left is in a cycle, or imports from one.
        while let Some(bottom) =
            imports.iter().find(|(_, used)| used.iter().all(|name| !imports.contains_key(name)))
        {
            let bottom = bottom.0.clone();
            imports.remove(&bottom);
        }
        assert!(imports.is_empty(), "in {folder}: {imports:#?}");
    }
}

#[test]
fn the_pass_knows_no_particular_quantity() {
    let used = names_after("crate::", &code(&repository("libs/arith/src/pass")));
    assert!(used.contains("traces"));
    assert!(
        ["lseries", "quantities", "sums"].iter().all(|module| !used.contains(*module)),
        "{used:?}"
    );
}
