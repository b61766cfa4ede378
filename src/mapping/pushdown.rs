//! Turns a SCIM filter into an LDAP filter that finds every match, and perhaps more.
//!
//! Directories ignore spacing and have their own ideas of case, so a test of text is never exact,
//! and the gateway finishes it. Only an exact test may be negated.

use jiff::Timestamp;
use serde_json::Value;

use super::{ElementMapping, ResourceMapping, ValueMapping};
use crate::ldap::{self, AttributeName, Schema, identifier, time};
use crate::scim::filter::{Filter, Operator, Test};
use crate::scim::{AttributeKey, Kind, Path, normalize};

#[derive(Clone, Debug)]
pub struct PushedFilter {
    pub filter: ldap::Filter,
    pub is_exact: bool,
}

/// What `members eq "id"` and its like come to, which takes a search to know.
pub type ReferenceFilters = Vec<(AttributeKey, String, PushedFilter)>;

pub struct FilterTranslator<'a> {
    pub resource_type: &'a ResourceMapping,
    pub schema: &'a Schema,
    pub now: Timestamp,
    pub references: &'a ReferenceFilters,
}

impl PushedFilter {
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

impl FilterTranslator<'_> {
    /// The values that the filter compares references with.
    pub fn mentioned(
        resource_type: &ResourceMapping,
        filter: &Filter<'_>,
    ) -> Vec<(AttributeKey, String)> {
        let mut found = Vec::new();
        for leaf in filter.leaves() {
            if let Filter::Element(path, inner) = leaf
                && resource_type.needs_search(&AttributeKey::of(path))
            {
                let values = inner
                    .leaves()
                    .into_iter()
                    .filter_map(Filter::listed_values)
                    .flatten();
                found.extend(values.map(|value| (AttributeKey::of(path), value.to_owned())));
            }
        }
        found
    }

    pub fn translate(&self, filter: &Filter<'_>) -> PushedFilter {
        combine(filter, false, &|leaf| match leaf {
            Filter::Test(path, test) => self.test(path, test),
            Filter::Element(path, inner) => self.element(path, inner),
            _ => unknown(),
        })
    }

    fn test(&self, path: &Path<'_>, test: &Test) -> PushedFilter {
        if let Some(field) = self
            .resource_type
            .fields
            .iter()
            .find(|field| field.attribute_key.is(path))
        {
            return field
                .value_mappings()
                .next()
                .map_or_else(unknown, |value_mapping| {
                    self.value_mapping(value_mapping, test)
                });
        }
        match (
            path.attribute.name.as_str(),
            test,
            &self.resource_type.active,
        ) {
            ("id" | "active", Test::Present, _) => PushedFilter::constant(true),
            ("id", Test::Compare(Operator::Equal, Value::String(id)), _) => PushedFilter::exact(
                identifier::parse(id)
                    .map_or(ldap::Filter::Never, |id| self.resource_type.ids.filter(id)),
            ),
            ("active", Test::Compare(_, wanted), Some(active)) => {
                let disabled = active.disabled(self.schema, self.now);
                PushedFilter::exact(if *wanted == Value::Bool(true) {
                    disabled.negated()
                } else {
                    disabled
                })
            }
            _ => unknown(),
        }
    }

