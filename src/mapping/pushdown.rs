//! Turns a SCIM filter into an LDAP filter that finds every match, and perhaps more.
//!
//! Directories ignore spacing and have their own ideas of case, so a test of text is never exact,
//! and the gateway finishes it. Only an exact test may be negated.

use jiff::Timestamp;
use serde_json::Value;

use super::defaults::DefaultValue;
use super::{ElementMapping, Field, Reference, ResourceMapping, ValueMapping};
use crate::ldap::profile::Profile;
use crate::ldap::{self, AttributeName, Schema, identifier, time};
use crate::scim::filter::{Filter, Operator, Test};
use crate::scim::{AttributeKey, Kind, Path, normalize};

/// The most tests that one `co`, `sw` or `ew` becomes. Leaving the rest out only widens the filter.
const MAX_SUBSTRING_TESTS: usize = 8;

/// An LDAP filter that finds at least the matches of a SCIM filter.
#[derive(Clone, Debug)]
pub struct PushedFilter {
    pub filter: ldap::Filter,
    /// Whether it finds nothing else, so that the gateway need not test the results.
    pub is_exact: bool,
}

/// The LDAP filter for each test such as `members eq "id"`, which takes a search to know.
pub type ReferenceFilters = Vec<(AttributeKey, String, PushedFilter)>;

