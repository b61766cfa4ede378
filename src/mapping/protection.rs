//! The `[protect]` table of a mapping.

use crate::ldap::{Dn, Filter};

/// The entries that are read-only, together with all that is nested in them.
#[derive(Debug, Default)]
pub struct Protection {
    pub entries: Vec<Dn>,
    pub filter: Option<Filter>,
    /// The relative ids of Active Directory's well-known accounts and groups.
    pub rids: Vec<u32>,
}

impl Protection {
    /// Whether `entries` names the DN or a subtree that holds it.
    pub fn covers_dn(&self, dn: &Dn) -> bool {
        self.entries.iter().any(|protected| dn.is_within(protected))
    }
}
