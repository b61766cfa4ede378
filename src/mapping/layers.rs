//! Follows `extends`, and lays each file over the one that it extends.

use std::io;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

use crate::diagnostics::{Document, Problem, suggest};
use crate::scim::standard::ENTERPRISE_USER;

/// The built-in mappings by name.
pub const BUILT_IN: [(&str, &str); 4] = [
    ("openldap", include_str!("../../mappings/openldap.toml")),
    (
        "openldap-posix",
        include_str!("../../mappings/openldap-posix.toml"),
    ),
    (
        "active-directory",
        include_str!("../../mappings/active-directory.toml"),
    ),
    ("389ds", include_str!("../../mappings/389ds.toml")),
];

const MAX_CHAIN_LENGTH: usize = 16;
/// The tables of a resource type whose lines write directory attributes.
const LINE_TABLES: [&str; 2] = ["attributes", "computed"];
/// The lines that a mapping cannot lose unnoticed, by their canonical keys.
const VITAL_LINES: [&str; 6] = [
    "username",
    "externalid",
    "active",
    "password",
    "members",
    "groups",
];

/// Why a mapping could not be loaded.
#[derive(Debug)]
pub enum LoadError {
    /// The source is neither a built-in name nor a readable file. The caller knows which line of
    /// the configuration to report this message at.
    NotFound(String),
    Mistakes(Vec<Problem>),
}

type ReadFile<'r> = &'r mut dyn FnMut(&Path) -> io::Result<Vec<u8>>;

/// The documents of the `extends` chain, starting with `source`.
pub fn read_chain(
    source: &str,
    folder: &Path,
    read: ReadFile<'_>,
) -> Result<Vec<Document>, LoadError> {
    let mut chain: Vec<Document> = Vec::new();
    let mut folder = folder.to_owned();
    let mut next = Some(source.to_owned());

    while let Some(source) = next {
        let (name, bytes) =
            open(&source, &mut folder, read).map_err(|message| chain_error(&chain, message))?;
        if chain.len() == MAX_CHAIN_LENGTH || chain.iter().any(|earlier| earlier.name == name) {
            let message =
                "These mappings extend each other in a circle. End the chain in a built-in one.";
            return Err(chain_error(&chain, message.to_owned()));
        }

        let document =
            Document::parse(&name, &bytes).map_err(|problem| LoadError::Mistakes(vec![problem]))?;
        let extends = document.table.get("extends").and_then(Value::as_str);
        next = extends.map(str::to_owned);
        chain.push(document);
    }
    Ok(chain)
}

/// Merges the chain into one table, in which each document overrides the ones that it extends.
pub fn merge(chain: &[Document]) -> Table {
    let mut merged = Table::new();
    for document in chain.iter().rev() {
        for (key, value) in document.table.clone() {
            match (merged.get_mut(&key), value) {
                (Some(Value::Table(inherited)), Value::Table(own)) => merge_section(inherited, own),
                (_, value) => override_setting(&mut merged, key, value),
            }
        }
    }
    merged
}

/// The name and the contents of a mapping. `folder` moves to the file's own, where the path in its
/// `extends` starts.
fn open(
    source: &str,
    folder: &mut PathBuf,
    read: ReadFile<'_>,
) -> Result<(String, Vec<u8>), String> {
    if let Some((name, text)) = BUILT_IN.iter().find(|(name, _)| *name == source) {
        return Ok((format!("built-in mapping {name}"), text.as_bytes().to_vec()));
    }

    let path = folder.join(source);
    let bytes = read(&path).map_err(|error| match path.extension() {
        Some(_) => format!("Cannot read the mapping {}: {error}.", path.display()),
        None => format!(
            "There is no built-in mapping {source:?}, and no such file. {}",
            suggest(source, BUILT_IN.map(|(name, _)| name))
        ),
    })?;
    *folder = path.parent().map(Path::to_owned).unwrap_or_default();
    Ok((path.display().to_string(), bytes))
}

/// Reports a broken chain at the last `extends` that was read.
fn chain_error(chain: &[Document], message: String) -> LoadError {
    let Some(last) = chain.last() else {
        return LoadError::NotFound(message);
    };
    let line = last.locate(&["extends".to_owned()]).line;
    LoadError::Mistakes(vec![Problem {
        file: last.name.clone(),
        line,
        message,
    }])
}

/// Sets a key. `false` removes an inherited one.
fn override_setting(table: &mut Table, key: String, value: Value) {
    if value == Value::Boolean(false) && table.contains_key(&key) {
        table.remove(&key);
    } else {
        table.insert(key, value);
    }
}