    fn element(&self, path: &Path<'_>, inner: &Filter<'_>) -> PushedFilter {
        if let Some(field) = self
            .resource_type
            .fields
            .iter()
            .find(|field| field.attribute_key.is(path))
        {
            return PushedFilter::superset(ldap::Filter::any(
                field
                    .element_mappings
                    .iter()
                    .map(|element_mapping| self.element_mapping(element_mapping, inner)),
            ));
        }
        if path.attribute.name == "meta" {
            return PushedFilter::superset(combine(inner, false, &|leaf| self.meta(leaf)).filter);
        }
        // Each listed value may hold for a different element, so only a plain list of them is exact.
        let known = |value: &str| {
            self.references
                .iter()
                .find(|(attribute_key, own, _)| attribute_key.is(path) && own == value)
        };
        let one = |leaf: &Filter<'_>| {
            leaf.listed_values()
                .and_then(|values| known(values.first()?))
                .map_or_else(unknown, |(_, _, pushed)| pushed.clone())
        };
        if inner.listed_values().is_some() {
            return combine(inner, false, &one);
        }
        let reference = self
            .resource_type
            .references
            .iter()
            .find(|reference| reference.attribute_key.is(path));
        let present = reference.map_or(ldap::Filter::Always, |reference| {
            ldap::Filter::Present(reference.attribute.clone())
        });
        PushedFilter::superset(
            present.and(
                combine(inner, false, &|leaf| {
                    PushedFilter::superset(one(leaf).filter)
                })
                .filter,
            ),
        )
    }

    fn element_mapping(
        &self,
        element_mapping: &ElementMapping,
        inner: &Filter<'_>,
    ) -> ldap::Filter {
        let pushed = combine(inner, false, &|leaf| {
            let Filter::Test(sub, test) = leaf else {
                return unknown();
            };
            match element_mapping
                .value_mappings
                .iter()
                .find(|(name, _)| name.as_ref() == Some(&sub.attribute.name))
            {
                Some((_, value_mapping)) => {
                    PushedFilter::superset(self.value_mapping(value_mapping, test).filter)
                }
                None if sub.attribute.name == "primary" => unknown(),
                None if sub.attribute.name == "type" => PushedFilter::constant(
                    element_mapping
                        .element_type
                        .as_deref()
                        .is_some_and(|name| test.passes(sub.attribute, &name.into())),
                ),
                None => PushedFilter::constant(false),
            }
        });
        match pushed.filter {
            ldap::Filter::Always => ldap::Filter::any(element_mapping.value_mappings.iter().map(
                |(_, value_mapping)| self.value_mapping(value_mapping, &Test::Present).filter,
            )),
            narrower => narrower,
        }
    }

    fn value_mapping(&self, value_mapping: &ValueMapping, test: &Test) -> PushedFilter {
        let (attribute, schema) = (&value_mapping.attribute, self.schema);
        let is_text = matches!(value_mapping.kind, Kind::String | Kind::Reference);
        let sees_every_case =
            value_mapping.is_case_exact || !is_text || !schema.is_case_exact(attribute);
        let has_patterns = schema.has_substrings(attribute);
        let on_each = |build: &dyn Fn(&AttributeName, &str) -> ldap::Filter| {
            ldap::Filter::any(
                [build(attribute, &value_mapping.prefix)].into_iter().chain(
                    value_mapping
                        .fallback
                        .iter()
                        .map(|fallback| build(fallback, "")),
                ),
            )
        };
        let present = on_each(&|attribute, prefix| {
            ldap::Filter::substring(
                attribute,
                if has_patterns { first_word(prefix) } else { "" },
                [],
                "",
            )
        });
        let filter = match test {
            _ if schema.lacks(attribute) && value_mapping.fallback.is_none() => ldap::Filter::Never,
            Test::Compare(..) if !value_mapping.translations.is_empty() || !sees_every_case => {
                match test {
                    Test::Compare(Operator::Equal, operand)
                        if sees_every_case && schema.has_equality(attribute) =>
                    {
                        value_mapping.equal(operand)
                    }
                    _ => present,
                }
            }
            Test::Compare(Operator::Equal, operand)
                if schema.has_equality(attribute)
                    && (is_text || matches!(value_mapping.kind, Kind::Boolean | Kind::Integer)) =>
            {
                value_mapping.equal(operand)
            }
            Test::Compare(
                operator @ (Operator::Contains | Operator::StartsWith | Operator::EndsWith),
                Value::String(part),
            ) if has_patterns => {
                on_each(&|attribute, prefix| pattern(attribute, prefix, *operator, part))
            }
            Test::Present
                if is_text
                    && value_mapping.prefix.is_empty()
                    && value_mapping.foreign_prefixes.is_empty()
                    && value_mapping.placeholder.is_none()
                    && value_mapping.translations.is_empty() =>
            {
                return PushedFilter::exact(present);
            }
            // The directory orders text by rules of its own, if it does at all.
            _ => present,
        };
        PushedFilter::superset(filter)
    }

    fn meta(&self, leaf: &Filter<'_>) -> PushedFilter {
        let Filter::Test(sub, test) = leaf else {
            return unknown();
        };
        let attribute = match sub.attribute.name.as_str() {
            "resourceType" => {
                return PushedFilter::constant(
                    test.passes(sub.attribute, &self.resource_type.name().into()),
                );
            }
            "created" => self.resource_type.created.clone(),
            "lastModified" => self.resource_type.modified.clone(),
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
            ldap::Filter::GreaterOrEqual(attribute.clone(), first),
            ldap::Filter::LessOrEqual(attribute, last),
        );
        PushedFilter::superset(match operator {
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
    leaf: &dyn Fn(&Filter<'s>) -> PushedFilter,
) -> PushedFilter {
    match filter {
        Filter::Not(inner) => combine(inner, !is_negated, leaf),
        Filter::And(parts) | Filter::Or(parts) => {
            let parts: Vec<PushedFilter> = parts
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
            PushedFilter {
                is_exact: is_exact || filter == ldap::Filter::Never,
                filter,
            }
        }
        _ => match leaf(filter) {
            pushed if !is_negated => pushed,
            PushedFilter {
                filter,
                is_exact: true,
            } => PushedFilter::exact(filter.negated()),
            _ => unknown(),
        },
    }
}

fn unknown() -> PushedFilter {
    PushedFilter::superset(ldap::Filter::Always)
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
    ldap::Filter::substring(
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
