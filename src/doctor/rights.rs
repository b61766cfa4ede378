//! The account's rights, as Active Directory tells them without a write.

use super::{Checked, ServerCheck, listed};
use crate::directory::Error;
use crate::ldap::{AttributeName, Dn, Filter, Search};
use crate::mapping::ResourceMapping;

const CHECK: &str = "rights";
const CREATABLE: AttributeName = AttributeName::known("allowedChildClassesEffective");
const WRITABLE: AttributeName = AttributeName::known("allowedAttributesEffective");

impl ServerCheck<'_> {
    pub(super) async fn check_rights(&mut self, will_probe: bool) -> Checked {
        let written: Vec<&ResourceMapping> = self
            .mapping
            .types
            .iter()
            .filter(|resource_type| !resource_type.is_read_only)
            .collect();
        if self.server.is_active_directory() {
            for resource_type in &written {
                self.check_creation(resource_type).await?;
                self.check_sample(resource_type).await?;
            }
            self.check_named_groups().await?;
        }
        if !will_probe && !written.is_empty() {
            let unproven = if self.server.is_active_directory() {
                "Setting passwords, deleting"
            } else {
                "Writing"
            };
            self.report.skip(
                CHECK,
                format!("{unproven} and disabling were not tried. `doctor --write` proves them."),
            );
        }
        Ok(())
    }

    /// Those of `wanted` that Active Directory would not let the account write on this entry.
    pub(super) async fn unwritable(
        &mut self,
        dn: &Dn,
        wanted: Vec<AttributeName>,
    ) -> Result<Vec<AttributeName>, Error> {
        let entry = self
            .searcher
            .entry(dn, Filter::Always, &[WRITABLE])
            .await?
            .unwrap_or_default();
        Ok(wanted
            .into_iter()
            .filter(|name| !entry.texts(&WRITABLE).any(|allowed| name.is(allowed)))
            .collect())
    }

    async fn check_creation(&mut self, resource_type: &ResourceMapping) -> Checked {
        let own = self
            .schema
            .most_specific(&resource_type.classes)
            .map(|class| class.name().to_owned());
        let classes: Vec<String> = own
            .into_iter()
            .chain(
                resource_type
                    .container
                    .as_ref()
                    .map(|_| "organizationalUnit".into()),
            )
            .collect();
        for base in [&resource_type.base]
            .into_iter()
            .chain(&resource_type.disabled_container)
        {
            let entry = self
                .searcher
                .entry(base, Filter::Always, &[CREATABLE])
                .await?
                .unwrap_or_default();
            for class in classes
                .iter()
                .take(if *base == resource_type.base { 2 } else { 1 })
            {
                if entry
                    .texts(&CREATABLE)
                    .any(|allowed| allowed.eq_ignore_ascii_case(class))
                {
                    self.report.pass(
                        CHECK,
                        format!("The account may create {class} entries in {base}."),
                    );
                } else {
                    self.deny(
                        CHECK,
                        format!("The account may not create {class} entries in {base}."),
                    );
                }
            }
        }
        Ok(())
    }

    /// Privileged entries inherit no rights, and the gateway leaves them alone anyway.
    async fn check_sample(&mut self, resource_type: &ResourceMapping) -> Checked {
        let special = ["adminCount", "isCriticalSystemObject"]
            .map(|name| Filter::Present(AttributeName::known(name)));
        let ordinary = resource_type.visible().and(Filter::any(special).negated());
        let Some(sample) = self
            .searcher
            .any(&Search::subtree(&resource_type.base, ordinary, &[]))
            .await?
        else {
            self.report.skip(
                CHECK,
                format!(
                    "{}: there is no entry yet to read the account's rights from.",
                    resource_type.name()
                ),
            );
            return Ok(());
        };
        let missing = self
            .unwritable(&sample.dn, self.writable(resource_type))
            .await?;
        if missing.is_empty() {
            self.report.pass(
                CHECK,
                format!(
                    "The account may write every mapped attribute of {}.",
                    sample.dn
                ),
            );
        } else {
            self.deny(
                CHECK,
                format!(
                    "The account may not write {} of {}.",
                    listed(missing, ", "),
                    sample.dn
                ),
            );
        }
        Ok(())
    }

    async fn check_named_groups(&mut self) -> Checked {
        let Some(reference) = self.mapping.membership() else {
            return Ok(());
        };
        for group in super::needs::named_groups(self.mapping) {
            if !self
                .unwritable(&group, vec![reference.attribute.clone()])
                .await?
                .is_empty()
            {
                self.deny(
                    CHECK,
                    format!(
                        "The account may not write {} of {group}.",
                        reference.attribute
                    ),
                );
            }
        }
        Ok(())
    }
}
