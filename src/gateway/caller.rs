//! Who asks, and what they may do.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use crate::scim::{Error, ErrorKind};

/// The client on whose behalf the gateway works. The default one may do everything.
#[derive(Clone, Debug, Default)]
pub struct Caller {
    pub name: String,
    /// `None` grants every scope.
    pub scopes: Option<Vec<Scope>>,
    /// Whether to refuse a request of which something would otherwise be skipped.
    pub is_strict: bool,
    pub group_patch_reply: GroupPatchReply,
    /// Whether /ServiceProviderConfig leaves out RFC 9865's `pagination`, which a strict client
    /// that predates it refuses.
    pub hides_pagination: bool,
    pub mode: Mode,
}

/// Whether a client's writes reach the directory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Live,
    /// Each write is simulated, recorded and refused.
    Preview,
}

/// Whether the reply to a PATCH of a group holds the group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum GroupPatchReply {
    #[default]
    Empty,
    Resource,
}

/// A permission, such as `User:read`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Scope {
    pub resource_type: String,
    pub access: Access,
}

/// What a scope allows. Writing includes reading, since the reply to a write shows the resource.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Access {
    Read,
    Write,
}

impl Caller {
    pub fn may(&self, access: Access, resource_type: &str) -> bool {
        let grants = |scope: &Scope| {
            scope.access >= access && scope.resource_type.eq_ignore_ascii_case(resource_type)
        };
        self.scopes
            .as_ref()
            .is_none_or(|scopes| scopes.iter().any(grants))
    }

    pub fn require(&self, access: Access, resource_type: &str) -> Result<(), Error> {
        if self.may(access, resource_type) {
            return Ok(());
        }
        let scope = Scope {
            resource_type: resource_type.to_owned(),
            access,
        };
        Err(ErrorKind::Forbidden.error(format!(
            "The client {} lacks the scope {scope}. Add it to the client's `scopes`.",
            self.name
        )))
    }
}

impl FromStr for Scope {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (resource_type, access) = match text.split_once(':') {
            Some((name, access)) if access.eq_ignore_ascii_case("read") => (name, Access::Read),
            Some((name, access)) if access.eq_ignore_ascii_case("write") => (name, Access::Write),
            _ => {
                return Err(format!(
                    "{text:?} is not a scope such as \"User:read\" or \"Group:write\""
                ));
            }
        };
        Ok(Self {
            resource_type: resource_type.to_owned(),
            access,
        })
    }
}

impl TryFrom<String> for Scope {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}:{}",
            self.resource_type,
            if self.access == Access::Read {
                "read"
            } else {
                "write"
            }
        )
    }
}
