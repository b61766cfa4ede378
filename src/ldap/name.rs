//! Attribute names, which LDAP compares without case.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::Arc;

use serde::Deserialize;

/// An attribute's name, which is safe to put into a filter or a DN as it is.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct AttributeName(Text);

/// Text that is cheap to clone, since every entry of a result gets a copy of each name.
#[derive(Clone, Debug)]
enum Text {
    Known(&'static str),
    Shared(Arc<str>),
}

impl AttributeName {
    pub const OBJECT_CLASS: Self = Self::known("objectClass");

    /// A name from the source code, which is not checked.
    pub const fn known(name: &'static str) -> Self {
        Self(Text::Known(name))
    }

    pub fn as_str(&self) -> &str {
        match &self.0 {
            Text::Known(name) => name,
            Text::Shared(name) => name,
        }
    }

    /// The name without its options: `sn` for `sn;lang-ja`.
    pub fn attribute_type(&self) -> &str {
        let name = self.as_str();
        name.split(';').next().unwrap_or(name)
    }

    /// Whether `other` is this attribute, or a subtype of it by its tags, as `sn;lang-ja` is of `sn`.
    pub fn includes(&self, other: &Self) -> bool {
        self.attribute_type()
            .eq_ignore_ascii_case(other.attribute_type())
            && other.has_all_tags_of(self)
    }

    pub fn has_same_tags(&self, other: &Self) -> bool {
        self.has_all_tags_of(other) && other.has_all_tags_of(self)
    }

    #[inline]
    pub fn is(&self, name: &str) -> bool {
        let own = self.as_str();
        own.len() == name.len() && (std::ptr::eq(own, name) || own.eq_ignore_ascii_case(name))
    }

    fn has_all_tags_of(&self, other: &Self) -> bool {
        other
            .tags()
            .all(|tag| self.tags().any(|own| own.eq_ignore_ascii_case(tag)))
    }

    /// The options that set values apart. `binary` only says how they are sent (RFC 4522).
    fn tags(&self) -> impl Iterator<Item = &str> {
        let options = self.as_str().split(';').skip(1);
        options.filter(|option| !option.eq_ignore_ascii_case("binary"))
    }
}

impl PartialEq for AttributeName {
    fn eq(&self, other: &Self) -> bool {
        self.is(other.as_str())
    }
}

impl Eq for AttributeName {}

impl Hash for AttributeName {
    fn hash<H: Hasher>(&self, state: &mut H) {
        for byte in self.as_str().bytes() {
            state.write_u8(byte.to_ascii_lowercase());
        }
    }
}

impl TryFrom<String> for AttributeName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        // RFC 4512 2.5: an attribute type, and then any options.
        let mut parts = name.split(';');
        if !parts.next().is_some_and(is_attribute_type) || !parts.all(is_keyword) {
            return Err(format!("{name:?} is not an LDAP attribute name"));
        }
        Ok(Self(Text::Shared(name.into())))
    }
}

impl FromStr for AttributeName {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        name.to_owned().try_into()
    }
}

impl fmt::Display for AttributeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// Whether the text is a keyword that starts with a letter, or a numeric OID.
fn is_attribute_type(text: &str) -> bool {
    if text.starts_with(|c: char| c.is_ascii_alphabetic()) {
        return is_keyword(text);
    }
    text.contains('.') && text.split('.').all(is_number)
}

fn is_keyword(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

/// Whether the text is a number without a sign or leading zeros.
fn is_number(text: &str) -> bool {
    text.parse::<u64>()
        .is_ok_and(|number| number.to_string() == text)
}
