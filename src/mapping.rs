//! TOML compiled once into a checked mapping: entry to resource, SCIM filter to LDAP filter, and
//! an old entry with a new resource to a plan of LDAP changes. It does no I/O and has no clock.

mod active;
mod compile;
mod computed;
mod draft;
mod field;
mod layers;
mod marks;
mod pushdown;
mod reference;
mod resource;
mod selection;
mod template;
#[cfg(test)]
mod tests;
mod value;

use std::io;
use std::path::Path;
use std::sync::Arc;

pub use crate::ldap::profile::PasswordMethod;
pub use active::{Active, Flag};
pub use computed::{Computed, Source, Trigger};
pub use draft::{Draft, Intent, UniqueValue, UnresolvedValue};
pub use field::{ElementMapping, Field};
pub use layers::BUILT_IN;
pub use marks::{Mark, Marks};
pub use pushdown::{FilterTranslator, PushedFilter, ReferenceFilters};
pub use reference::{BackReference, Reference, Roles};
pub use resource::{OnDelete, ResourceMapping};
pub use selection::Selection;
pub use value::{Placeholder, Uniqueness, ValueMapping};

use crate::diagnostics::Problem;
use crate::ldap::{Dn, Filter};
use crate::scim::ResourceType;

#[derive(Debug)]
pub struct Mapping {
    pub types: Vec<ResourceMapping>,
    pub protection: Protection,
}

/// The entries that are read-only, together with all that is nested in them.
#[derive(Debug, Default)]
pub struct Protection {
    pub entries: Vec<Dn>,
    pub filter: Option<Filter>,
    /// The relative ids of Active Directory's well-known accounts and groups.
    pub rids: Vec<u32>,
}

#[derive(Debug)]
pub enum LoadError {
    /// `source` is neither a built-in name nor a readable file. The sentence says so, for the caller to place.
    NotFound(String),
    Mistakes(Vec<Problem>),
}

impl Mapping {
    /// `source` is a built-in name, or a path that starts at `folder`. `read` is called for every
    /// file of the `extends` chain.
    pub fn load(
        source: &str,
        folder: &Path,
        base_dn: &Dn,
        read: &mut dyn FnMut(&Path) -> io::Result<Vec<u8>>,
    ) -> Result<Self, LoadError> {
        compile::compile(&layers::read_chain(source, folder, read)?, base_dn)
            .map_err(LoadError::Mistakes)
    }

    pub fn resource_types(&self) -> impl Iterator<Item = &ResourceType> {
        self.types.iter().map(|resource_type| &resource_type.scim)
    }

    pub fn named(&self, name: &str) -> Option<&ResourceMapping> {
        self.types
            .iter()
            .find(|resource_type| resource_type.scim.name == name)
    }

    pub fn at_endpoint(&self, endpoint: &str) -> Option<&ResourceMapping> {
        self.types
            .iter()
            .find(|resource_type| resource_type.scim.endpoint.eq_ignore_ascii_case(endpoint))
    }

    pub fn targets<'m>(
        &'m self,
        reference: &'m Reference,
    ) -> impl Iterator<Item = &'m ResourceMapping> {
        reference.targets.iter().filter_map(|name| self.named(name))
    }

    /// The links that can name a resource of this type, each with the type that has it.
    pub fn references_to<'m>(
        &'m self,
        target: &'m ResourceMapping,
    ) -> impl Iterator<Item = (&'m ResourceMapping, &'m Arc<Reference>)> {
        let all = self.types.iter().flat_map(|owner| {
            owner
                .references
                .iter()
                .map(move |reference| (owner, reference))
        });
        all.filter(|(_, reference)| reference.targets.contains(&target.scim.name))
    }

    /// `Group.members`, which roles, default groups and protection go by.
    pub fn membership(&self) -> Option<&Arc<Reference>> {
        self.named("Group")?
            .references
            .iter()
            .find(|reference| reference.attribute_key.name == "members")
    }
}
