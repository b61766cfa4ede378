//! Attribute names, which LDAP compares without case.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::Deserialize;

/// A name that is safe to put into a filter or a DN as it is.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct AttributeName(Text);

/// Every entry of a result gets a copy of each name that was asked for.
#[derive(Clone, Debug)]
enum Text {
    Known(&'static str),
    Shared(Arc<str>),
}

impl AttributeName {
    pub const OBJECT_CLASS: Self = Self::known("objectClass");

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

    #[inline]
    pub fn is(&self, name: &str) -> bool {
        let own = self.as_str();
        own.len() == name.len() && (std::ptr::eq(own, name) || own.eq_ignore_ascii_case(name))
    }
}

impl PartialEq for AttributeName {
    fn eq(&self, other: &Self) -> bool {
        self.is(other.as_str())
    }
}

impl Eq for AttributeName {}

impl TryFrom<String> for AttributeName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        // RFC 4512 2.5: a word or a numeric OID, and then any options.
        let is_word = |part: &str| {
            !part.is_empty()
                && part
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        let is_number = |part: &str| {
            part.parse::<u64>()
                .is_ok_and(|number| number.to_string() == part)
        };
        let is_type = |part: &str| match part.starts_with(|c: char| c.is_ascii_alphabetic()) {
            true => is_word(part),
            false => part.contains('.') && part.split('.').all(is_number),
        };
        let mut parts = name.split(';');
        if !parts.next().is_some_and(is_type) || !parts.all(is_word) {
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
