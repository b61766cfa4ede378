//! Enabling and disabling the account that a draft describes.

use jiff::Timestamp;

use super::Draft;
use crate::ldap::{AttributeName, ServerInfo, Step, time};
use crate::mapping::{Active, DisableFlag, Mark, shadow};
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
        if is_active {
            self.refuse_enabling(active)?;
            self.write_enabled(active);
        } else {
            self.write_disabled(active);
        }
        self.end_invitations_for_flag();

        if let Some(flags) = self.passwordless_account_flags() {
            let flags = (flags & !PASSWORD_NOT_REQUIRED).to_string();
            self.entry.set(&active.attribute, vec![flags.into_bytes()]);
        }
        Ok(())
    }

    /// Takes a flag that was set back value by value for a request to enable or disable, so that
    /// the plan gets the same checks.
    pub fn note_restored_flag(&mut self) {
        if let Some(active) = &self.resource_type.active {
            let is_flagged = active.is_flagged(&self.entry, self.now);
            if is_flagged != active.is_flagged(&self.original, self.now) {
                self.requested_active = Some(!is_flagged);
                self.end_invitations_for_flag();
            }
        }

        // The expiry follows the flag, even if the write that is taken back did not set it.
        if self.resource_type.expires_shadow() {
            let marks = &self.resource_type.marks;
            shadow::complete(&mut self.entry, marks);
            match self.requested_active {
                Some(true) => shadow::restore(&mut self.entry, marks),
                Some(false) => self.expire_shadow(),
                None => {}
            }
        }
    }

    /// Expires a POSIX account that is disabled, if the mapping asks for that.
    pub fn expire_shadow(&mut self) {
        if let Some(active) = &self.resource_type.active
            && active.expires_shadow
            && active.is_disabled(&self.entry, self.now)
        {
            shadow::expire(&mut self.entry, &self.resource_type.marks, self.now);
        }
    }

    /// Whether the draft expires a POSIX account, or lifts that.
    pub fn changes_shadow(&self) -> bool {
        self.resource_type.expires_shadow()
            && shadow::is_open(&self.original, self.now) != shadow::is_open(&self.entry, self.now)
    }

    /// Takes the expiry out of the draft, and leaves the disable.
    pub fn omit_shadow(&mut self) {
        for attribute in [&shadow::EXPIRE, &AttributeName::OBJECT_CLASS] {
            let values = self.original.values(attribute).to_vec();
            self.entry.set(attribute, values);
        }
        let marks = &self.resource_type.marks;
        let payload = marks.get(&self.original, &Mark::Shadow);
        marks.set(&mut self.entry, &Mark::Shadow, payload);
    }

    /// Whether the draft disables an account that is enabled now.
    pub fn disables(&self) -> bool {
        let Some(active) = &self.resource_type.active else {
            return false;
        };
        !self.is_new()
            && active.is_active(&self.original, self.now)
            && !active.is_active(&self.entry, self.now)
    }

    /// Whether the request sets the flag of an account that a lock or a date has closed already.
    pub(super) fn confirms_disable(&self) -> bool {
        let Some(active) = &self.resource_type.active else {
            return false;
        };
        !self.is_new()
            && self.requested_active == Some(false)
            && !active.is_flagged(&self.original, self.now)
            && active.is_flagged(&self.entry, self.now)
    }

    /// Whether the request enables an account that is disabled now.
    pub fn enables(&self) -> bool {
        let Some(active) = &self.resource_type.active else {
            return false;
        };
        self.requested_active == Some(true) && !active.is_active(&self.original, self.now)
    }

    /// Sets the flag. An end time that it replaces is kept in a mark, for when it is enabled again.
    pub(super) fn write_disabled(&mut self, active: &Active) {
        let marks = &self.resource_type.marks;
        if !active.is_flagged(&self.entry, self.now) {
            if matches!(active.flag, DisableFlag::EndTime(_)) {
                let end_time = self.entry.text(&active.attribute).map(str::to_owned);
                marks.set(&mut self.entry, &Mark::Until, end_time.as_deref());
            }
            if self.resource_type.keeps_admin_disables {
                marks.flag(&mut self.entry, &Mark::Disabled, true);
            }
        }
        active.write(&mut self.entry, false, self.now);
        self.expire_shadow();
    }

    fn write_enabled(&mut self, active: &Active) {
        let was_flagged = active.is_flagged(&self.entry, self.now);
        active.write(&mut self.entry, true, self.now);

        if let Some((text, end_time)) = self.saved_end_time()
            && was_flagged
            && end_time > self.now
        {
            self.entry.set(&active.attribute, vec![text.into_bytes()]);
        }
        let marks = &self.resource_type.marks;
        marks.set(&mut self.entry, &Mark::Until, None);
        marks.flag(&mut self.entry, &Mark::Disabled, false);
        if active.expires_shadow {
            shadow::restore(&mut self.entry, marks);
        }
    }

    /// Refuses to enable an account that an administrator has closed.
    fn refuse_enabling(&self, active: &Active) -> Result<(), Error> {
        // The gateway's own expiry is no obstacle, but the date that it has replaced may be.
        let mut entry = self.original.clone();
        if active.expires_shadow {
            shadow::restore(&mut entry, &self.resource_type.marks);
        }
        if let Some(limit) = active
            .limits
            .iter()
            .find(|limit| limit.excludes(&entry, self.now))
        {
            let state = if limit.is_end {
                "has expired"
            } else {
                "is not valid yet"
            };
            return Err(ErrorKind::Conflict.error(format!(
                "The account cannot be enabled, because it {state} by its {}. An administrator set \
                 that date, and has to change it in the directory.",
                limit.attribute
            )));
        }

        if self.resource_type.keeps_admin_disables && self.is_disabled_by_administrator(active) {
            return Err(ErrorKind::Conflict.error(
"The account stays disabled, because an administrator disabled it or let it \
                 expire. The gateway lifts only its own disables. Enable it in the directory first."));
        }
        Ok(())
    }

    fn is_disabled_by_administrator(&self, active: &Active) -> bool {
        let entry = &self.original;
        let marks = &self.resource_type.marks;
        if active.locks_on(entry).next().is_some() {
            return true;
        }
        if !active.is_flagged(entry, self.now) {
            return false;
        }

        // A create disables its entry until the last step, and needs no mark for that.
        let is_unfinished_create =
            marks.has(entry, &Mark::Pending) && !marks.has(entry, &Mark::Retired);
        let is_marked = marks.has(entry, &Mark::Disabled) || is_unfinished_create;
        let has_other_end_time =
            matches!(active.flag, DisableFlag::EndTime(_)) && !active.has_own_flag(entry);
        let has_run_out = self
            .saved_end_time()
            .is_some_and(|(_, end)| end <= self.now);
        !is_marked || has_other_end_time || has_run_out
    }

    /// The end time that a disable has replaced, as the directory wrote it and as a time.
    fn saved_end_time(&self) -> Option<(String, Timestamp)> {
        let text = self.resource_type.marks.get(&self.original, &Mark::Until)?;
        Some((text.to_owned(), time::parse(text)?))
    }

    /// The step that verifies that a disabled entry cannot bind. It is due even if nothing changes.
    pub(super) fn disable_check(&self) -> Option<Step> {
        let active = self.resource_type.active.as_ref()?;
        let is_disabled = active.is_disabled(&self.entry, self.now);
        let is_at_stake = self.requested_active == Some(false) || self.password.is_some();
        if !active.needs_verification() || !is_disabled || !is_at_stake {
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
        if !matches!(active.flag, DisableFlag::Bits { .. }) || !self.enables() {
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
