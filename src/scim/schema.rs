//! Attribute definitions (RFC 7643 7) and the resolving of attribute paths against them.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

/// The URN of the enterprise extension (RFC 7643 4.3).
pub const ENTERPRISE_USER: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/// Every attribute a client may name for one kind of resource, mapped or not.
#[derive(Clone, Debug)]
pub struct ResourceType {
    pub name: String,
    /// The endpoint, without its leading slash.
    pub endpoint: String,
    pub schema: String,
    pub description: String,
    /// An extension stands here as a complex attribute named by its URN, as it does in JSON.
    pub attributes: Vec<Attribute>,
}

/// The definition of an attribute, a sub-attribute or an extension.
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
    /// Whether the gateway serves the attribute. Unmapped ones are valid in a request, and skipped.
    pub mapped: bool,
}

/// The data type of an attribute (RFC 7643 2.3).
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

/// Whether a client may read and write an attribute (RFC 7643 7).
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
        let text = text.trim();
        if let Some(whole) = find(&self.attributes, text) {
            return Some(Path::of(None, whole));
        }

        let Some((urn, rest)) = text.rsplit_once(':') else {
            return resolve_in(None, &self.attributes, text).or_else(|| {
                self.extensions().find_map(|extension| {
                    resolve_in(Some(extension), &extension.sub_attributes, text)
                })
            });
        };
        if self.is_core_schema(urn) {
            return resolve_in(None, &self.attributes, rest);
        }
        if let Some(extension) = self.extension(urn) {
            return resolve_in(Some(extension), &extension.sub_attributes, rest);
        }
        if let Some(whole) = self.extension(text) {
            return Some(Path::of(None, whole));
        }

        // Some clients join the URN and the attribute with a dot.
        if let Some((type_name, name)) = rest.split_once('.')
            && self.is_core_schema(&format!("{urn}:{type_name}"))
            && let Some(path) = resolve_in(None, &self.attributes, name)
        {
            return Some(path);
        }
        self.extensions().find_map(|extension| {
            let (urn, rest) = text.split_at_checked(extension.name.len())?;
            if !extension.is(urn) {
                return None;
            }
            resolve_in(
                Some(extension),
                &extension.sub_attributes,
                rest.strip_prefix('.')?,
            )
        })
    }

    /// Whether the URN names this type's own schema, also as SCIM 1.1 and the drafts of 2.0 did.
    pub fn is_core_schema(&self, urn: &str) -> bool {
        const PREFIXES: [&str; 2] = [
            "urn:ietf:params:scim:schemas:core:",
            "urn:scim:schemas:core:",
        ];
        const VERSIONS: [&str; 3] = ["1.0", "1.1", "2.0"];

        let urn = urn.trim();
        if urn.eq_ignore_ascii_case(&self.schema) {
            return true;
        }
        PREFIXES.iter().any(|prefix| {
            let Some((start, rest)) = urn.split_at_checked(prefix.len()) else {
                return false;
            };
            let (version, type_name) = rest.split_once(':').unwrap_or((rest, &self.name));
            start.eq_ignore_ascii_case(prefix)
                && VERSIONS.contains(&version)
                && type_name.eq_ignore_ascii_case(&self.name)
        })
    }

    /// The URL of a resource of this type.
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

    /// The name, or for an extension the short name that mappings use.
    pub fn short_name(&self) -> &str {
        match &self.description {
            _ if self.name == ENTERPRISE_USER => "enterprise",
            Some(short) if self.is_extension() => short,
            _ => &self.name,
        }
    }

    /// Whether the attribute's values name other resources, as `members` and `manager` do.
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

    /// The sub-attribute if the path has one, and otherwise the attribute.
    pub fn leaf(&self) -> &'s Attribute {
        self.sub.unwrap_or(self.attribute)
    }

    /// Whether the path is the whole of the core schema's attribute of that name.
    pub fn is_core(&self, name: &str) -> bool {
        self.extension.is_none() && self.sub.is_none() && self.attribute.name == name
    }

    pub fn with_sub(self, sub: Option<&'s Attribute>) -> Self {
        Self { sub, ..self }
    }

    /// The keys that lead to the attribute in a resource.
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
        if let Some(sub) = self.sub {
            write!(f, ".{}", sub.name)?;
        }
        Ok(())
    }
}

fn find<'s>(attributes: &'s [Attribute], name: &str) -> Option<&'s Attribute> {
    attributes.iter().find(|attribute| attribute.is(name))
}

/// Resolves `name` or `name.sub` among the attributes of one schema.
fn resolve_in<'s>(
    extension: Option<&'s Attribute>,
    attributes: &'s [Attribute],
    text: &str,
) -> Option<Path<'s>> {
    let Some((name, sub)) = text.split_once('.') else {
        return Some(Path::of(extension, find(attributes, text)?));
    };
    let attribute = find(attributes, name)?;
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
