//! The attribute types of a server's subschema (RFC 4512 4.1.2).
//!
//! A filter that needs a matching rule which the attribute lacks matches nothing, negated or not.

mod definition;

use std::collections::HashMap;

pub use definition::Definition;

use super::AttributeName;

/// Empty where the server publishes no matching rules. Every rule is then taken to exist.
#[derive(Debug, Default)]
pub struct Schema {
    /// By each of their names, in lower case.
    types: HashMap<String, AttributeType>,
}

#[derive(Clone, Debug, Default)]
struct AttributeType {
    names: Vec<String>,
    supertype: Option<String>,
    equality: Option<String>,
    ordering: Option<String>,
    substring: Option<String>,
}

impl Schema {
    pub fn parse<'d>(attribute_types: impl Iterator<Item = &'d str>) -> Self {
        let mut types = HashMap::new();
        for parsed in attribute_types.map(AttributeType::parse) {
            types.extend(
                parsed
                    .names
                    .iter()
                    .map(|name| (name.clone(), parsed.clone())),
            );
        }
        Self { types }
    }

    pub fn lacks(&self, name: &AttributeName) -> bool {
        !self.types.is_empty() && self.get(name.as_str()).is_none()
    }

    /// Whether two names mean one attribute, as `gn` and `givenName` do.
    pub fn are_aliases(&self, one: &AttributeName, other: &AttributeName) -> bool {
        self.get(one.as_str())
            .is_some_and(|known| known.names.iter().any(|name| other.is(name)))
    }

    pub fn has_equality(&self, name: &AttributeName) -> bool {
        self.rule(name, |known| &known.equality).is_some()
    }

    pub fn has_ordering(&self, name: &AttributeName) -> bool {
        self.rule(name, |known| &known.ordering).is_some()
    }

    pub fn has_substrings(&self, name: &AttributeName) -> bool {
        self.rule(name, |known| &known.substring).is_some()
    }

    pub fn is_case_exact(&self, name: &AttributeName) -> bool {
        let rule = self.rule(name, |known| &known.equality);
        rule.is_some_and(|rule| rule.starts_with("caseexact") || rule.starts_with("octetstring"))
    }

    fn get(&self, name: &str) -> Option<&AttributeType> {
        self.types
            .get(&name.split(';').next()?.to_ascii_lowercase())
    }

    fn rule(
        &self,
        name: &AttributeName,
        pick: fn(&AttributeType) -> &Option<String>,
    ) -> Option<&str> {
        const LONGEST_ANCESTRY: usize = 8;
        let Some(known) = self.get(name.as_str()) else {
            return Some("");
        };
        std::iter::successors(Some(known), |known| self.get(known.supertype.as_deref()?))
            .take(LONGEST_ANCESTRY)
            .find_map(|known| pick(known).as_deref())
    }
}

impl AttributeType {
    fn parse(definition: &str) -> Self {
        let parsed = Definition::parse(definition);
        let value = |keyword| parsed.values(keyword).next().map(str::to_ascii_lowercase);
        Self {
            names: parsed.values("NAME").map(str::to_ascii_lowercase).collect(),
            supertype: value("SUP"),
            equality: value("EQUALITY"),
            ordering: value("ORDERING"),
            substring: value("SUBSTR"),
        }
    }
}
