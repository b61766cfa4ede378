//! A model of a directory that tests an entry against a filter, read from the filter's BER
//! (RFC 4511 4.5.1) so that escaping is tested too. Text matches without case and spacing.

use ldap3::asn1::{ASNTag, StructureTag};
use scim2ldap::ldap::{Entry, Filter};

pub fn encode(filter: &Filter) -> StructureTag {
    let text = filter.to_string();
    ldap3::parse_filter(&text)
        .unwrap_or_else(|()| panic!("ldap3 cannot read {text}"))
        .into_structure()
}

pub fn matches(filter: &StructureTag, entry: &Entry) -> bool {
    let values = |name: &StructureTag| {
        let name = String::from_utf8(bytes(name)).unwrap();
        entry.values(&name.parse().unwrap()).iter()
    };
    let parts = filter.clone().expect_constructed().unwrap_or_default();

    // The tags are 0 and, 1 or, 2 not, 3 equalityMatch, 4 substrings, 5 greaterOrEqual,
    // 6 lessOrEqual, 7 present and 9 extensibleMatch.
    match (filter.id, parts.as_slice()) {
        (0, all) => all.iter().all(|part| matches(part, entry)),
        (1, any) => any.iter().any(|part| matches(part, entry)),
        (2, [inner]) => !matches(inner, entry),
        (3, [name, operand]) => values(name).any(|value| fold(value) == fold(&bytes(operand))),
        (4, [name, pattern]) => values(name).any(|value| matches_substrings(&fold(value), pattern)),
        (5, [name, operand]) => values(name).any(|value| *value >= bytes(operand)),
        (6, [name, operand]) => values(name).any(|value| *value <= bytes(operand)),
        (7, []) => values(filter).next().is_some(),
        (9, [_rule, name, bits]) => {
            values(name).any(|value| number(value) & number(&bytes(bits)) != 0)
        }
        _ => panic!("the gateway sends no such filter: {filter:?}"),
    }
}

fn matches_substrings(value: &str, pattern: &StructureTag) -> bool {
    let parts = pattern.clone().expect_constructed().unwrap();
    let rest = parts.iter().try_fold(value, |rest, part| {
        let text = fold(&bytes(part));
        // The tags are 0 initial, 1 any and 2 final.
        match part.id {
            0 => rest.strip_prefix(&text),
            1 => rest.split_once(&text).map(|(_, after)| after),
            _ => rest.strip_suffix(&text),
        }
    });
    rest.is_some()
}

/// Removes the differences of case and spacing, which a directory ignores.
fn fold(value: &[u8]) -> String {
    match str::from_utf8(value) {
        Ok(text) => text
            .to_lowercase()
            .replace('ς', "σ")
            .split_whitespace()
            .collect(),
        Err(_) => format!("{value:?}"),
    }
}

fn number(value: &[u8]) -> i64 {
    str::from_utf8(value).unwrap().parse().unwrap()
}

fn bytes(tag: &StructureTag) -> Vec<u8> {
    tag.clone().expect_primitive().unwrap()
}