/// Translates the SCIM filters of one resource type for one server.
pub struct FilterTranslator<'a> {
    pub resource_type: &'a ResourceMapping,
    pub schema: &'a Schema,
    pub profile: &'a Profile,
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
        if is_true {
            Self::exact(ldap::Filter::Always)
        } else {
            Self::exact(ldap::Filter::Never)
        }
    }

    /// The filter for a test that the directory cannot help with.
    fn unknown() -> Self {
        Self::superset(ldap::Filter::Always)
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
            let Filter::Element(path, inner) = leaf else {
                continue;
            };
            let key = AttributeKey::of(path);
            if !resource_type.needs_search(&key) {
                continue;
            }

            for test in inner.leaves() {
                for value in test.listed_values().into_iter().flatten() {
                    found.push((key.clone(), value.to_owned()));
                }
            }
        }
        found
    }

    pub fn translate(&self, filter: &Filter<'_>) -> PushedFilter {
        combine(filter, &|leaf| match leaf {
            Filter::Test(path, test) => self.simple_test(path, test),
            Filter::Element(path, inner) => self.element_test(path, inner),
            _ => PushedFilter::unknown(),
        })
    }

    fn field(&self, path: &Path<'_>) -> Option<&Field> {
        let mut fields = self.resource_type.fields.iter();
        fields.find(|field| field.attribute_key.is(path))
    }

    /// A test of an attribute without sub-attributes, such as `title eq "x"`.
    fn simple_test(&self, path: &Path<'_>, test: &Test) -> PushedFilter {
        if let Some(field) = self.field(path) {
            return match field.value_mappings().next() {
                Some(line) if self.may_match_sent_value(line, test) => {
                    let sent = field.sent_values(&self.resource_type.marks).any();
                    let stored = self.value_test(line, test).filter;
                    PushedFilter::superset(ldap::Filter::any([stored, sent]))
                }
                Some(value_mapping) => self.value_test(value_mapping, test),
                None => PushedFilter::unknown(),
            };
        }

        match (path.attribute.name.as_str(), test) {
            ("id" | "active", Test::Present) => PushedFilter::constant(true),
            ("id", Test::Compare(Operator::Equal, Value::String(id))) => {
                match identifier::parse(id) {
                    Some(id) => PushedFilter::exact(self.resource_type.ids.filter(id)),
                    None => PushedFilter::constant(false),
                }
            }
            ("active", Test::Compare(_, wanted)) => self.active_test(*wanted == Value::Bool(true)),
            _ => PushedFilter::unknown(),
        }
    }

    fn active_test(&self, wants_active: bool) -> PushedFilter {
        let Some(active) = &self.resource_type.active else {
            return PushedFilter::unknown();
        };
        if wants_active {
            PushedFilter::superset(active.surely_disabled(self.schema, self.now).negated())
        } else {
            PushedFilter::superset(active.possibly_disabled(self.schema, self.now))
        }
    }

    /// A filter on the elements of a complex attribute, such as `emails[type eq "work"]`.
    fn element_test(&self, path: &Path<'_>, inner: &Filter<'_>) -> PushedFilter {
        if let Some(field) = self.field(path) {
            let element_mappings = field.element_mappings.iter();
            let filters = element_mappings.map(|mapping| self.element_filter(mapping, inner));
            let sent = self.sent_element_filter(field, inner);
            return PushedFilter::superset(ldap::Filter::any(filters.chain([sent])));
        }
        if path.attribute.name == "meta" {
            let pushed = combine(inner, &|leaf| self.meta_test(leaf));
            return PushedFilter::superset(pushed.filter);
        }
        self.reference_test(path, inner)
    }

    /// Finds the entries whose marks may keep a matching element that the directory does not hold.
    fn sent_element_filter(&self, field: &Field, inner: &Filter<'_>) -> ldap::Filter {
        if !field.fits_values() {
            return ldap::Filter::Never;
        }
        let sent_values = field.sent_values(&self.resource_type.marks);

        if !field.is_list {
            let mappings = field.element_mappings.iter();
            let lines = mappings.flat_map(|mapping| &mapping.value_mappings);
            let may_match = |leaf: &Filter<'_>| match leaf {
                Filter::Test(path, test) => lines.clone().any(|(name, line)| {
                    name.as_ref() == Some(&path.attribute.name)
                        && self.may_match_sent_value(line, test)
                }),
                _ => true,
            };
            if !inner.leaves().into_iter().any(may_match) && !has_negation(inner) {
                return ldap::Filter::Never;
            }
        }

        let pushed = combine(inner, &|leaf| match leaf {
            Filter::Test(path, Test::Compare(Operator::Equal, Value::String(value)))
                if path.attribute.name == "value" =>
            {
                PushedFilter::superset(sent_values.having_value(value))
            }
            _ => PushedFilter::unknown(),
        });
        if pushed.filter == ldap::Filter::Always {
            sent_values.any()
        } else {
            pushed.filter
        }
    }

    /// Whether a value may pass the test as it was sent, and fail it as the directory holds it.
    /// Most lookups are for values that need no altering, and those stay on the attribute's index.
    fn may_match_sent_value(&self, line: &ValueMapping, test: &Test) -> bool {
        let Some(fitter) = line.fitter(self.schema, self.profile) else {
            return false;
        };
        match test {
            Test::Compare(Operator::Equal, Value::String(text)) => fitter.objection(text).is_some(),
            Test::Compare(Operator::StartsWith, Value::String(text)) => !fitter.keeps_start(text),
            _ => true,
        }
    }

    fn reference_test(&self, path: &Path<'_>, inner: &Filter<'_>) -> PushedFilter {
        let translate_leaf = |leaf: &Filter<'_>| {
            self.reference_filter(path, leaf)
                .unwrap_or_else(PushedFilter::unknown)
        };
        // Each test may hold for a different element, so only a plain list of values is exact.
        if inner.listed_values().is_some() {
            return combine(inner, &translate_leaf);
        }

        let mut references = self.resource_type.references.iter();
        let present = match references.find(|reference| reference.attribute_key.is(path)) {
            Some(reference) => {
                let is_present = |kind: &Reference| ldap::Filter::Present(kind.attribute.clone());
                ldap::Filter::any(reference.kinds().map(is_present))
            }
            None => ldap::Filter::Always,
        };
        let tests = combine(inner, &|leaf| {
            PushedFilter::superset(translate_leaf(leaf).filter)
        });
        PushedFilter::superset(present.and(tests.filter))
    }

    /// The filter that the caller has looked up for a test such as `value eq "id"`.
    fn reference_filter(&self, path: &Path<'_>, leaf: &Filter<'_>) -> Option<PushedFilter> {
        let values = leaf.listed_values()?;
        let wanted = *values.first()?;
        let (_, _, pushed) = self
            .references
            .iter()
            .find(|(key, value, _)| key.is(path) && value == wanted)?;
        Some(pushed.clone())
    }

    /// Finds the entries that may have a matching element of this type.
    fn element_filter(&self, element_mapping: &ElementMapping, inner: &Filter<'_>) -> ldap::Filter {
        let pushed = combine(inner, &|leaf| match leaf {
            Filter::Test(path, test) => self.sub_attribute_test(element_mapping, path, test),
            _ => PushedFilter::unknown(),
        });
        if pushed.filter != ldap::Filter::Always {
            return pushed.filter;
        }

        // The entry still has to have such an element.
        let lines = element_mapping.value_mappings.iter();
        ldap::Filter::any(lines.map(|(_, line)| self.value_test(line, &Test::Present).filter))
    }

    fn sub_attribute_test(
        &self,
        element_mapping: &ElementMapping,
        path: &Path<'_>,
        test: &Test,
    ) -> PushedFilter {
        let name = path.attribute.name.as_str();
        for (sub_attribute, value_mapping) in &element_mapping.value_mappings {
            if sub_attribute.as_deref() == Some(name) {
                return PushedFilter::superset(self.value_test(value_mapping, test).filter);
            }
        }

        match (name, element_mapping.element_type.as_deref()) {
            ("primary", _) => PushedFilter::unknown(),
            ("type", Some(own)) => PushedFilter::constant(test.passes(path.attribute, &own.into())),
            _ => PushedFilter::constant(false),
        }
    }

    fn value_test(&self, value_mapping: &ValueMapping, test: &Test) -> PushedFilter {
        let stored = self.stored_value_test(value_mapping, test);
        let Some(default) = self.resource_type.defaults.of_line(&value_mapping.path) else {
            return stored;
        };

        let by_default = self.default_test(default, test);
        PushedFilter::superset(ldap::Filter::any([stored.filter, by_default]))
    }

    /// Finds the entries whose default may pass the test. The directory can help only where the
    /// default is a copy of the id or of other text.
    fn default_test(&self, default: &DefaultValue, test: &Test) -> ldap::Filter {
        let scim = &self.resource_type.scim;
        let Some(source) = default
            .copied_variable()
            .and_then(|name| scim.resolve(name))
        else {
            return ldap::Filter::Always;
        };

        let attribute = source.attribute;
        let compares_alike = default.kind == Kind::String
            && attribute.kind == Kind::String
            && !attribute.case_exact
            && !attribute.multi_valued;
        let has_default = self
            .resource_type
            .defaults
            .covers(&AttributeKey::of(&source));
        if compares_alike && !has_default {
            self.simple_test(&source, test).filter
        } else {
            ldap::Filter::Always
        }
    }

    fn stored_value_test(&self, value_mapping: &ValueMapping, test: &Test) -> PushedFilter {
        if self.schema.lacks(&value_mapping.attribute) && value_mapping.fallback.is_empty() {
            return PushedFilter::constant(false);
        }
        if let Test::Compare(operator, operand) = test
            && let Some(filter) = self.comparison(value_mapping, *operator, operand)
        {
            return PushedFilter::superset(filter);
        }

        let present = self.presence(value_mapping);
        // The server also finds an entry that has only tagged values, which are not shown.
        let may_be_only_tagged = self.schema.allows_tags() && !value_mapping.is_required;
        if matches!(test, Test::Present) && shows_every_value(value_mapping) && !may_be_only_tagged
        {
            PushedFilter::exact(present)
        } else {
            PushedFilter::superset(present)
        }
    }

    /// The filter for a comparison, if the directory's matching rules find every match.
    fn comparison(
        &self,
        value_mapping: &ValueMapping,
        operator: Operator,
        operand: &Value,
    ) -> Option<ldap::Filter> {
        let attribute = &value_mapping.attribute;
        let is_text = is_text(value_mapping);
        if is_text && !value_mapping.is_case_exact && self.schema.is_case_exact(attribute) {
            return None;
        }
        let is_translated = !value_mapping.translations.is_empty();

        match operator {
            Operator::Equal => {
                let has_one_spelling = is_text
                    || is_translated
                    || matches!(value_mapping.kind, Kind::Boolean | Kind::Integer);
                let can_compare = has_one_spelling && self.schema.has_equality(attribute);
                can_compare.then(|| value_mapping.equal(operand))
            }
            Operator::Contains | Operator::StartsWith | Operator::EndsWith => {
                if is_translated || !self.schema.has_substrings(attribute) {
                    return None;
                }
                let part = operand.as_str()?;
                Some(in_any_attribute(value_mapping, |attribute, prefix| {
                    substring_filter(attribute, prefix, operator, part)
                }))
            }
            // The directory orders text by rules of its own, if it does at all.
            _ => None,
        }
    }

    /// Finds the entries that may have a value for this line.
    fn presence(&self, value_mapping: &ValueMapping) -> ldap::Filter {
        let has_substrings = self.schema.has_substrings(&value_mapping.attribute);
        in_any_attribute(value_mapping, |attribute, prefix| {
            let start = if has_substrings {
                first_word(prefix)
            } else {
                ""
            };
            ldap::Filter::substring(attribute, start, [], "")
        })
    }

    fn meta_test(&self, leaf: &Filter<'_>) -> PushedFilter {
        let Filter::Test(path, test) = leaf else {
            return PushedFilter::unknown();
        };
        let attribute = match path.attribute.name.as_str() {
            "resourceType" => {
                let name = self.resource_type.name().into();
                return PushedFilter::constant(test.passes(path.attribute, &name));
            }
            "created" => &self.resource_type.created,
            "lastModified" => &self.resource_type.modified,
            _ => &None,
        };

        if let Some(attribute) = attribute
            && self.schema.has_ordering(attribute)
            && let Test::Compare(operator, Value::String(operand)) = test
            && let Some(filter) = time_filter(attribute, *operator, operand)
        {
            return PushedFilter::superset(filter);
        }
        PushedFilter::unknown()
    }
}

