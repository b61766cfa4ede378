//! A server's attribute types and object classes (RFC 4512 4.1), in one form for every product.
//!
//! A filter that needs a matching rule which the attribute lacks matches nothing, negated or not.

mod attribute_type;
mod definition;
mod object_class;
pub mod partition;
mod syntax;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

pub use attribute_type::AttributeType;
pub use object_class::ObjectClass;
pub use syntax::Syntax;

use super::AttributeName;

/// Ends the walk through supertypes, which a faulty schema could make circular.
const MAX_SUPERTYPES: usize = 8;

/// IA5 String and Printable String (RFC 4517 3.3.15 and 3.3.29).
const ASCII_SYNTAXES: [&str; 2] = [
    "1.3.6.1.4.1.1466.115.121.1.26",
    "1.3.6.1.4.1.1466.115.121.1.44",
];

/// As much of a server's schema as has been read.
///
/// From Active Directory, whose schema names no matching rules, the gateway reads only the limits
/// of text attributes. An attribute type that is not known is taken to have every rule.
#[derive(Debug, Default)]
pub struct Schema {
    /// By each of their names, in lower case.
    attribute_types: HashMap<String, Arc<AttributeType>>,
    /// By each of their names, in lower case.
    object_classes: HashMap<String, Arc<ObjectClass>>,
    /// Active Directory's text attributes that have a limit, by their names in lower case. They are
    /// kept apart, since they say nothing of which attributes the server lacks.
    limited_types: HashMap<String, AttributeType>,
}

