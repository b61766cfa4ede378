//! Reads the lines of a `computed` table.

use toml::{Table, Value};

use super::parsed;
use crate::diagnostics::Section;
use crate::ldap::AttributeName;
use crate::mapping::template::Template;
use crate::mapping::{Computed, Source, Trigger};

pub fn read(mut lines: Section<'_>) -> Vec<Computed> {
    lines
        .rest()
        .into_iter()
        .filter_map(|(key, value)| line(&lines, &key, value))
        .collect()
}

fn line(lines: &Section<'_>, key: &str, value: Value) -> Option<Computed> {
    let table = match value {
        Value::Boolean(false) => return None,
        Value::Table(table) => table,
        Value::Integer(number) => {
            Table::from_iter([("template".to_owned(), number.to_string().into())])
        }
        other => Table::from_iter([("template".to_owned(), other)]),
    };
    let mut line = lines.below(key, table);
    if line.has("template") == line.has("allocate") {
        lines.note(
            key,
            format_args!(
                "{key} needs either a `template` or a range to `allocate` from, as in allocate = [10000, 59999]"
            ),
        );
    }
    let template = parsed(&mut line, "template", Template::text)
        .map(|template| Source::Template(template.into()));
    let range = line
        .take("allocate")
        .map(|(first, last): (u32, u32)| first..=last);
    if range.as_ref().is_some_and(|range| range.is_empty()) {
        line.note(
            "allocate",
            "`allocate` takes the first and the last number, in that order.",
        );
    }
    let (prefix, max_characters, is_unique, trigger) = (
        line.take("prefix"),
        line.take("max"),
        line.take("unique"),
        line.take::<Trigger>("on"),
    );
    Some(Computed {
        attribute: lines.convert::<AttributeName>(key, key.into())?,
        prefix: prefix.unwrap_or_default(),
        source: template.or(range.map(Source::Allocate))?,
        max_characters,
        is_unique: is_unique.unwrap_or(false),
        trigger: trigger.unwrap_or_default(),
    })
}
