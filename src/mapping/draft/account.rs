//! Enabling and disabling the account that a draft describes.

use super::Draft;
use crate::ldap::{ServerInfo, Step};
use crate::mapping::Flag;
use crate::scim::{Error, ErrorKind, normalize};

/// The bit of `userAccountControl` that lets an account log in with an empty password.
const PASSWORD_NOT_REQUIRED: i64 = 0x20;

impl Draft<'_> {
    pub fn set_active(&mut self, is_active: bool) -> Result<(), Error> {
        let Some(active) = &self.resource_type.active else {
            if is_active {
                return Ok(());
            }
            return Err(normalize::cannot_disable());
        };
        if !is_active && self.server.schema.lacks(&active.attribute) {
            return Err(ErrorKind::Unsupported.error(format!(
                "Nobody was disabled, because the directory does not know {}. On OpenLDAP, load \
                 the ppolicy overlay and set a default policy; elsewhere, map `active` to the \
                 directory's own flag.",
                active.attribute
            )));
        }

        self.requested_active = Some(is_active);
        active.write(&mut self.entry, is_active, self.now);

        if let Some(flags) = self.passwordless_account_flags() {
            let flags = (flags & !PASSWORD_NOT_REQUIRED).to_string();
            self.entry.set(&active.attribute, vec![flags.into_bytes()]);
        }
        Ok(())
    }

    /// Whether the draft disables an account that is enabled now.
    pub fn disables(&self) -> bool {
        let Some(active) = &self.resource_type.active else {
            return false;
        };
        !self.is_new()
            && active.read(&self.original, self.now)
            && !active.read(&self.entry, self.now)
    }

    /// Whether the request enables an account that is disabled now.
    pub fn enables(&self) -> bool {
        let Some(active) = &self.resource_type.active else {
            return false;
        };
        self.requested_active == Some(true) && !active.read(&self.original, self.now)
    }

    /// The step that verifies that a disabled entry cannot bind. It is due even if nothing changes.
    pub(super) fn disable_check(&self) -> Option<Step> {
        let active = self.resource_type.active.as_ref()?;
        let is_disabled = !active.read(&self.entry, self.now);
        let is_at_stake = self.requested_active == Some(false) || self.password.is_some();
        if !active.needs_proof() || !is_disabled || !is_at_stake {
            return None;
        }

        Some(Step::VerifyDisabled {
            dn: self.entry.dn.clone(),
            flag: active.attribute.clone(),
        })
    }

    /// The flags of an Active Directory account that is being enabled although it needs no password
    /// and has never had one.
    pub(super) fn passwordless_account_flags(&self) -> Option<i64> {
        let active = self.resource_type.active.as_ref()?;
        if !matches!(active.flag, Flag::Bits { .. }) || !self.enables() {
            return None;
        }

        let never_had_password = self.original.text(&ServerInfo::PASSWORD_LAST_SET) == Some("0");
        let needs_no_password = active.number(&self.original)? & PASSWORD_NOT_REQUIRED != 0;
        if never_had_password && needs_no_password {
            active.number(&self.entry)
        } else {
            None
        }
    }
}
