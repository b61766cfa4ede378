//! Follows `extends`, and lays each file over the one that it extends.

use std::io;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

use super::LoadError;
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

const LONGEST_CHAIN: usize = 16;
const LINE_TABLES: [&str; 2] = ["attributes", "computed"];

type Read<'r> = &'r mut dyn FnMut(&Path) -> io::Result<Vec<u8>>;

/// The documents of the chain, starting with `source`.
pub fn read_chain(source: &str, folder: &Path, read: Read<'_>) -> Result<Vec<Document>, LoadError> {
    let mut chain: Vec<Document> = Vec::new();
    let (mut source, mut folder) = (source.to_owned(), folder.to_owned());
    loop {
        let blame = |message: String| match chain.last() {
            Some(last) => LoadError::Mistakes(vec![Problem {
                file: last.name.clone(),
                line: last.locate(&["extends".to_owned()]).1,
                message,
            }]),
            None => LoadError::NotFound(message),
        };
        let (name, bytes) = open(&source, &mut folder, read).map_err(blame)?;
        if chain.len() == LONGEST_CHAIN || chain.iter().any(|earlier| earlier.name == name) {
            return Err(blame(
                "These mappings extend each other in a circle. End the chain in a built-in one."
                    .to_owned(),
            ));
        }
        chain.push(
            Document::parse(&name, &bytes).map_err(|problem| LoadError::Mistakes(vec![problem]))?,
        );
        match chain
            .last()
            .and_then(|document| document.table.get("extends")?.as_str())
        {
            Some(next) => source = next.to_owned(),
            None => return Ok(chain),
        }
    }
}

/// One table in which the first document has the last word.
pub fn merge(chain: &[Document]) -> Table {
    let mut merged = Table::new();
    for (key, value) in chain
        .iter()
        .rev()
        .flat_map(|document| document.table.clone())
    {
        match (merged.get_mut(&key), value) {
            (Some(Value::Table(inherited)), Value::Table(own)) => merge_section(inherited, own),
            (Some(_), Value::Boolean(false)) => drop(merged.remove(&key)),
            (_, value) => drop(merged.insert(key, value)),
        }
    }
    merged
}

fn open(source: &str, folder: &mut PathBuf, read: Read<'_>) -> Result<(String, Vec<u8>), String> {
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

fn merge_section(inherited: &mut Table, own: Table) {
    // A filter that goes with other classes would hide every entry that these make.
    if own.contains_key("classes") && own.get("classes") != inherited.get("classes") {
        let classes = own.get("classes").and_then(Value::as_array);
        let before = inherited.get("classes").and_then(Value::as_array);
        if !before
            .zip(classes)
            .is_some_and(|(before, classes)| before.iter().all(|class| classes.contains(class)))
        {
            inherited.remove("filter");
        }
    }
    for (table, lines) in own
        .iter()
        .filter(|(key, _)| LINE_TABLES.contains(&key.as_str()))
    {
        for (key, line) in lines.as_table().into_iter().flatten() {
            if let Some(attribute) = owned_attribute(table, key, line) {
                give_up(inherited, &attribute, key);
            }
        }
    }
    for (key, value) in own {
        match (inherited.get_mut(&key), value) {
            (Some(Value::Table(lines)), Value::Table(own)) => own
                .into_iter()
                .for_each(|(name, line)| merge_line(lines, name, line, key == "attributes")),
            (Some(_), Value::Boolean(false)) => drop(inherited.remove(&key)),
            (_, value) => drop(inherited.insert(key, value)),
        }
    }
}

/// A line replaces the inherited one, unless it names no directory attribute: then it amends it.
fn merge_line(lines: &mut Table, key: String, line: Value, can_amend: bool) {
    let name = canonical(&key);
    let inherited = lines
        .keys()
        .find(|other| canonical(other) == name)
        .cloned()
        .and_then(|other| lines.remove(&other));
    let count = lines.len();
    let is_part = |other: &str| {
        canonical(other)
            .strip_prefix(&name)
            .is_some_and(|rest| rest.starts_with(['.', '[', ':']))
    };
    let line = match (inherited, line) {
        (inherited, Value::Boolean(false)) => {
            lines.retain(|other, _| !is_part(other));
            if inherited.is_some() || lines.len() < count {
                return;
            }
            Value::Boolean(false)
        }
        (Some(Value::String(ldap)), Value::Table(own))
            if can_amend && !own.contains_key("ldap") =>
        {
            Table::from_iter([("ldap".to_owned(), ldap.into())].into_iter().chain(own)).into()
        }
        (Some(Value::Table(inherited)), Value::Table(own))
            if can_amend && !own.contains_key("ldap") =>
        {
            Table::from_iter(inherited.into_iter().chain(own)).into()
        }
        (_, line) => line,
    };
    lines.insert(key, line);
}

/// Drops the inherited line that holds an attribute which a new line takes. That keeps an
/// operator's file working when a built-in mapping gains a line. Vital lines stay, and conflict.
fn give_up(section: &mut Table, attribute: &str, taker: &str) {
    const VITAL: [&str; 6] = [
        "username",
        "externalid",
        "active",
        "password",
        "members",
        "groups",
    ];
    for table in LINE_TABLES {
        if let Some(Value::Table(lines)) = section.get_mut(table) {
            lines.retain(|key, line| {
                let is_vital = VITAL.contains(&canonical(key).as_str())
                    || line.get("required").and_then(Value::as_bool) == Some(true);
                is_vital
                    || canonical(key) == canonical(taker)
                    || !owned_attribute(table, key, line)
                        .is_some_and(|own| own.eq_ignore_ascii_case(attribute))
            });
        }
    }
}

/// The directory attribute that a line writes all of.
fn owned_attribute(table: &str, key: &str, line: &Value) -> Option<String> {
    if line.is_bool()
        || line.get("prefix").is_some()
        || line.get("mutability").and_then(Value::as_str) == Some("readOnly")
    {
        return None;
    }
    if table == "computed" {
        Some(key.to_owned())
    } else {
        line.get("ldap").unwrap_or(line).as_str().map(str::to_owned)
    }
}

/// The same for every spelling of a line's key.
fn canonical(key: &str) -> String {
    key.to_lowercase()
        .replace(&ENTERPRISE_USER.to_lowercase(), "enterprise")
        .split_whitespace()
        .collect()
}
