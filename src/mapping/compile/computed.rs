//! Reads the lines of a `computed` table.

use toml::{Table, Value};

use super::setting::parsed;
use crate::diagnostics::Section;
use crate::ldap::AttributeName;
use crate::mapping::template::Template;
use crate::mapping::{Computed, ComputedSource};

/// The lines in an order in which each follows those whose values its template reads.
pub fn read_all(mut lines: Section<'_>) -> Vec<Computed> {
    let mut waiting: Vec<Computed> = lines
        .rest()
        .into_iter()
        .filter_map(|(key, value)| read_line(&lines, &key, value))
        .collect();

    let mut ordered: Vec<Computed> = Vec::new();
    loop {
        let is_known = |name: &String| {
            ordered
                .iter()
                .any(|earlier| earlier.attribute.as_str() == name)
        };
        match waiting
            .iter()
            .position(|line| line.inputs().iter().all(is_known))
        {
            Some(position) => ordered.push(waiting.remove(position)),
            None => break,
        }
    }

    for line in waiting {
        lines.note(
            line.attribute.as_str(),
            format_args!(
                "The template reads computed.{}. That has to be another line of this table, which \
                 does not read this one.",
                line.inputs().join(" and computed.")
            ),
        );
        ordered.push(line);
    }
    ordered
}

fn read_line(lines: &Section<'_>, key: &str, value: Value) -> Option<Computed> {
    let with_template = |template: Value| Table::from_iter([("template".to_owned(), template)]);
    let table = match value {
        Value::Boolean(false) => return None,
        Value::Table(table) => table,
        Value::Integer(number) => with_template(number.to_string().into()),
        other => with_template(other),
    };
    let mut line = lines.below(key, table);
    if line.has("template") == line.has("allocate") {
        lines.note(
            key,
            format_args!(
                "{key} needs either a `template` or a range to `allocate` from, as in allocate = \
                 [10000, 59999]"
            ),
        );
    }

    // Every setting is read before giving up, so that none is reported as unknown.
    let source = read_source(&mut line);
    let prefix = line.take("prefix").unwrap_or_default();
    let max_characters = line.take("max");
    let is_unique = line.take("unique").unwrap_or(false);
    let trigger = line.take("on").unwrap_or_default();

    Some(Computed {
        attribute: lines.convert::<AttributeName>(key, key.into())?,
        prefix,
        source: source?,
        max_characters,
        is_unique,
        trigger,
    })
}

fn read_source(line: &mut Section<'_>) -> Option<ComputedSource> {
    let template = parsed(line, "template", Template::text);
    let range = line.take::<(u32, u32)>("allocate");
    if range.is_some_and(|(first, last)| first > last) {
        line.note(
            "allocate",
            "`allocate` takes the first and the last number, in that order.",
        );
    }

    match (template, range) {
        (Some(template), _) => Some(ComputedSource::Template(template.into())),
        (None, Some((first, last))) => Some(ComputedSource::Allocate(first..=last)),
        (None, None) => None,
    }
}