type TranslateLeaf<'f, 's> = &'f dyn Fn(&Filter<'s>) -> PushedFilter;

/// Translates the `and`, `or` and `not` of a filter, and leaves each test to `translate_leaf`.
fn combine<'s>(filter: &Filter<'s>, translate_leaf: TranslateLeaf<'_, 's>) -> PushedFilter {
    combine_under_negation(filter, false, translate_leaf)
}

/// Moves each negation down to a test, so that one inexact test does not spoil its neighbours.
fn combine_under_negation<'s>(
    filter: &Filter<'s>,
    is_negated: bool,
    translate_leaf: TranslateLeaf<'_, 's>,
) -> PushedFilter {
    match filter {
        Filter::Not(inner) => combine_under_negation(inner, !is_negated, translate_leaf),
        Filter::And(parts) | Filter::Or(parts) => {
            let parts: Vec<PushedFilter> = parts
                .iter()
                .map(|part| combine_under_negation(part, is_negated, translate_leaf))
                .collect();
            let is_exact = parts.iter().all(|part| part.is_exact);
            let filters = parts.into_iter().map(|part| part.filter);

            // De Morgan: a negation turns `and` into `or`, and `or` into `and`.
            let needs_all = matches!(filter, Filter::And(_)) != is_negated;
            let combined = if needs_all {
                ldap::Filter::all(filters)
            } else {
                ldap::Filter::any(filters)
            };
            if is_exact {
                PushedFilter::exact(combined)
            } else {
                PushedFilter::superset(combined)
            }
        }
        leaf => {
            let pushed = translate_leaf(leaf);
            if !is_negated {
                pushed
            } else if pushed.is_exact {
                PushedFilter::exact(pushed.filter.negated())
            } else {
                PushedFilter::unknown()
            }
        }
    }
}

