//! The rights that a mapping requires, in no product's terms.

use crate::doctor::needs;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{AttributeName, Dn};
use crate::mapping::{Mapping, ResourceMapping};

/// The attributes of the entry that holds a counter for `allocate`.
const COUNTER_ATTRIBUTES: [&str; 2] = ["cn", "serialNumber"];

/// All that the gateway's account must be allowed to do.
pub struct Grants<'m> {
    pub containers: Vec<ContainerGrant<'m>>,
    /// Role and default groups that no container's grant covers, with their attribute for members.
    pub groups: Vec<(Dn, AttributeName)>,
    /// The attributes to read in the whole naming context.
    pub read_everywhere: Vec<AttributeName>,
}

/// What the account needs in one of a type's containers.
pub struct ContainerGrant<'m> {
    pub resource_type: &'m ResourceMapping,
    pub base: &'m Dn,
    pub read: Vec<AttributeName>,
    /// Empty for a read-only type.
    pub written: Vec<AttributeName>,
    pub sets_passwords: bool,
}

impl<'m> Grants<'m> {
    pub fn required_by(check: &ServerCheck<'m>) -> Self {
        let mapping = check.mapping;

        let mut containers = Vec::new();
        for resource_type in &mapping.types {
            for base in resource_type.bases() {
                containers.push(ContainerGrant::required_by(check, resource_type, base));
            }
        }

        let mut read_everywhere = vec![AttributeName::OBJECT_CLASS];
        read_everywhere.extend(mapping.types.iter().flat_map(needs::searched_everywhere));
        if let Some(filter) = &mapping.protection.filter {
            read_everywhere.extend(needs::tested_by(filter));
        }

        Self {
            containers,
            groups: groups_outside_containers(mapping),
            read_everywhere: in_schema(check, &read_everywhere),
        }
    }
}

impl<'m> ContainerGrant<'m> {
    /// Whether the account writes here at all. If so it also adds and deletes entries, if only to
    /// undo a create that failed.
    pub fn writes(&self) -> bool {
        !self.written.is_empty()
    }

    pub fn moves_entries(&self) -> bool {
        let has_other_containers = self.resource_type.container.is_some()
            || self.resource_type.disabled_container.is_some();
        self.writes() && has_other_containers
    }

    fn required_by(
        check: &ServerCheck<'_>,
        resource_type: &'m ResourceMapping,
        base: &'m Dn,
    ) -> Self {
        let is_writable = !resource_type.is_read_only;

        let mut written = check.writable(resource_type);
        if is_writable && !check.server.profile.updates_dn_references {
            // The gateway repairs references after a rename, also those that clients cannot change.
            for reference in &resource_type.references {
                written.push(reference.attribute.clone());
            }
            if needs::allocates(resource_type) {
                written.extend(COUNTER_ATTRIBUTES.map(AttributeName::known));
            }
            if resource_type.container.is_some() {
                written.push(AttributeName::known("ou"));
            }
        }

        let mut read = needs::read(resource_type);
        read.extend_from_slice(&written);
        read.push(AttributeName::OBJECT_CLASS);

        Self {
            resource_type,
            base,
            read: in_schema(check, &read),
            written: in_schema(check, &written),
            sets_passwords: is_writable && resource_type.password_method(&check.server).is_some(),
        }
    }
}

fn groups_outside_containers(mapping: &Mapping) -> Vec<(Dn, AttributeName)> {
    let (Some(group_type), Some(membership)) = (mapping.named("Group"), mapping.membership())
    else {
        return Vec::new();
    };

    needs::named_groups(mapping)
        .into_iter()
        .filter(|group| group_type.is_read_only || !group_type.contains(group))
        .map(|group| (group, membership.attribute.clone()))
        .collect()
}

/// A server refuses an access rule that names an attribute which it does not have.
fn in_schema(check: &ServerCheck<'_>, names: &[AttributeName]) -> Vec<AttributeName> {
    needs::distinct(names.iter().filter(|name| check.has_attribute(name)))
}
