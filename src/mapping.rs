//! TOML compiled once into a checked mapping: entry to resource, SCIM filter to LDAP filter, and
//! an old entry with a new resource to a plan of LDAP changes. It does no I/O and has no clock.

mod active;
mod adoption;
mod aliases;
mod compile;
mod computed;
mod credentials;
mod defaults;
mod draft;
mod field;
mod fit;
mod layers;
mod marks;
mod prefix;
mod protection;
mod pushdown;
mod reference;
mod resource;
mod selection;
pub mod shadow;
mod single_role;
mod summary;
mod template;
#[cfg(test)]
mod tests;
mod validity;
mod value;
mod write_kind;

use std::io;
use std::path::Path;
use std::sync::Arc;

pub use crate::ldap::profile::PasswordMethod;
pub use active::{Active, DisableFlag};
pub use adoption::AdoptionRule;
pub use computed::{Computed, ComputedSource, Trigger};
pub use credentials::CREDENTIALS;
pub use defaults::Defaults;
pub use draft::Draft;
pub use draft::values::UniqueValue;
pub use field::{ElementMapping, Field};
pub use layers::{BUILT_IN, LoadError};
pub use marks::{Mark, Marks};
pub use protection::Protection;
pub use pushdown::{FilterTranslator, PushedFilter, ReferenceFilters};
pub use reference::{BackReference, Reference, Roles};
pub use resource::{OnDelete, ResourceMapping};
pub use selection::Selection;
pub use single_role::{keep_one_patched_role, keep_one_role};
pub use summary::{Effect, Summary};
pub use template::{Context, Template};
pub use validity::ValidityLimit;
pub use value::{Placeholder, Uniqueness, ValueMapping};
pub use write_kind::WriteKind;

use crate::ldap::{Dn, GroupKind};
use crate::scim::ResourceType;

/// A mapping file with all that it extends, checked and ready to use.
#[derive(Debug)]
pub struct Mapping {
    pub types: Vec<ResourceMapping>,
    pub protection: Protection,
    /// A reference for each standard kind of group, whether or not a type serves it.
    pub standard_groups: Vec<Reference>,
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
        let chain = layers::read_chain(source, folder, read)?;
        let (types, protection) = compile::compile(&chain, base_dn).map_err(LoadError::Mistakes)?;
        let standard_groups = GroupKind::ALL.map(Reference::standard).into();
        Ok(Self {
            types,
            protection,
            standard_groups,
        })
    }

    pub fn resource_types(&self) -> impl Iterator<Item = &ResourceType> {
        self.types.iter().map(|resource_type| &resource_type.scim)
    }

    pub fn named(&self, name: &str) -> Option<&ResourceMapping> {
        self.types
            .iter()
            .find(|resource_type| resource_type.name() == name)
    }

    pub fn at_endpoint(&self, endpoint: &str) -> Option<&ResourceMapping> {
        self.types
            .iter()
            .find(|resource_type| resource_type.scim.endpoint.eq_ignore_ascii_case(endpoint))
    }

    /// The resource types that a reference can name.
    pub fn targets<'m>(
        &'m self,
        reference: &'m Reference,
    ) -> impl Iterator<Item = &'m ResourceMapping> {
        reference.targets.iter().filter_map(|name| self.named(name))
    }

    /// The references that can name a resource of this type, each with the type that has it.
    pub fn references_to<'m>(
        &'m self,
        target: &ResourceMapping,
    ) -> std::vec::IntoIter<(&'m ResourceMapping, &'m Reference)> {
        let mut found = Vec::new();
        for owner in &self.types {
            for reference in owner
                .references
                .iter()
                .flat_map(|reference| reference.kinds())
            {
                if reference.targets.contains(&target.scim.name) {
                    found.push((owner, reference));
                }
            }
        }
        found.into_iter()
    }

    /// The `displayName` with which a missing group is made, if `create_role_groups` covers it and a
    /// new group of that name would get this very DN.
    pub fn name_for_role_group<'d>(&self, group: &'d Dn) -> Option<&'d str> {
        let mut tables = self.types.iter().filter_map(|owner| owner.roles.as_ref());
        let is_covered = tables.any(|roles| roles.creates_groups && roles.role_of(group).is_some());

        let group_type = self.named("Group")?;
        let line = group_type.field("displayName")?.value_mappings().next()?;
        let [(attribute, name)] = group.rdn() else {
            return None;
        };
        let is_named_alike =
            *attribute == group_type.rdn && *attribute == line.attribute && line.prefix.is_empty();
        let is_placed_alike = group_type.container.is_none()
            && group.parent() == group_type.base
            && group_type.contains(group);

        let can_be_made = is_named_alike && is_placed_alike && !group_type.is_read_only;
        (is_covered && can_be_made).then_some(name.as_str())
    }

    /// `Group.members`, which roles, default groups and protection go by.
    pub fn membership(&self) -> Option<&Arc<Reference>> {
        self.types.iter().find_map(ResourceMapping::membership)
    }
}