fn has_negation(filter: &Filter<'_>) -> bool {
    match filter {
        Filter::Not(_) => true,
        Filter::And(parts) | Filter::Or(parts) => parts.iter().any(has_negation),
        _ => false,
    }
}

fn is_text(value_mapping: &ValueMapping) -> bool {
    matches!(value_mapping.kind, Kind::String | Kind::Reference)
}

/// Whether every value of the directory attribute is a value in SCIM too.
fn shows_every_value(value_mapping: &ValueMapping) -> bool {
    is_text(value_mapping)
        && value_mapping.prefix.is_empty()
        && value_mapping.foreign_prefixes.is_empty()
        && value_mapping.placeholder.is_none()
        && !value_mapping.keeps_aliases
        && value_mapping.translations.is_empty()
}

/// Tests the line's attribute with its prefix, or its fallback without one.
fn in_any_attribute(
    value_mapping: &ValueMapping,
    test: impl Fn(&AttributeName, &str) -> ldap::Filter,
) -> ldap::Filter {
    let mut filters = vec![test(&value_mapping.attribute, &value_mapping.prefix)];
    for fallback in &value_mapping.fallback {
        filters.push(test(fallback, ""));
    }
    ldap::Filter::any(filters)
}

/// Compares a timestamp, with a second to spare. Servers keep whole seconds, and 389 DS compares
/// the text, in which a second without a fraction comes after the same one with a fraction.
fn time_filter(attribute: &AttributeName, operator: Operator, time: &str) -> Option<ldap::Filter> {
    let second = normalize::timestamp(time)?.as_second();
    // Some servers cannot read a time before 1970.
    if second <= 0 {
        return None;
    }

    let format = |second: i64| time::format(Timestamp::from_second(second).ok()?);
    let from = ldap::Filter::GreaterOrEqual(attribute.clone(), format(second)?.into_bytes());
    let until = ldap::Filter::LessOrEqual(attribute.clone(), format(second + 1)?.into_bytes());
    Some(match operator {
        Operator::Greater | Operator::GreaterOrEqual => from,
        Operator::Less | Operator::LessOrEqual => until,
        _ => from.and(until),
    })
}

