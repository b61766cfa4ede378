//! The rights that a mapping requires, in no product's terms.

use std::cmp::Reverse;

use crate::doctor::server_check::ServerCheck;
use crate::doctor::{needs, password_policies};
use crate::gateway::InvitationMode;
use crate::ldap::profile::DisableCheck;
use crate::ldap::{AttributeName, Dn};
use crate::mapping::{Mapping, ResourceMapping};

/// The attributes of the entry that holds a counter for `allocate`.
const COUNTER_ATTRIBUTES: [&str; 2] = ["cn", "serialNumber"];

/// The attributes by which an entry anywhere can hold a login name or give it access, besides
/// those for members. They are searched so that no new account inherits another's access.
const ACCESS_ATTRIBUTES: [&str; 4] = ["uid", "roleOccupant", "sudoUser", "gidNumber"];

/// What the gateway reads of an account whatever the mapping: who changed it last, whether it can
/// sign in, and its credentials other than the password.
const ACCOUNT_ATTRIBUTES: [&str; 6] = [
    "modifiersName",
    "pwdStartTime",
    "pwdPolicySubentry",
    "sshPublicKey",
    "nsSshPublicKey",
    "userCertificate",
];

/// The attributes that say whose an account is, when no rule of `adopt_by` links it to a person.
const NAME_ATTRIBUTES: [&str; 3] = ["sn", "displayName", "gecos"];

/// All that the gateway's account must be allowed to do.
pub struct Grants<'m> {
    pub containers: Vec<ContainerGrant<'m>>,
    /// The subtrees of those containers in which the account must not write, deepest first.
    pub exclusions: Vec<Exclusion<'m>>,
    /// Role and default groups that no container's grant covers, with their attribute for members.
    pub groups: Vec<(Dn, AttributeName)>,
    /// The attributes to read in the whole naming context.
    pub read_everywhere: Vec<AttributeName>,
}

/// A subtree that the `exclude` of one type takes out of a container.
pub struct Exclusion<'m> {
    pub resource_type: &'m ResourceMapping,
    pub subtree: &'m Dn,
}

/// What the account needs in one of a type's containers.
#[derive(Clone)]
pub struct ContainerGrant<'m> {
    pub resource_type: &'m ResourceMapping,
    pub base: &'m Dn,
    pub read: Vec<AttributeName>,
    /// Empty for a read-only type.
    pub written: Vec<AttributeName>,
    pub sets_passwords: bool,
    /// Whether the account has to tell if an entry has a password, as one-time links need.
    pub detects_passwords: bool,
    /// The attributes that nobody here may write on their own entry.
    pub denied_to_self: Vec<AttributeName>,
}

impl<'m> Grants<'m> {
    pub fn required_by(check: &ServerCheck<'m>) -> Self {
        let mapping = check.mapping;

        let mut containers = Vec::new();
        let mut exclusions = Vec::new();
        for resource_type in &mapping.types {
            for base in resource_type.bases() {
                if resource_type.contains(base) {
                    containers.push(ContainerGrant::required_by(check, resource_type, base));
                }
            }
            for subtree in resource_type.scope.excluded() {
                if resource_type.bases().any(|base| subtree.is_within(base)) {
                    exclusions.push(Exclusion {
                        resource_type,
                        subtree,
                    });
                }
            }
        }
        exclusions.sort_by_key(|exclusion| Reverse(exclusion.subtree.comparable().len()));

        let mut read_everywhere = vec![AttributeName::OBJECT_CLASS];
        read_everywhere.extend(mapping.types.iter().flat_map(needs::searched_everywhere));
        for resource_type in &mapping.types {
            read_everywhere.extend(read_to_find_duplicates(check, resource_type));
        }
        if let Some(filter) = &mapping.protection.filter {
            read_everywhere.extend(needs::tested_by(filter));
        }
        read_everywhere.extend(defined(check, &needs::MEMBER_ATTRIBUTES));
        read_everywhere.extend(defined(check, &ACCESS_ATTRIBUTES));
        if check.server.profile.disable_check == DisableCheck::AccountUsability {
            // A policy can be anywhere, and so can the gateway's own entry, which may name one.
            read_everywhere.extend(defined(check, &["pwdPolicySubentry"]));
            let settings = password_policies::SETTINGS.into_iter();
            read_everywhere.extend(settings.filter(|name| is_defined(check, name)));
        }

        let mut groups = groups_outside_containers(mapping);
        groups.retain(|(_, member)| check.has_attribute(member));

        Self {
            containers,
            exclusions,
            groups,
            read_everywhere: in_schema(check, &read_everywhere),
        }
    }

