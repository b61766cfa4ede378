//! Turns a SCIM filter into an LDAP filter that finds every match, and perhaps more.
//!
//! Directories ignore spacing and have their own ideas of case, so a test of text is never exact,
//! and the gateway finishes it. Only an exact test may be negated.

use jiff::Timestamp;
use serde_json::Value;

use super::{Binding, ResourceMapping, Slot};
use crate::ldap::{self, AttributeName, Schema, identifier, time};
use crate::scim::filter::{Filter, Operator, Test};
use crate::scim::{Address, Kind, Path, normalize};

#[derive(Clone, Debug)]
pub struct Pushed {
    pub filter: ldap::Filter,
    pub is_exact: bool,
}

/// What `members eq "id"` and its like come to, which takes a search to know.
pub type References = Vec<(Address, String, Pushed)>;

pub struct Translator<'a> {
    pub kind: &'a ResourceMapping,
    pub schema: &'a Schema,
    pub now: Timestamp,
    pub references: &'a References,
}

impl Pushed {
    pub fn exact(filter: ldap::Filter) -> Self {
        Self {
            filter,
            is_exact: true,
        }
    }

    pub fn superset(filter: ldap::Filter) -> Self {
        Self {
            is_exact: filter == ldap::Filter::Never,
            filter,
        }
    }

    fn constant(is_true: bool) -> Self {
        Self::exact(if is_true {
            ldap::Filter::Always
        } else {
            ldap::Filter::Never
        })
    }
}

impl Translator<'_> {
    /// The values that the filter compares references with.
    pub fn mentioned(kind: &ResourceMapping, filter: &Filter<'_>) -> Vec<(Address, String)> {
        let mut found = Vec::new();
        for leaf in filter.leaves() {
            if let Filter::Element(path, inner) = leaf
                && kind.needs_search(&Address::of(path))
            {
                let values = inner
                    .leaves()
                    .into_iter()
                    .filter_map(Filter::listed_values)
                    .flatten();
                found.extend(values.map(|value| (Address::of(path), value.to_owned())));
            }
        }
        found
    }

    pub fn translate(&self, filter: &Filter<'_>) -> Pushed {
        combine(filter, false, &|leaf| match leaf {
            Filter::Test(path, test) => self.test(path, test),
            Filter::Element(path, inner) => self.element(path, inner),
            _ => unknown(),
        })
    }

    fn test(&self, path: &Path<'_>, test: &Test) -> Pushed {
        if let Some(field) = self.kind.fields.iter().find(|field| field.address.is(path)) {
            return field
                .slots()
                .next()
                .map_or_else(unknown, |slot| self.slot(slot, test));
        }
        match (path.attribute.name.as_str(), test, &self.kind.active) {
            ("id" | "active", Test::Present, _) => Pushed::constant(true),
            ("id", Test::Compare(Operator::Equal, Value::String(id)), _) => Pushed::exact(
                identifier::parse(id).map_or(ldap::Filter::Never, |id| self.kind.ids.filter(id)),
            ),
            ("active", Test::Compare(_, wanted), Some(active)) => {
                let disabled = active.disabled(self.schema, self.now);
                Pushed::exact(if *wanted == Value::Bool(true) {
                    disabled.negated()
                } else {
                    disabled
                })
            }
            _ => unknown(),
        }
    }

    fn element(&self, path: &Path<'_>, inner: &Filter<'_>) -> Pushed {
        if let Some(field) = self.kind.fields.iter().find(|field| field.address.is(path)) {
            return Pushed::superset(ldap::Filter::any(
                field
                    .bindings
                    .iter()
                    .map(|binding| self.binding(binding, inner)),
            ));
        }
        if path.attribute.name == "meta" {
            return Pushed::superset(combine(inner, false, &|leaf| self.meta(leaf)).filter);
        }
        // Each listed value may hold for a different element, so only a plain list of them is exact.
        let known = |value: &str| {
            self.references
                .iter()
                .find(|(address, own, _)| address.is(path) && own == value)
        };
        let one = |leaf: &Filter<'_>| {
            leaf.listed_values()
                .and_then(|values| known(values.first()?))
                .map_or_else(unknown, |(_, _, pushed)| pushed.clone())
        };
        if inner.listed_values().is_some() {
            return combine(inner, false, &one);
        }
        let link = self.kind.links.iter().find(|link| link.address.is(path));
        let present = link.map_or(ldap::Filter::Always, |link| {
            ldap::Filter::Present(link.attribute.clone())
        });
        Pushed::superset(
            present.and(combine(inner, false, &|leaf| Pushed::superset(one(leaf).filter)).filter),
        )
    }

    fn binding(&self, binding: &Binding, inner: &Filter<'_>) -> ldap::Filter {
        let pushed = combine(inner, false, &|leaf| {
            let Filter::Test(sub, test) = leaf else {
                return unknown();
            };
            match binding
                .slots
                .iter()
                .find(|(name, _)| name.as_ref() == Some(&sub.attribute.name))
            {
                Some((_, slot)) => Pushed::superset(self.slot(slot, test).filter),
                None if sub.attribute.name == "primary" => unknown(),
                None if sub.attribute.name == "type" => Pushed::constant(
                    binding
                        .element_type
                        .as_deref()
                        .is_some_and(|name| test.passes(sub.attribute, &name.into())),
                ),
                None => Pushed::constant(false),
            }
        });
        match pushed.filter {
            ldap::Filter::Always => ldap::Filter::any(
                binding
                    .slots
                    .iter()
                    .map(|(_, slot)| self.slot(slot, &Test::Present).filter),
            ),
            narrower => narrower,
        }
    }

    fn slot(&self, slot: &Slot, test: &Test) -> Pushed {
        let (attribute, schema) = (&slot.attribute, self.schema);
        let is_text = matches!(slot.kind, Kind::String | Kind::Reference);
        let sees_every_case = slot.is_case_exact || !is_text || !schema.is_case_exact(attribute);
        let has_patterns = schema.has_substrings(attribute);
        let on_each = |build: &dyn Fn(&AttributeName, &str) -> ldap::Filter| {
            ldap::Filter::any(
                [build(attribute, &slot.prefix)]
                    .into_iter()
                    .chain(slot.fallback.iter().map(|fallback| build(fallback, ""))),
            )
        };
        let present = on_each(&|attribute, prefix| {
            ldap::Filter::pattern(
                attribute,
                if has_patterns { first_word(prefix) } else { "" },
                [],
                "",
            )
        });
        let filter = match test {
            _ if schema.lacks(attribute) && slot.fallback.is_none() => ldap::Filter::Never,
            Test::Compare(..) if !slot.translations.is_empty() || !sees_every_case => match test {
                Test::Compare(Operator::Equal, operand)
                    if sees_every_case && schema.has_equality(attribute) =>
                {
                    slot.equal(operand)
                }
                _ => present,
            },
            Test::Compare(Operator::Equal, operand)
                if schema.has_equality(attribute)
                    && (is_text || matches!(slot.kind, Kind::Boolean | Kind::Integer)) =>
            {
                slot.equal(operand)
            }
            Test::Compare(
                operator @ (Operator::Contains | Operator::StartsWith | Operator::EndsWith),
                Value::String(part),
            ) if has_patterns => {
                on_each(&|attribute, prefix| pattern(attribute, prefix, *operator, part))
            }
            Test::Present
                if is_text
                    && slot.prefix.is_empty()
                    && slot.foreign_prefixes.is_empty()
                    && slot.placeholder.is_none()
                    && slot.translations.is_empty() =>
            {
                return Pushed::exact(present);
            }
            // The directory orders text by rules of its own, if it does at all.
            _ => present,
        };
        Pushed::superset(filter)
    }

    fn meta(&self, leaf: &Filter<'_>) -> Pushed {
        let Filter::Test(sub, test) = leaf else {
            return unknown();
        };
        let attribute = match sub.attribute.name.as_str() {
            "resourceType" => {
                return Pushed::constant(test.passes(sub.attribute, &self.kind.name().into()));
            }
            "created" => self.kind.created.clone(),
            "lastModified" => self.kind.modified.clone(),
            _ => None,
        };
        let (Some(attribute), Test::Compare(operator, Value::String(operand))) = (
            attribute.filter(|name| self.schema.has_ordering(name)),
            test,
        ) else {
            return unknown();
        };
        // Servers keep whole seconds, and some cannot read a time before 1970. 389 DS compares the
        // text, in which a second without a fraction comes after the same one with a fraction.
        let bound = |slack: i64| {
            let second = normalize::timestamp(operand)
                .map(|time| time.as_second())
                .filter(|second| *second > 0)?;
            time::format(Timestamp::from_second(second + slack).ok()?).map(String::into_bytes)
        };
        let (Some(first), Some(last)) = (bound(0), bound(1)) else {
            return unknown();
        };
        let (from, until) = (
            ldap::Filter::AtLeast(attribute.clone(), first),
            ldap::Filter::AtMost(attribute, last),
        );
        Pushed::superset(match operator {
            Operator::Greater | Operator::GreaterOrEqual => from,
            Operator::Less | Operator::LessOrEqual => until,
            _ => from.and(until),
        })
    }
}

