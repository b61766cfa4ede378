//! The password of a draft, and the writes that set it.

use secrecy::{ExposeSecret, SecretString};

use super::Draft;
use crate::ldap::profile::PasswordMethod;
use crate::ldap::{AttributeName, Bytes, Edit, EditKind, Edits, Step};
use crate::mapping::{Mark, Trigger};
use crate::scim::Error;

const UNICODE_PASSWORD: AttributeName = AttributeName::known("unicodePwd");

/// How a password reaches the directory.
#[derive(Default)]
pub(super) struct PasswordWrites {
    /// Edits that join the entry's own add or modify.
    pub edits: Edits,
    /// Steps that follow all others, because they cannot be undone.
    pub steps: Vec<Step>,
}

impl Draft<'_> {
    /// Whether the account would be left without a password on a server that lets it log in so.
    pub fn lacks_password(&self) -> bool {
        self.password_method() == Some(PasswordMethod::UnicodePwd)
            && self.password.is_none()
            && (self.is_new() || self.passwordless_account_flags().is_some())
    }

    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }

    pub fn changes_password(&self) -> bool {
        self.has_password() || self.erases_password
    }

    /// Sets a password that the person chose by a link. What the mapping computes along with a
    /// client's password is left out, since that is how it demands another at the next logon.
    pub fn set_chosen_password(&mut self, password: SecretString) {
        self.record_password(password);
        let marks = &self.resource_type.marks;
        marks.flag(&mut self.entry, &Mark::InvitationUsed, true);
    }

    /// Sets a client's password, and the attributes that are computed along with it.
    pub fn set_password(&mut self, password: SecretString) -> Result<(), Error> {
        let context = self.with_computed(&self.context(&self.entry), &self.entry);
        for computed in &self.resource_type.computed {
            if computed.trigger == Trigger::Password
                && let Some(text) = computed.render(&context)?
                && !text.is_empty()
            {
                self.written_with_password
                    .push((computed.attribute.clone(), computed.stored(&text)));
            }
        }

        self.record_password(password);
        Ok(())
    }

    /// Sets a password that nobody is told. Active Directory accepts the one before the last for
    /// another hour, so an existing account gets two.
    pub fn scramble_password(&mut self, [interim, last]: [SecretString; 2]) {
        let may_have_old_password = !self.is_new() && !self.enables();
        self.interim_password = may_have_old_password.then_some(interim);
        self.record_password(last);
    }

    /// Removes the password, for a server whose policy refuses a random one.
    pub fn erase_password(&mut self) {
        self.erases_password = true;
        self.end_invitations();
    }

    pub(super) fn password_writes(&self) -> PasswordWrites {
        if self.erases_password {
            return PasswordWrites {
                edits: Edits::default(),
                steps: vec![Step::erase_password(&self.entry.dn)],
            };
        }
        let Some(password) = &self.password else {
            return PasswordWrites::default();
        };
        if self.password_method() == Some(PasswordMethod::UnicodePwd) {
            self.writes_by_attribute(password)
        } else {
            self.writes_by_operation(password)
        }
    }

    fn password_method(&self) -> Option<PasswordMethod> {
        self.resource_type.password_method(&self.server)
    }

    fn record_password(&mut self, password: SecretString) {
        if self.password_method().is_none() {
            return;
        }
        self.password = Some(password);
        self.end_invitations();

        // OpenLDAP lifts its lock with any new password, so the disable flag has to be there first.
        if let Some(active) = &self.resource_type.active
            && active.is_disabled(&self.entry, self.now)
        {
            self.write_disabled(active);
        }
    }

    fn writes_by_attribute(&self, password: &SecretString) -> PasswordWrites {
        let mut last = Edits::from_iter([unicode_password(password)]);
        last.extend(self.edits_with_password());

        match &self.interim_password {
            Some(interim) => PasswordWrites {
                edits: Edits::from_iter([unicode_password(interim)]),
                steps: Vec::from_iter(Step::modify(&self.entry.dn, last)),
            },
            None => PasswordWrites {
                edits: last,
                steps: Vec::new(),
            },
        }
    }

    fn writes_by_operation(&self, password: &SecretString) -> PasswordWrites {
        let mut afterwards = self.edits_with_password();
        // The operation lifts an administrator's locks, so they are put back.
        if let Some(active) = &self.resource_type.active {
            for (attribute, value) in active.locks_on(&self.entry) {
                afterwards.push(overwrite(attribute, value.clone().into_bytes()));
            }
        }

        let mut steps = vec![Step::SetPassword {
            dn: self.entry.dn.clone(),
            password: password.clone(),
        }];
        steps.extend(Step::modify(&self.entry.dn, afterwards));
        // An entry without a password passes the earlier check whatever its policy.
        steps.extend(self.disable_check());
        PasswordWrites {
            edits: Edits::default(),
            steps,
        }
    }

    fn edits_with_password(&self) -> Edits {
        self.written_with_password
            .iter()
            .map(|(attribute, value)| overwrite(attribute, value.clone()))
            .collect()
    }
}

fn overwrite(attribute: &AttributeName, value: Bytes) -> Edit {
    Edit::new(EditKind::Imposed, attribute, Vec::new(), vec![value])
}

/// MS-ADTS 3.1.1.3.1.5.1: the password is written in quotes, as UTF-16LE.
fn unicode_password(password: &SecretString) -> Edit {
    let quoted = format!("\"{}\"", password.expose_secret());
    let value = quoted.encode_utf16().flat_map(u16::to_le_bytes).collect();
    Edit::new(EditKind::Secret, &UNICODE_PASSWORD, Vec::new(), vec![value])
}