fn merge_section(inherited: &mut Table, own: Table) {
    // A filter that goes with other classes would hide every entry that the new classes make.
    if drops_classes(inherited, &own) {
        inherited.remove("filter");
    }

    for (table, lines) in &own {
        if !LINE_TABLES.contains(&table.as_str()) {
            continue;
        }
        for (key, line) in lines.as_table().into_iter().flatten() {
            if let Some(attribute) = owned_attribute(table, key, line) {
                release_attribute(inherited, attribute, key);
            }
        }
    }

    for (key, value) in own {
        match (inherited.get_mut(&key), value) {
            (Some(Value::Table(lines)), Value::Table(own_lines)) => {
                let can_amend = key == "attributes";
                for (name, line) in own_lines {
                    merge_line(lines, name, line, can_amend);
                }
            }
            (_, value) => override_setting(inherited, key, value),
        }
    }
}

/// Whether the section sets `classes` to something that lacks an inherited class.
fn drops_classes(inherited: &Table, own: &Table) -> bool {
    match (inherited.get("classes"), own.get("classes")) {
        (_, None) => false,
        (Some(Value::Array(before)), Some(Value::Array(after))) => {
            before.iter().any(|class| !after.contains(class))
        }
        (before, after) => before != after,
    }
}

/// A line replaces the inherited one, unless it names no directory attribute: then it amends it.
/// `false` drops the inherited line, and those for its parts.
fn merge_line(lines: &mut Table, key: String, line: Value, can_amend: bool) {
    let name = canonical(&key);
    let inherited_key = lines.keys().find(|other| canonical(other) == name).cloned();
    let inherited = inherited_key.and_then(|key| lines.remove(&key));

    if line == Value::Boolean(false) {
        let count = lines.len();
        lines.retain(|other, _| !is_part_of(other, &name));
        if let Some((list, _)) = name.split_once('[') {
            stop_keeping_other_types(lines, list);
        }
        // A `false` that drops nothing stays, so that a misspelt key is reported.
        if inherited.is_none() && lines.len() == count {
            lines.insert(key, line);
        }
        return;
    }

    let line = match (inherited.and_then(long_form), line) {
        (Some(mut amended), Value::Table(own)) if can_amend && !own.contains_key("ldap") => {
            // An operator's own limit refuses, unless their line says otherwise.
            if own.contains_key("max") {
                amended.remove("fit");
            }
            amended.extend(own);
            Value::Table(amended)
        }
        (_, line) => line,
    };
    lines.insert(key, line);
}

/// An operator who drops a type from a list does not want its values in the marks instead.
fn stop_keeping_other_types(lines: &mut Table, list: &str) {
    for (key, line) in lines.iter_mut() {
        if is_part_of(key, list)
            && let Value::Table(options) = line
        {
            options.remove("other_types");
        }
    }
}

/// A line as a table: `"sn"` is short for `{ ldap = "sn" }`.
fn long_form(line: Value) -> Option<Table> {
    match line {
        Value::Table(table) => Some(table),
        Value::String(_) => Some(Table::from_iter([("ldap".to_owned(), line)])),
        _ => None,
    }
}

/// Whether a key names a sub-attribute, an element or an extension's attribute of `whole`.
fn is_part_of(key: &str, whole: &str) -> bool {
    canonical(key)
        .strip_prefix(whole)
        .is_some_and(|rest| rest.starts_with(['.', '[', ':']))
}

/// Drops the inherited line that holds an attribute which the line `new_key` takes. That keeps an
/// operator's file working when a built-in mapping gains a line. Vital lines stay, and conflict.
fn release_attribute(section: &mut Table, attribute: &str, new_key: &str) {
    for table in LINE_TABLES {
        let Some(Value::Table(lines)) = section.get_mut(table) else {
            continue;
        };
        lines.retain(|key, line| {
            let is_vital = VITAL_LINES.contains(&canonical(key).as_str())
                || line.get("required").and_then(Value::as_bool) == Some(true);
            let is_overridden = canonical(key) == canonical(new_key);
            let holds_attribute = owned_attribute(table, key, line)
                .is_some_and(|own| own.eq_ignore_ascii_case(attribute));
            is_vital || is_overridden || !holds_attribute
        });
    }
}

/// The directory attribute that a line writes all of.
fn owned_attribute<'l>(table: &str, key: &'l str, line: &'l Value) -> Option<&'l str> {
    let is_read_only = line.get("mutability").and_then(Value::as_str) == Some("readOnly");
    if line.is_bool() || line.get("prefix").is_some() || is_read_only {
        return None;
    }

    if table == "computed" {
        Some(key)
    } else {
        line.get("ldap").unwrap_or(line).as_str()
    }
}

/// A form of a line's key that is the same for every spelling of it.
fn canonical(key: &str) -> String {
    key.to_lowercase()
        .replace(&ENTERPRISE_USER.to_lowercase(), "enterprise")
        .split_whitespace()
        .collect()
}