/// Moves each negation down to a test, so that one inexact test does not spoil its neighbours.
fn combine<'s>(
    filter: &Filter<'s>,
    is_negated: bool,
    leaf: &dyn Fn(&Filter<'s>) -> Pushed,
) -> Pushed {
    match filter {
        Filter::Not(inner) => combine(inner, !is_negated, leaf),
        Filter::And(parts) | Filter::Or(parts) => {
            let parts: Vec<Pushed> = parts
                .iter()
                .map(|part| combine(part, is_negated, leaf))
                .collect();
            let is_exact = parts.iter().all(|part| part.is_exact);
            let filters = parts.into_iter().map(|part| part.filter);
            let filter = if matches!(filter, Filter::And(_)) != is_negated {
                ldap::Filter::all(filters)
            } else {
                ldap::Filter::any(filters)
            };
            Pushed {
                is_exact: is_exact || filter == ldap::Filter::Never,
                filter,
            }
        }
        _ => match leaf(filter) {
            pushed if !is_negated => pushed,
            Pushed {
                filter,
                is_exact: true,
            } => Pushed::exact(filter.negated()),
            _ => unknown(),
        },
    }
}

fn unknown() -> Pushed {
    Pushed::superset(ldap::Filter::Always)
}

/// Matching rules drop spaces, and hyphens in telephone numbers, so a wildcard stands for those.
fn pattern(
    attribute: &AttributeName,
    prefix: &str,
    operator: Operator,
    part: &str,
) -> ldap::Filter {
    let whole = if operator == Operator::StartsWith {
        format!("{prefix}{part}")
    } else {
        format!("{prefix} {part}")
    };
    let mut words: Vec<&str> = whole.split(is_gap).collect();
    let end = if operator == Operator::EndsWith {
        words.pop()
    } else {
        None
    };
    let mut words = words.into_iter();
    ldap::Filter::pattern(
        attribute,
        words.next().unwrap_or_default(),
        words,
        end.unwrap_or_default(),
    )
}

fn first_word(text: &str) -> &str {
    text.split(is_gap).next().unwrap_or_default()
}

fn is_gap(c: char) -> bool {
    c.is_whitespace() || c.is_control() || c == '-'
}
