//! The steps of a plan that check what the others achieved.

use std::collections::HashSet;

use super::connection::Portion;
use super::{Error, Searcher};
use crate::ldap::profile::DisableCheck;
use crate::ldap::{AttributeName, Dn, Filter, Search};

const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";
const ACCOUNT_USABILITY: &str = "1.3.6.1.4.1.42.2.27.9.5.8";
const USER_PASSWORD: AttributeName = AttributeName::known("userPassword");
const OWN_POLICY: AttributeName = AttributeName::known("pwdPolicySubentry");

impl Searcher<'_> {
    /// OpenLDAP stores its lock attributes whether or not a policy gives them effect. It answers the
    /// account usability control only for an entry that has a password and a policy.
    pub(super) async fn prove_disable_works(
        &mut self,
        dn: &Dn,
        flag: &AttributeName,
    ) -> Result<(), Error> {
        let server = self.server().await?;
        let unproven = |reason: &'static str| {
            Err(Error::DisableUnverified {
                flag: flag.clone(),
                reason,
            })
        };
        if server.profile.disable_check == DisableCheck::None {
            return Ok(());
        }
        if !server.supports(PASSWORD_POLICY) {
            return unproven(
                "the server has no ppolicy overlay. Load it, and set a default policy",
            );
        }
        if !server.supports(ACCOUNT_USABILITY) {
            return unproven(
                "the server is too old to say whether an account can bind. Use OpenLDAP 2.5 or later",
            );
        }
        match self.is_usable(dn).await? {
            Some(false) => return Ok(()),
            Some(true) => return unproven("the server says that it can still bind"),
            None => {}
        }
        let no_policy = "no password policy applies to it, or the gateway may not compare its userPassword. \
                         Set ppolicy_default, and grant the gateway write access to userPassword";
        let has_password = Filter::Present(USER_PASSWORD);
        let Some(passwordless) = self
            .entry(dn, has_password.clone().negated(), &[OWN_POLICY])
            .await?
        else {
            return if self.entry(dn, Filter::Always, &[]).await?.is_some() {
                unproven(no_policy)
            } else {
                Err(Error::Raced)
            };
        };
        // It cannot bind now. The gateway's own account shows whether that will outlast a new password.
        let witness = server
            .own_dn
            .as_ref()
            .filter(|own| own.is_within(&server.naming_context));
        if let Some(own) = witness.filter(|_| passwordless.values(&OWN_POLICY).is_empty())
            && self.is_usable(own).await?.is_none()
            && self.entry(own, has_password, &[]).await?.is_some()
        {
            return unproven(no_policy);
        }
        Ok(())
    }

    pub(super) async fn prove_unique(
        &mut self,
        dn: &Dn,
        base: &Dn,
        filter: &Filter,
    ) -> Result<(), Error> {
        let found = self
            .search(&Search::subtree(base, filter.clone(), &[]))
            .await?;
        if found.iter().all(|entry| entry.dn == *dn) {
            Ok(())
        } else {
            Err(Error::Raced)
        }
    }

    pub(super) async fn prove_unmoved(
        &mut self,
        dns: &[Dn],
        base: &Dn,
        filter: &Filter,
    ) -> Result<(), Error> {
        let found = self
            .search(&Search::subtree(base, filter.clone(), &[]))
            .await?;
        let found: HashSet<&Dn> = found.iter().map(|entry| &entry.dn).collect();
        if dns.iter().all(|dn| found.contains(dn)) {
            Ok(())
        } else {
            Err(Error::Raced)
        }
    }

    /// `None` unless the entry has a password and a policy.
    pub async fn is_usable(&mut self, dn: &Dn) -> Result<Option<bool>, Error> {
        /// The first choice of the control's value: usable, for so many seconds more.
        const IS_AVAILABLE: u8 = 0x80;
        let answer = self
            .ask(
                &Search::entry(dn, Filter::Always, &[]),
                Portion::WithControl(ACCOUNT_USABILITY),
            )
            .await?;
        Ok(answer
            .entry_control
            .map(|value| value.first() == Some(&IS_AVAILABLE)))
    }
}
