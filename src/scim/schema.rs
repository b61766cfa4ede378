//! Attribute definitions (RFC 7643 7) and the resolving of attribute paths against them.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::standard::ENTERPRISE_USER;

/// Every attribute a client may name for one kind of resource, mapped or not.
#[derive(Clone, Debug)]
pub struct ResourceType {
    pub name: String,
    /// Without its leading slash.
    pub endpoint: String,
    pub schema: String,
    pub description: String,
    /// An extension stands here as a complex attribute named by its URN, as it does in JSON.
    pub attributes: Vec<Attribute>,
}

#[derive(Clone, Debug, Default)]
pub struct Attribute {
    pub name: String,
    pub kind: Kind,
    pub description: Option<String>,
    pub multi_valued: bool,
    pub required: bool,
    pub case_exact: bool,
    pub unique: bool,
    pub mutability: Mutability,
    pub canonical_values: Vec<String>,
    pub reference_types: Vec<String>,
    pub sub_attributes: Vec<Attribute>,
    /// Whether the gateway serves it. The others are valid in a request, and skipped.
    pub mapped: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Kind {
    #[default]
    String,
    Boolean,
    Integer,
    Decimal,
    DateTime,
    Binary,
    Reference,
    #[serde(skip_deserializing)]
    Complex,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Mutability {
    #[default]
    ReadWrite,
    ReadOnly,
    Immutable,
    WriteOnly,
}

/// An attribute path that is known to exist.
#[derive(Clone, Copy, Debug)]
pub struct Path<'s> {
    pub extension: Option<&'s Attribute>,
    pub attribute: &'s Attribute,
    pub sub: Option<&'s Attribute>,
}

impl ResourceType {
    /// Finds `name`, `name.sub` or either after a schema URN, in any letter case. An extension's
    /// attribute is also found without its URN, when no core attribute has that name.
    pub fn resolve(&self, text: &str) -> Option<Path<'_>> {
        if let Some(whole) = find(&self.attributes, text) {
            return Some(Path::of(None, whole));
        }
        let Some((urn, rest)) = text.rsplit_once(':') else {
            return descend(None, &self.attributes, text).or_else(|| {
                self.extensions()
                    .find_map(|extension| descend(Some(extension), &extension.sub_attributes, text))
            });
        };
        if urn.eq_ignore_ascii_case(&self.schema) {
            return descend(None, &self.attributes, rest);
        }
        if let Some(extension) = self.extension(urn) {
            return descend(Some(extension), &extension.sub_attributes, rest);
        }
        if let Some(whole) = self.extension(text) {
            return Some(Path::of(None, whole));
        }
        // Some clients join the URN and the attribute with a dot.
        self.extensions().find_map(|extension| {
            let (urn, rest) = text.split_at_checked(extension.name.len())?;
            let rest = rest.strip_prefix('.').filter(|_| extension.is(urn))?;
            descend(Some(extension), &extension.sub_attributes, rest)
        })
    }

    /// The URL of one of its resources.
    pub fn location(&self, base_url: &str, id: impl fmt::Display) -> String {
        format!("{base_url}/{}/{id}", self.endpoint)
    }

    pub fn extensions(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes
            .iter()
            .filter(|attribute| attribute.is_extension())
    }

    fn extension(&self, urn: &str) -> Option<&Attribute> {
        let urn = current_urn(urn);
        self.extensions().find(|extension| extension.is(&urn))
    }
}

impl Attribute {
    pub fn new(name: &str, kind: Kind) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            case_exact: kind == Kind::Binary,
            ..Self::default()
        }
    }

    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn sub(&self, name: &str) -> Option<&Attribute> {
        find(&self.sub_attributes, name)
    }

    pub fn is_extension(&self) -> bool {
        self.name.contains(':')
    }

    /// Its name, or for an extension the short name that mappings use.
    pub fn short_name(&self) -> &str {
        match &self.description {
            _ if self.name == ENTERPRISE_USER => "enterprise",
            Some(short) if self.is_extension() => short,
            _ => &self.name,
        }
    }

    /// Whether its values name other resources, as `members` and `manager` do.
    pub fn is_reference(&self) -> bool {
        self.sub("$ref").is_some()
    }

    /// Text in the form in which this attribute compares it.
    pub fn fold<'t>(&self, text: &'t str) -> Cow<'t, str> {
        if self.case_exact {
            return Cow::Borrowed(text);
        }
        if text.is_ascii() {
            return Cow::Owned(text.to_ascii_lowercase());
        }
        // Character by character: `str::to_lowercase` treats a final sigma by its position.
        Cow::Owned(text.chars().flat_map(char::to_lowercase).collect())
    }
}

impl<'s> Path<'s> {
    pub fn of(extension: Option<&'s Attribute>, attribute: &'s Attribute) -> Self {
        Self {
            extension,
            attribute,
            sub: None,
        }
    }

    pub fn leaf(&self) -> &'s Attribute {
        self.sub.unwrap_or(self.attribute)
    }

    pub fn with_sub(self, sub: Option<&'s Attribute>) -> Self {
        Self { sub, ..self }
    }

    /// The keys that lead to it in a resource.
    pub fn names(&self) -> Vec<&'s str> {
        [self.extension, Some(self.attribute), self.sub]
            .into_iter()
            .flatten()
            .map(|attribute| attribute.name.as_str())
            .collect()
    }
}

impl fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(extension) = self.extension {
            write!(f, "{}:", extension.name)?;
        }
        f.write_str(&self.attribute.name)?;
        self.sub.map_or(Ok(()), |sub| write!(f, ".{}", sub.name))
    }
}

fn find<'s>(attributes: &'s [Attribute], name: &str) -> Option<&'s Attribute> {
    attributes.iter().find(|attribute| attribute.is(name))
}

fn descend<'s>(
    extension: Option<&'s Attribute>,
    among: &'s [Attribute],
    text: &str,
) -> Option<Path<'s>> {
    let Some((name, sub)) = text.split_once('.') else {
        return Some(Path::of(extension, find(among, text)?));
    };
    let attribute = find(among, name)?;
    Some(Path::of(extension, attribute).with_sub(Some(attribute.sub(sub)?)))
}

/// OneLogin sends the enterprise extension under the URNs of drafts that preceded the RFC.
fn current_urn(urn: &str) -> Cow<'_, str> {
    const OUTDATED: [&str; 4] = [
        "urn:scim:schemas:extension:enterprise:1.0",
        "urn:scim:schemas:extension:enterprise:2.0",
        "urn:scim:schemas:extension:enterprise:2.0:User",
        "urn:ietf:params:scim:schemas:extension:enterprise:2.0",
    ];
    if OUTDATED
        .iter()
        .any(|outdated| outdated.eq_ignore_ascii_case(urn))
    {
        return Cow::Borrowed(ENTERPRISE_USER);
    }
    Cow::Borrowed(urn)
}