impl Schema {
    /// Reads the values of a subschema's `attributeTypes`.
    pub fn parse<'d>(attribute_types: impl Iterator<Item = &'d str>) -> Self {
        let mut schema = Self::default();
        for definition in attribute_types {
            schema.add_attribute_type(AttributeType::parse(definition));
        }
        schema
    }

    pub fn add_attribute_type(&mut self, attribute_type: AttributeType) {
        let attribute_type = Arc::new(attribute_type);
        for name in &attribute_type.names {
            self.attribute_types
                .insert(name.to_ascii_lowercase(), attribute_type.clone());
        }
    }

    /// Notes only the limits of an attribute type.
    pub fn add_limits(&mut self, attribute_type: AttributeType) {
        let name = attribute_type.name().to_ascii_lowercase();
        self.limited_types.insert(name, attribute_type);
    }

    pub fn add_object_class(&mut self, object_class: ObjectClass) {
        let object_class = Arc::new(object_class);
        for name in &object_class.names {
            self.object_classes
                .insert(name.to_ascii_lowercase(), object_class.clone());
        }
    }

    /// Whether both attribute types and object classes were read.
    pub fn is_complete(&self) -> bool {
        !self.attribute_types.is_empty() && !self.object_classes.is_empty()
    }

    /// Finds an attribute type by any of its names. Options such as `;binary` are ignored.
    pub fn attribute_type(&self, name: &str) -> Option<&AttributeType> {
        let without_options = name.split(';').next()?;
        self.attribute_types
            .get(&without_options.to_ascii_lowercase())
            .map(Arc::as_ref)
    }

    /// Whether the server is known not to have the attribute.
    pub fn lacks(&self, name: &AttributeName) -> bool {
        !self.attribute_types.is_empty() && self.attribute_type(name.as_str()).is_none()
    }

    /// Whether an attribute may have values under a tag, such as `sn;lang-ja`. Active Directory,
    /// whose schema is left empty, has no tags.
    pub fn allows_tags(&self) -> bool {
        !self.attribute_types.is_empty()
    }

    /// Whether two names mean one known attribute, as `gn` and `givenName` do.
    pub fn are_aliases(&self, one: &AttributeName, other: &AttributeName) -> bool {
        self.attribute_type(one.as_str())
            .is_some_and(|known| known.has_name(other.as_str()))
    }

    /// Whether two names are equal or aliases, whatever their options.
    pub fn is_same_attribute(&self, one: &str, other: &str) -> bool {
        let primary_name = |name| self.attribute_type(name).map_or(name, AttributeType::name);
        primary_name(one).eq_ignore_ascii_case(primary_name(other))
    }

    pub fn has_equality(&self, name: &AttributeName) -> bool {
        self.may_have_rule(name, |known| &known.equality)
    }

    pub fn has_ordering(&self, name: &AttributeName) -> bool {
        self.may_have_rule(name, |known| &known.ordering)
    }

    pub fn has_substrings(&self, name: &AttributeName) -> bool {
        self.may_have_rule(name, |known| &known.substring)
    }

    pub fn is_case_exact(&self, name: &AttributeName) -> bool {
        self.inherited(name, |known| &known.equality)
            .is_some_and(|rule| rule.starts_with("caseexact") || rule.starts_with("octetstring"))
    }

    /// Whether the attribute's syntax is known to refuse characters outside ASCII.
    pub fn is_ascii_only(&self, name: &AttributeName) -> bool {
        self.inherited(name, |known| &known.syntax)
            .is_some_and(|syntax| ASCII_SYNTAXES.contains(&syntax))
    }

    /// Whether the value fits the attribute's syntax, as far as that limits its characters.
    pub fn accepts(&self, name: &AttributeName, value: &[u8]) -> bool {
        match str::from_utf8(value) {
            Ok(text) => self.syntax(name).accepts(text),
            Err(_) => self.syntax(name) == Syntax::Any,
        }
    }

    pub fn syntax(&self, name: &AttributeName) -> Syntax {
        let oid = self.inherited(name, |known| &known.syntax);
        oid.map(Syntax::from_oid).unwrap_or_default()
    }

    /// The most characters that the server takes in a value, if it has said so.
    pub fn max_length(&self, name: &AttributeName) -> Option<usize> {
        self.limits(name)?.max_length
    }

    pub fn is_single_valued(&self, name: &AttributeName) -> bool {
        self.limits(name)
            .is_some_and(|known| known.is_single_valued)
    }

    pub fn object_class(&self, name: &str) -> Option<&ObjectClass> {
        self.object_classes
            .get(&name.to_ascii_lowercase())
            .map(Arc::as_ref)
    }

    pub fn class_names(&self) -> impl Iterator<Item = &str> {
        self.object_classes.values().map(|class| class.name())
    }

    /// The names of these classes and of all that they include.
    pub fn superclasses(&self, classes: &[String]) -> Vec<&str> {
        let all = self.with_included(classes);
        all.into_iter().map(ObjectClass::name).collect()
    }

    /// The attributes that an entry of these classes must have.
    pub fn required_by(&self, classes: &[String]) -> BTreeSet<&str> {
        self.with_included(classes)
            .into_iter()
            .flat_map(|class| &class.required)
            .map(String::as_str)
            .collect()
    }

    /// The attributes that these classes name, as required or as optional.
    pub fn allowed_by(&self, classes: &[String]) -> BTreeSet<&str> {
        self.with_included(classes)
            .into_iter()
            .flat_map(|class| class.required.iter().chain(&class.optional))
            .map(String::as_str)
            .collect()
    }

    /// Whether an entry of these classes may have the attribute.
    pub fn allows(&self, classes: &[String], name: &AttributeName) -> bool {
        let known = self.attribute_type(name.as_str());
        let is_operational = known.is_some_and(|known| known.is_operational);
        let is_extensible = classes
            .iter()
            .any(|class| class.eq_ignore_ascii_case("extensibleObject"));
        if is_operational || is_extensible {
            return true;
        }

        self.allowed_by(classes)
            .iter()
            .any(|allowed| name.is(allowed) || known.is_some_and(|known| known.has_name(allowed)))
    }

    /// The one of these classes that includes the most others. An entry is known by that class.
    pub fn most_specific(&self, classes: &[String]) -> Option<&ObjectClass> {
        let name = classes
            .iter()
            .max_by_key(|class| self.with_included(std::slice::from_ref(class)).len())?;
        self.object_class(name)
    }

    fn limits(&self, name: &AttributeName) -> Option<&AttributeType> {
        let limited = self.limited_types.get(&name.as_str().to_ascii_lowercase());
        limited.or_else(|| self.attribute_type(name.as_str()))
    }

    fn may_have_rule(
        &self,
        name: &AttributeName,
        rule: fn(&AttributeType) -> &Option<String>,
    ) -> bool {
        self.inherited(name, rule).is_some() || self.attribute_type(name.as_str()).is_none()
    }

    /// A property of the attribute type, or else of its nearest supertype that has one.
    fn inherited(
        &self,
        name: &AttributeName,
        property: fn(&AttributeType) -> &Option<String>,
    ) -> Option<&str> {
        let own = self.attribute_type(name.as_str());
        let ancestry = std::iter::successors(own, |known| {
            self.attribute_type(known.supertype.as_deref()?)
        });
        ancestry
            .take(MAX_SUPERTYPES)
            .find_map(|known| property(known).as_deref())
    }

    /// These classes, and all that they include directly or indirectly.
    fn with_included(&self, classes: &[String]) -> Vec<&ObjectClass> {
        let mut found: Vec<&ObjectClass> = Vec::new();
        let mut pending: Vec<&String> = classes.iter().collect();
        while let Some(name) = pending.pop() {
            let Some(class) = self.object_class(name) else {
                continue;
            };
            if found.iter().all(|known| known.name() != class.name()) {
                found.push(class);
                pending.extend(&class.includes);
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_allows_an_attribute_by_any_of_its_names() {
        let definitions = ["( 1.1 NAME ( 'givenName' 'gn' ) )", "( 1.2 NAME 'mail' )"];
        let mut schema = Schema::parse(definitions.into_iter());
        schema.add_object_class(ObjectClass::parse("( 2.1 NAME 'person' MAY ( gn $ odd ) )"));
        let allows = |name| schema.allows(&["person".to_owned()], &AttributeName::known(name));

        for name in ["gn", "GIVENNAME", "givenName;lang-ja", "odd"] {
            assert!(allows(name), "{name}");
        }
        for name in ["mail", "unknown"] {
            assert!(!allows(name), "{name}");
        }
    }

    #[test]
    fn an_ascii_syntax_is_inherited_and_may_have_a_length() {
        let definitions = [
            "( 1.1 NAME ( 'mail' 'rfc822Mailbox' ) SYNTAX 1.3.6.1.4.1.1466.115.121.1.26{256} )",
            "( 1.2 NAME 'otherMail' SUP mail )",
            "( 1.3 NAME 'serialNumber' SYNTAX '1.3.6.1.4.1.1466.115.121.1.44' )",
            "( 1.4 NAME 'displayMail' SUP mail SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )",
            "( 1.5 NAME 'circular' SUP circular )",
        ];
        let schema = Schema::parse(definitions.into_iter());
        let is_ascii_only = |name| schema.is_ascii_only(&AttributeName::known(name));

        for name in ["mail", "RFC822mailbox", "otherMail", "serialNumber"] {
            assert!(is_ascii_only(name), "{name}");
        }
        for name in ["displayMail", "circular", "unknown"] {
            assert!(!is_ascii_only(name), "{name}");
        }
    }
}
