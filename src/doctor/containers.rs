//! The entries that the configuration takes for granted: its account, containers and named groups.

use super::{Checked, ServerCheck, listed, needs};
use crate::directory::{Error, code};
use crate::ldap::{Dn, Filter};

impl ServerCheck<'_> {
    pub(super) async fn check_account(&mut self) -> Checked {
        let Some(own) = self.server.own_dn.clone() else {
            let message =
                "The gateway's own entry was not found, so clients are not kept from changing it.";
            self.report.fail(
                "account",
                message,
                "Write `bind_dn` as a DN, and let the account read its own entry.",
            );
            return Ok(());
        };
        if self.exists(&own).await? {
            self.report.pass(
                "account",
                format!(
                    "This is {}, and the gateway's own entry is {own}.",
                    self.vendor
                ),
            );
        } else {
            let message = format!(
                "The gateway is bound as {own}, which is the server's root account or hidden from it."
            );
            self.report.warn(
                "account",
                message,
                "Use an ordinary account with the rights of `doctor --rights`.",
            );
        }
        Ok(())
    }

    /// Returns whether the containers are there.
    pub(super) async fn check_containers(&mut self) -> Result<bool, Error> {
        let base_dn = &self.gateway.directory().settings().base_dn;
        if !self.require("containers", base_dn, "`base_dn`").await? {
            return Ok(false);
        }
        let mut are_there = true;
        for resource_type in &self.mapping.types {
            let disabled = resource_type
                .disabled_container
                .iter()
                .map(|dn| (dn, "disabled_container"));
            for (dn, key) in [(&resource_type.base, "base")].into_iter().chain(disabled) {
                are_there &= self
                    .require(
                        "containers",
                        dn,
                        &format!("`{key}` in the mapping's [{}]", resource_type.name()),
                    )
                    .await?;
            }
        }
        if are_there {
            let all = self.mapping.types.iter().flat_map(|resource_type| {
                [&resource_type.base]
                    .into_iter()
                    .chain(&resource_type.disabled_container)
            });
            self.report.pass(
                "containers",
                format!(
                    "The containers exist: {}.",
                    listed(needs::distinct(all), "; ")
                ),
            );
        }
        for group in needs::named_groups(self.mapping) {
            if self
                .require(
                    "groups",
                    &group,
                    "the mapping's `roles` and `default_groups`",
                )
                .await?
            {
                self.report
                    .pass("groups", format!("The group {group} exists."));
            }
        }
        for entry in &self.mapping.protection.entries {
            if !self.exists(entry).await? {
                let message = format!(
                    "The protected entry {entry} does not exist, or the gateway may not see it."
                );
                self.report.fail(
                    "protect",
                    message,
                    "Correct `entries` in the mapping's [protect].",
                );
            }
        }
        Ok(are_there)
    }

    async fn require(
        &mut self,
        check: &'static str,
        dn: &Dn,
        setting: &str,
    ) -> Result<bool, Error> {
        let exists = self.exists(dn).await?;
        if !exists {
            let fix = format!(
                "Create it, or correct {setting}. If it exists, grant the rights of `doctor --rights`."
            );
            self.report.fail(
                check,
                format!("{dn} does not exist, or the gateway may not see it."),
                fix,
            );
        }
        Ok(exists)
    }

    async fn exists(&mut self, dn: &Dn) -> Result<bool, Error> {
        match self.searcher.entry(dn, Filter::Always, &[]).await {
            Err(error)
                if matches!(
                    error.code(),
                    Some(code::REFERRAL | code::INSUFFICIENT_ACCESS_RIGHTS)
                ) =>
            {
                Ok(false)
            }
            found => Ok(found?.is_some()),
        }
    }
}
