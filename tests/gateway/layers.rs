//! The files under src/ import each other in one direction only. These tests need no directory.

mod imports;
mod tokens;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::Path;

use imports::{Imports, Sources};

/// The top-level modules, highest layer first. A module may import from its own layer and below.
const LAYERS: [&[&str]; 10] = [
    &["cli"],
    &[
        "http", "cleanup", "console", "doctor", "preview", "report", "undo",
    ],
    &["service"],
    &["auth"],
    &["config"],
    &["api"],
    &["gateway"],
    &["directory", "mapping"],
    &["ldap", "scim"],
    &["diagnostics"],
];

#[test]
fn no_files_import_each_other_in_a_circle() {
    let circles = circles(&imports_of_the_crate());
    assert!(
        circles.is_empty(),
        "Move what these files share into a file of its own:\n{}",
        circles.join("\n")
    );
}

#[test]
fn no_file_imports_from_a_higher_layer() {
    let upward = upward_imports(&imports_of_the_crate());
    assert!(
        upward.is_empty(),
        "These imports go against the order of the layers:\n{}",
        upward.join("\n")
    );
}

#[test]
fn a_circle_is_found_through_re_exports_and_inline_paths() {
    let imports = imports_of(&[
        ("lib.rs", "mod ldap;"),
        ("ldap.rs", "mod a; mod b; mod c; pub use b::B as Renamed;"),
        ("ldap/a.rs", "use super::{Renamed}; pub struct A;"),
        ("ldap/b.rs", "pub struct B(crate::ldap::c::C);"),
        ("ldap/c.rs", "use super::a; fn f() { dbg!(a::A); }"),
    ]);
    assert_eq!(
        circles(&imports),
        ["ldap/a.rs -> ldap/b.rs -> ldap/c.rs -> ldap/a.rs"]
    );
}

#[test]
fn a_re_export_is_an_import_only_if_the_parent_uses_it() {
    let circles_with = |parent| {
        circles(&imports_of(&[
            ("lib.rs", "mod ldap;"),
            ("ldap.rs", parent),
            ("ldap/a.rs", "pub struct A(super::Parent);"),
        ]))
    };

    assert!(circles_with("mod a; pub use a::A; pub struct Parent;").is_empty());
    assert_eq!(
        circles_with("mod a; pub use a::A; pub struct Parent(Box<A>);"),
        ["ldap.rs -> ldap/a.rs -> ldap.rs"]
    );
}

#[test]
fn an_upward_import_is_found_except_in_tests() {
    let imports = imports_of(&[
        ("lib.rs", "mod gateway; mod ldap; mod scim;"),
        ("gateway.rs", "use crate::scim::Error; pub struct Gateway;"),
        ("ldap.rs", "use crate::gateway::Gateway;"),
        (
            "scim.rs",
            "#[cfg(test)] mod tests { use crate::gateway::Gateway; }",
        ),
    ]);
    assert_eq!(upward_imports(&imports), ["ldap.rs -> gateway.rs"]);
}

#[test]
fn comments_and_literals_hide_no_import_and_add_none() {
    let source = r##"
        // crate::cli::run
        const A: [&str; 2] = ["\" crate::cli::run", r#"" crate::cli::run"#];
        fn f<'a>(_: &'a str) { g('"', crate::http::serve, '"') }
    "##;
    let imports = imports_of(&[
        ("lib.rs", "mod cli; mod http; mod ldap;"),
        ("cli.rs", "pub fn run() {}"),
        ("http.rs", "pub fn serve() {}"),
        ("ldap.rs", source),
    ]);
    assert_eq!(upward_imports(&imports), ["ldap.rs -> http.rs"]);
}

fn imports_of_the_crate() -> Imports {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let imports = Sources::parse(&|file| fs::read_to_string(src.join(file)).expect(file)).imports();
    assert!(imports["cli/check.rs"].contains("config.rs"));
    imports
}

fn imports_of(files: &[(&str, &str)]) -> Imports {
    let files: BTreeMap<_, _> = files.iter().copied().collect();
    Sources::parse(&|file| files[file].to_owned()).imports()
}

/// Enough circles to show every file that is in one, each as `a.rs -> b.rs -> a.rs`.
fn circles(imports: &Imports) -> Vec<String> {
    let mut circles = Vec::new();
    let mut shown = BTreeSet::new();
    for file in imports.keys() {
        if !shown.contains(file.as_str())
            && let Some(circle) = shortest_circle(imports, file)
        {
            circles.push(circle.join(" -> "));
            shown.extend(circle);
        }
    }
    circles
}

/// Searches breadth first for a chain of imports from `start` back to it.
fn shortest_circle<'i>(imports: &'i Imports, start: &'i str) -> Option<Vec<&'i str>> {
    let mut chains = VecDeque::from([vec![start]]);
    let mut visited = BTreeSet::new();
    while let Some(chain) = chains.pop_front() {
        for next in &imports[*chain.last()?] {
            let mut longer = chain.clone();
            longer.push(next);
            if next == start {
                return Some(longer);
            }
            if visited.insert(next) {
                chains.push_back(longer);
            }
        }
    }
    None
}

fn upward_imports(imports: &Imports) -> Vec<String> {
    let mut upward = Vec::new();
    for (file, imported_files) in imports {
        for imported in imported_files {
            if layer(imported) < layer(file) {
                upward.push(format!("{file} -> {imported}"));
            }
        }
    }
    upward
}

/// The position in `LAYERS` of the file's top-level module.
fn layer(file: &str) -> usize {
    let module = file.split(['/', '.']).next().unwrap();
    LAYERS
        .iter()
        .position(|layer| layer.contains(&module))
        .unwrap_or_else(|| panic!("Add the module `{module}` to LAYERS."))
}