/// The filter for `co`, `sw` or `ew`. On 389 DS a wildcard between two words does not match a line
/// break, so the pieces between which there may be one are tested apart. Those are the lines of the
/// operand, and the prefix unless the operand has to follow it directly.
fn substring_filter(
    attribute: &AttributeName,
    prefix: &str,
    operator: Operator,
    part: &str,
) -> ldap::Filter {
    let separator = if operator == Operator::StartsWith {
        ""
    } else {
        "\n"
    };
    let pattern = format!("{prefix}{separator}{part}");
    let last = pattern.matches('\n').count();

    let mut tests = Vec::new();
    for (position, piece) in pattern.split('\n').enumerate() {
        let is_start = position == 0;
        let is_end = position == last && operator == Operator::EndsWith;
        if !piece.chars().all(is_gap) && tests.len() < MAX_SUBSTRING_TESTS {
            tests.push(piece_filter(attribute, piece, is_start, is_end));
        }
    }

    if tests.is_empty() {
        return ldap::Filter::Present(attribute.clone());
    }
    ldap::Filter::all(tests)
}

/// Finds a piece of text anywhere in a value, or at its start or its end. Matching rules drop
/// spaces, and hyphens in telephone numbers, so a wildcard stands for those.
fn piece_filter(
    attribute: &AttributeName,
    piece: &str,
    is_start: bool,
    is_end: bool,
) -> ldap::Filter {
    let mut words = piece.split(is_gap);
    let start = if is_start { words.next() } else { None };
    let end = if is_end { words.next_back() } else { None };
    ldap::Filter::substring(attribute, start.unwrap_or(""), words, end.unwrap_or(""))
}

fn first_word(text: &str) -> &str {
    text.split(is_gap).next().unwrap_or_default()
}

fn is_gap(c: char) -> bool {
    c.is_whitespace() || c.is_control() || c == '-'
}
