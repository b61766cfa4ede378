//! The least rights that a mapping needs, written as each product takes them.

mod active_directory;
mod ds389;
mod openldap;

use super::needs::{self, Names};
use super::{ServerCheck, Vendor};
use crate::directory::Error;
use crate::ldap::{AttributeName, Dn, ServerInfo};
use crate::mapping::ResourceMapping;

/// What the account needs in one of a type's containers.
struct Grant<'m> {
    resource_type: &'m ResourceMapping,
    base: &'m Dn,
    read: Names,
    /// Empty for a read-only type. Otherwise entries are also added and deleted, if only to undo a failed create.
    written: Names,
    sets_passwords: bool,
}

struct Grants<'m> {
    containers: Vec<Grant<'m>>,
    /// Role and default groups that no container's grant covers, with their attribute for members.
    groups: Vec<(Dn, AttributeName)>,
    /// Read in the whole naming context.
    everywhere: Names,
}

impl<'a> ServerCheck<'a> {
    pub(super) async fn grants(&mut self) -> Result<String, Error> {
        let (grants, top) = (self.derive_grants(), &self.server.naming_context);
        Ok(match (self.vendor, &self.server.own_dn) {
            (_, None) => {
                "# The gateway's own entry was not found, so there is nobody to grant them to.\n"
                    .to_owned()
            }
            (Vendor::OpenLdap, Some(own)) => openldap::script(&grants, own, top),
            (Vendor::Ds389, Some(own)) => ds389::script(&grants, own, top),
            (Vendor::Microsoft | Vendor::Samba, Some(own)) => {
                let wanted = [active_directory::ACCOUNT_NAME, ServerInfo::SID];
                let account = self
                    .searcher
                    .entry(own, crate::ldap::Filter::Always, &wanted)
                    .await?
                    .unwrap_or_default();
                active_directory::script(&grants, &account, &self.schema, self.vendor)
            }
            (Vendor::Unknown, _) => grants.containers.iter().map(Grant::in_words).collect(),
        })
    }

    fn derive_grants(&self) -> Grants<'a> {
        let (mapping, is_ad) = (self.mapping, self.server.is_active_directory());
        let known = |names: Names| needs::distinct(names.iter().filter(|name| self.knows(name)));
        let mut containers = Vec::new();
        for resource_type in &mapping.types {
            let mut written = self.writable(resource_type);
            if !resource_type.is_read_only && !is_ad {
                // The gateway mends references after a rename, also those that clients may not change.
                written.extend(
                    resource_type
                        .references
                        .iter()
                        .map(|reference| reference.attribute.clone()),
                );
                let counter = ["cn", "serialNumber"]
                    .into_iter()
                    .filter(|_| needs::allocates(resource_type));
                written.extend(
                    counter
                        .chain(resource_type.container.as_ref().map(|_| "ou"))
                        .map(AttributeName::known),
                );
            }
            let read = known(
                [
                    needs::read(resource_type),
                    written.clone(),
                    vec![AttributeName::OBJECT_CLASS],
                ]
                .concat(),
            );
            let sets_passwords = !resource_type.is_read_only
                && resource_type.password_method(&self.server).is_some();
            let written = known(written);
            let grant = |base| Grant {
                resource_type,
                base,
                read: read.clone(),
                written: written.clone(),
                sets_passwords,
            };
            containers.extend(resource_type.bases().map(grant));
        }
        let is_covered = |group: &Dn| {
            mapping.named("Group").is_some_and(|resource_type| {
                !resource_type.is_read_only && resource_type.contains(group)
            })
        };
        let groups = needs::named_groups(mapping)
            .into_iter()
            .filter(|group| !is_covered(group));
        let protecting = mapping.protection.filter.iter().flat_map(needs::tested_by);
        let everywhere = mapping
            .types
            .iter()
            .flat_map(needs::searched_everywhere)
            .chain(protecting);
        Grants {
            containers,
            groups: groups
                .filter_map(|group| Some((group, mapping.membership()?.attribute.clone())))
                .collect(),
            everywhere: known(
                [AttributeName::OBJECT_CLASS]
                    .into_iter()
                    .chain(everywhere)
                    .collect(),
            ),
        }
    }
}

impl Grant<'_> {
    fn moves_entries(&self) -> bool {
        !self.written.is_empty()
            && (self.resource_type.container.is_some()
                || self.resource_type.disabled_container.is_some())
    }

    fn in_words(&self) -> String {
        let (base, read, written) = (
            self.base,
            super::listed(&self.read, ", "),
            super::listed(&self.written, ", "),
        );
        let passwords = if self.sets_passwords {
            ", and set passwords"
        } else {
            ""
        };
        let writes = format!("# Add, rename and delete entries, write {written}{passwords}.\n");
        format!(
            "# Under {base}, read {read}.\n{}",
            if written.is_empty() { "" } else { &writes }
        )
    }
}

/// A DN that is safe between double quotes in a shell, an ACL or an ACI.
fn inert(dn: &Dn) -> String {
    let escape = |c: char| {
        if "$`%!*?()|&[]".contains(c) {
            format!("\\{:02X}", u32::from(c))
        } else {
            c.to_string()
        }
    };
    dn.to_string().chars().map(escape).collect()
}
