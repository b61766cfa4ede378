//! A search request.

use super::{AttributeName, Dn, Filter};

/// Where to search, for which entries, and for which of their attributes.
#[derive(Clone, Debug)]
pub struct Search<'a> {
    pub base: &'a Dn,
    pub scope: Scope,
    pub filter: Filter,
    /// An empty list asks for no attributes, unlike in LDAP.
    pub attributes: &'a [AttributeName],
    /// Subtrees whose entries are dropped from the result. LDAP has no filter for that.
    pub excluded: &'a [Dn],
}

/// Whether a search covers only its base, or everything below it too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    Entry,
    Subtree,
}

impl<'a> Search<'a> {
    pub fn entry(base: &'a Dn, filter: Filter, attributes: &'a [AttributeName]) -> Self {
        Self {
            base,
            scope: Scope::Entry,
            filter,
            attributes,
            excluded: &[],
        }
    }

    pub fn subtree(base: &'a Dn, filter: Filter, attributes: &'a [AttributeName]) -> Self {
        Self {
            scope: Scope::Subtree,
            ..Self::entry(base, filter, attributes)
        }
    }
}
