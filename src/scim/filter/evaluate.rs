//! Filters that are bound to a resource type, and their evaluation in memory.

use std::borrow::Cow;
use std::cmp::Ordering;

use serde_json::Value;

use crate::scim::normalize::timestamp;
use crate::scim::resource::values_at;
use crate::scim::{Attribute, Kind, Path, Resource};

/// A filter whose attributes exist and whose operands have the right types.
#[derive(Clone, Debug)]
pub enum Filter<'s> {
    /// True when empty.
    And(Vec<Filter<'s>>),
    /// False when empty.
    Or(Vec<Filter<'s>>),
    Not(Box<Filter<'s>>),
    /// A test of a simple attribute. Inside `Element`, the path is one of the element's own.
    Test(Path<'s>, Test),
    /// Some element of a complex attribute passes the inner filter.
    Element(Path<'s>, Box<Filter<'s>>),
}

/// What a filter asks of one value.
#[derive(Clone, Debug)]
pub enum Test {
    Present,
    /// The operand has the attribute's type.
    Compare(Operator, Value),
}

/// A comparison. `ne` is missing because it is bound as `not (eq)`, which an absent attribute passes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Equal,
    Contains,
    StartsWith,
    EndsWith,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

impl<'s> Filter<'s> {
    pub fn matches(&self, object: &Resource) -> bool {
        match self {
            Self::And(all) => all.iter().all(|filter| filter.matches(object)),
            Self::Or(any) => any.iter().any(|filter| filter.matches(object)),
            Self::Not(inner) => !inner.matches(object),
            Self::Test(path, test) => values_at(path, object)
                .iter()
                .any(|value| test.passes(path.attribute, value)),
            Self::Element(path, inner) => values_at(path, object)
                .iter()
                .filter_map(Value::as_object)
                .any(|element| inner.matches(element)),
        }
    }

    /// The tests that `and`, `or` and `not` join.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::And(filters) | Self::Or(filters) => {
                filters.iter().flat_map(Self::leaves).collect()
            }
            Self::Not(inner) => inner.leaves(),
            Self::Test(..) | Self::Element(..) => vec![self],
        }
    }

    /// The attributes that evaluating the filter reads.
    pub fn paths(&self) -> Vec<Path<'s>> {
        let path = |leaf: &Self| match leaf {
            Self::Test(path, _) | Self::Element(path, _) => Some(*path),
            _ => None,
        };
        self.leaves().into_iter().filter_map(path).collect()
    }

    /// Whether the filter asks for given values, so that few resources are likely to match.
    pub fn is_lookup(&self) -> bool {
        match self {
            Self::And(all) => all.iter().any(Self::is_lookup),
            Self::Or(any) => any.iter().all(Self::is_lookup),
            Self::Not(_) => false,
            Self::Element(_, inner) => inner.is_lookup(),
            Self::Test(..) => self.as_equality().is_some_and(|(name, operand)| {
                !operand.is_boolean() && !["type", "resourceType"].contains(&name)
            }),
        }
    }

    /// The filters that must all hold.
    pub fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::And(all) => all.iter().flat_map(Self::conjuncts).collect(),
            _ => vec![self],
        }
    }

    /// The name and the operand of a plain `name eq operand`.
    pub fn as_equality(&self) -> Option<(&'s str, &Value)> {
        match self {
            Self::Test(path, Test::Compare(Operator::Equal, operand)) => {
                Some((&path.attribute.name, operand))
            }
            _ => None,
        }
    }

    /// The sub-attributes that an element filter requires to have given values.
    pub fn equalities(&self) -> Resource {
        self.conjuncts()
            .into_iter()
            .filter_map(Self::as_equality)
            .map(|(name, operand)| (name.to_owned(), operand.clone()))
            .collect()
    }

    /// The values of an element filter that only lists them: `value eq "a" or value eq "b"`.
    pub fn listed_values(&self) -> Option<Vec<&str>> {
        if let Self::Or(any) = self {
            let lists: Option<Vec<Vec<&str>>> = any.iter().map(Self::listed_values).collect();
            return Some(lists?.concat());
        }
        match self.as_equality()? {
            ("value", operand) => Some(vec![operand.as_str()?]),
            _ => None,
        }
    }
}

impl Test {
    pub fn passes(&self, attribute: &Attribute, value: &Value) -> bool {
        let Self::Compare(operator, operand) = self else {
            return true;
        };

        let folded_texts = || fold_for_substring(attribute, value.as_str()?, operand.as_str()?);
        let order = || compare(attribute, value, operand);

        match operator {
            Operator::Contains => folded_texts().is_some_and(|(text, part)| text.contains(&*part)),
            Operator::StartsWith => {
                folded_texts().is_some_and(|(text, part)| text.starts_with(&*part))
            }
            Operator::EndsWith => folded_texts().is_some_and(|(text, part)| text.ends_with(&*part)),
            Operator::Equal => order().is_some_and(Ordering::is_eq),
            Operator::Greater => order().is_some_and(Ordering::is_gt),
            Operator::GreaterOrEqual => order().is_some_and(Ordering::is_ge),
            Operator::Less => order().is_some_and(Ordering::is_lt),
            Operator::LessOrEqual => order().is_some_and(Ordering::is_le),
        }
    }
}

fn compare(attribute: &Attribute, left: &Value, right: &Value) -> Option<Ordering> {
    match attribute.kind {
        Kind::Boolean => Some(left.as_bool()?.cmp(&right.as_bool()?)),
        Kind::Integer => Some(left.as_i64()?.cmp(&right.as_i64()?)),
        Kind::Decimal => left.as_f64()?.partial_cmp(&right.as_f64()?),
        Kind::DateTime => Some(timestamp(left.as_str()?)?.cmp(&timestamp(right.as_str()?)?)),
        _ => Some(compare_texts(attribute, left.as_str()?, right.as_str()?)),
    }
}

/// Orders texts as `Attribute::fold` would, but stops at the first difference, so that a long
/// operand costs no more than the value that it is compared with.
fn compare_texts(attribute: &Attribute, left: &str, right: &str) -> Ordering {
    if attribute.case_exact {
        return left.cmp(right);
    }
    let left = left.chars().flat_map(char::to_lowercase);
    left.cmp(right.chars().flat_map(char::to_lowercase))
}

/// Folds a text and a part to look for, unless the part is too long to be in the text.
fn fold_for_substring<'t>(
    attribute: &Attribute,
    text: &'t str,
    part: &'t str,
) -> Option<(Cow<'t, str>, Cow<'t, str>)> {
    // Lowercasing shrinks a character to no less than a third, and grows it by at most half.
    const MAX_LENGTH_RATIO: usize = 5;

    if part.len() > text.len().saturating_mul(MAX_LENGTH_RATIO) {
        return None;
    }
    Some((attribute.fold(text), attribute.fold(part)))
}