    /// The grants that hold inside an excluded subtree even so, because they are another type's.
    /// Each is narrowed to that subtree.
    pub fn surviving_in(&self, subtree: &'m Dn) -> Vec<ContainerGrant<'m>> {
        let mut surviving = Vec::new();
        for grant in &self.containers {
            if grant.base.is_within(subtree) {
                surviving.push(grant.clone());
            } else if subtree.is_within(grant.base) && grant.resource_type.contains(subtree) {
                surviving.push(ContainerGrant {
                    base: subtree,
                    ..grant.clone()
                });
            }
        }
        surviving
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
        if is_writable && resource_type.name() == "Group" {
            written.extend(member_attributes(check, resource_type));
        }
        if is_writable && (resource_type.extend_with.is_some() || resource_type.expires_shadow()) {
            written.push(AttributeName::OBJECT_CLASS);
        }

        let is_account = resource_type.password_method(&check.server).is_some();
        let mut read = needs::read(resource_type);
        read.extend_from_slice(&written);
        read.push(AttributeName::OBJECT_CLASS);
        if is_account {
            read.extend(defined(check, &ACCOUNT_ATTRIBUTES));
        }
        let has_links =
            check.gateway.links().mode != InvitationMode::Off && resource_type.takes_invitations();
        if has_links {
            read.extend(defined(
                check,
                check.server.profile.password_change_attributes,
            ));
        }

        Self {
            resource_type,
            base,
            read: in_schema(check, &read),
            written: in_schema(check, &written),
            sets_passwords: is_writable && is_account,
            detects_passwords: has_links,
            denied_to_self: in_schema(check, &needs::denied_to_self(resource_type, &check.server)),
        }
    }
}

/// What a create reads of entries outside the type's scope, so as not to duplicate one of them.
fn read_to_find_duplicates(
    check: &ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Vec<AttributeName> {
    let mut names = needs::searched_for_adoption(resource_type, &check.server);
    if !resource_type.scope.excluded().is_empty() {
        names.extend(needs::tested_by(&resource_type.filter));
    }
    if resource_type.name() == "User" {
        names.extend(check.server.address_attributes().map(|(name, _)| name));
    }
    if resource_type.adopts() {
        names.extend(defined(check, &NAME_ATTRIBUTES));
        names.extend(resource_type.marks.0.clone());
    }
    names
}

/// The attributes for members that a group in the type's containers can have.
fn member_attributes(check: &ServerCheck<'_>, group_type: &ResourceMapping) -> Vec<AttributeName> {
    let mut names = defined(check, &needs::MEMBER_ATTRIBUTES);
    if check.server.profile.setup.has_fixed_classes {
        names.retain(|name| check.schema.allows(&group_type.classes, name));
    }
    names
}

fn groups_outside_containers(mapping: &Mapping) -> Vec<(Dn, AttributeName)> {
    let (Some(group_type), Some(membership)) = (mapping.named("Group"), mapping.membership())
    else {
        return Vec::new();
    };

    let mut groups = Vec::new();
    for group in needs::named_groups(mapping) {
        if group_type.is_read_only || !group_type.contains(&group) {
            let kinds = membership.kinds();
            groups.extend(kinds.map(|kind| (group.clone(), kind.attribute.clone())));
        }
    }
    groups
}

/// Drops the attributes that the server is known to lack, since it refuses a rule that names one.
fn in_schema(check: &ServerCheck<'_>, names: &[AttributeName]) -> Vec<AttributeName> {
    let names: Vec<AttributeName> = names.iter().map(without_binary_option).collect();
    needs::distinct(names.iter().filter(|name| check.has_attribute(name)))
}

/// `;binary` only says how values are sent, and access rules name the attribute without it.
fn without_binary_option(name: &AttributeName) -> AttributeName {
    match name.attribute_type().parse() {
        Ok(plain) if name.has_same_tags(&plain) => plain,
        _ => name.clone(),
    }
}

/// Keeps the attributes that the server is known to have. This suits those of optional schemas.
fn defined(check: &ServerCheck<'_>, names: &[&'static str]) -> Vec<AttributeName> {
    let names = names.iter().copied().map(AttributeName::known);
    names.filter(|name| is_defined(check, name)).collect()
}

fn is_defined(check: &ServerCheck<'_>, name: &AttributeName) -> bool {
    check.schema.attribute_type(name.as_str()).is_some()
}
