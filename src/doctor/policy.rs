//! Whether OpenLDAP's disable flags have any effect, as far as that shows without a write.

use super::{Checked, ServerCheck, Vendor};
use crate::ldap::{AttributeName, Entry, Filter, Search};
use crate::mapping::ResourceMapping;

const CHECK: &str = "policy";
const PASSWORD: AttributeName = AttributeName::known("userPassword");
const OWN_POLICY: AttributeName = AttributeName::known("pwdPolicySubentry");
const ACCOUNT_USABILITY: &str = "1.3.6.1.4.1.42.2.27.9.5.8";

impl ServerCheck<'_> {
    pub(super) async fn check_policy(&mut self) -> Checked {
        for resource_type in self
            .mapping
            .types
            .iter()
            .filter(|resource_type| !resource_type.is_read_only)
        {
            let Some(active) = resource_type
                .active
                .as_ref()
                .filter(|active| active.needs_proof())
            else {
                continue;
            };
            let flag = &active.attribute;
            if self.vendor != Vendor::OpenLdap {
                let message = format!(
                    "`active` is mapped to OpenLDAP's {flag}, and this is {}.",
                    self.vendor
                );
                self.report.fail(
                    CHECK,
                    message,
                    "Extend the mapping for this product, or map `active` to its own flag.",
                );
            } else if !self.knows(flag) || !self.server.supports(ACCOUNT_USABILITY) {
                let message = "Nobody can be disabled: the server lacks the ppolicy overlay of OpenLDAP 2.5 or later.";
                self.report.fail(
                    CHECK,
                    message,
                    "Load the ppolicy overlay, and set olcPPolicyDefault to a pwdPolicy entry.",
                );
            } else {
                self.check_default_policy(resource_type, flag).await?;
            }
        }
        Ok(())
    }

    /// The server says whether an account is usable only if it has a password and a policy.
    async fn check_default_policy(
        &mut self,
        resource_type: &ResourceMapping,
        flag: &AttributeName,
    ) -> Checked {
        let Some(witness) = self.witness(resource_type).await? else {
            self.report.skip(
                CHECK,
                "No account shows whether a password policy applies. `doctor --write` proves it.",
            );
            return Ok(());
        };
        if self.searcher.is_usable(&witness.dn).await?.is_some() {
            self.report.pass(
                CHECK,
                format!("A default password policy applies, which gives {flag} its effect."),
            );
        } else {
            let message = format!(
                "Nobody can be disabled: no default password policy applies, so {flag} has no effect."
            );
            self.report.fail(
                CHECK,
                message,
                "Create a pwdPolicy entry, and name it in the overlay's olcPPolicyDefault.",
            );
        }
        Ok(())
    }

    /// An account with a password and no policy of its own.
    async fn witness(
        &mut self,
        resource_type: &ResourceMapping,
    ) -> Result<Option<Entry>, crate::directory::Error> {
        let filter = Filter::Present(PASSWORD).and(Filter::Present(OWN_POLICY).negated());
        if let Some(own) = self
            .server
            .own_dn
            .as_ref()
            .filter(|own| own.is_within(&self.server.naming_context))
            && let Some(entry) = self.searcher.entry(own, filter.clone(), &[]).await?
        {
            return Ok(Some(entry));
        }
        self.searcher
            .any(&Search::subtree(&resource_type.base, filter, &[]))
            .await
    }
}
