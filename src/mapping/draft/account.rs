//! The parts of a draft that decide whether someone can log in.

use secrecy::{ExposeSecret, SecretString};

use super::Draft;
use crate::ldap::{AttributeName, Edit, EditKind, Edits, ServerInfo, Step};
use crate::mapping::{Flag, PasswordMethod, Trigger};
use crate::scim::{Error, ErrorKind, normalize};

const UNICODE_PASSWORD: AttributeName = AttributeName::known("unicodePwd");
/// The bit of `userAccountControl` that lets an account log in with an empty password.
const PASSWORD_NOT_REQUIRED: i64 = 0x20;

impl Draft<'_> {
    pub fn set_active(&mut self, is_active: bool) -> Result<(), Error> {
        let Some(active) = &self.resource_type.active else {
            return if is_active {
                Ok(())
            } else {
                Err(normalize::cannot_disable())
            };
        };
        if !is_active && self.server.schema.lacks(&active.attribute) {
            let detail = format!(
                "Nobody was disabled, because the directory does not know {}. On OpenLDAP, load the \
                 ppolicy overlay and set a default policy; elsewhere, map `active` to the directory's own flag.",
                active.attribute
            );
            return Err(ErrorKind::Unsupported.error(detail));
        }
        self.wish = Some(is_active);
        active.write(&mut self.entry, is_active, self.now);
        if let Some(number) = self.open_account_number() {
            self.entry.set(
                &active.attribute,
                vec![(number & !PASSWORD_NOT_REQUIRED).to_string().into_bytes()],
            );
        }
        Ok(())
    }

    /// Whether this takes away an access that the entry has.
    pub fn disables(&self) -> bool {
        let is_active = |entry| {
            self.resource_type
                .active
                .as_ref()
                .is_some_and(|active| active.read(entry, self.now))
        };
        !self.is_new() && is_active(&self.original) && !is_active(&self.entry)
    }

    pub fn enables(&self) -> bool {
        self.wish == Some(true)
            && self
                .resource_type
                .active
                .as_ref()
                .is_some_and(|active| !active.read(&self.original, self.now))
    }

    /// Whether Active Directory would be left with an account that has no password.
    pub fn lacks_password(&self) -> bool {
        let is_wanted =
            self.resource_type.password_method(&self.server) == Some(PasswordMethod::UnicodePwd);
        is_wanted
            && self.password.is_none()
            && (self.is_new() || self.open_account_number().is_some())
    }

    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }

    pub fn set_password(&mut self, password: SecretString) -> Result<(), Error> {
        let context = self.context(&self.entry);
        for computed in self
            .resource_type
            .computed
            .iter()
            .filter(|computed| computed.trigger == Trigger::Password)
        {
            let text = computed.render(&context)?.filter(|text| !text.is_empty());
            self.after_password
                .extend(text.map(|text| (computed.attribute.clone(), computed.stored(&text))));
        }
        self.note_password(password);
        Ok(())
    }

    /// Sets a password that nobody is told. Active Directory accepts the one before the last for
    /// another hour, so it gets two.
    pub fn scramble_password(&mut self, [interim, last]: [SecretString; 2]) {
        self.interim_password = Some(interim).filter(|_| !self.is_new() && !self.enables());
        self.note_password(last);
    }

    fn note_password(&mut self, password: SecretString) {
        if self.resource_type.password_method(&self.server).is_none() {
            return;
        }
        self.password = Some(password);
        // OpenLDAP lifts its lock with any new password, so the flag has to be there first.
        if let Some(active) = self
            .resource_type
            .active
            .as_ref()
            .filter(|active| !active.read(&self.entry, self.now))
        {
            active.write(&mut self.entry, false, self.now);
        }
    }

    /// The proof that a disabled entry cannot bind, which is due also when nothing changes.
    pub(super) fn disable_proof(&self) -> Option<Step> {
        let active = self
            .resource_type
            .active
            .as_ref()
            .filter(|active| active.needs_proof() && !active.read(&self.entry, self.now))?;
        let proof = Step::VerifyDisabled {
            dn: self.entry.dn.clone(),
            flag: active.attribute.clone(),
        };
        (self.wish == Some(false) || self.password.is_some()).then_some(proof)
    }

    /// The password as edits that join the entry's own, or as steps that follow all others.
    pub(super) fn password_parts(&self) -> (Edits, Vec<Step>) {
        let Some(password) = &self.password else {
            return Default::default();
        };
        let overwrite = |attribute: &AttributeName, value: Vec<u8>| {
            Edit::new(EditKind::Imposed, attribute, Vec::new(), vec![value])
        };
        let companions = self
            .after_password
            .iter()
            .map(|(attribute, value)| overwrite(attribute, value.clone()));
        if self.resource_type.password_method(&self.server) == Some(PasswordMethod::UnicodePwd) {
            let last: Edits = [unicode_password(password)]
                .into_iter()
                .chain(companions)
                .collect();
            return match &self.interim_password {
                Some(interim) => (
                    [unicode_password(interim)].into_iter().collect(),
                    Vec::from_iter(Step::modify(&self.entry.dn, last)),
                ),
                None => (last, Vec::new()),
            };
        }
        let locks = self
            .resource_type
            .active
            .iter()
            .flat_map(|active| active.locks_on(&self.entry));
        let restored =
            locks.map(|(attribute, value)| overwrite(attribute, value.clone().into_bytes()));
        let set = Step::SetPassword {
            dn: self.entry.dn.clone(),
            password: password.clone(),
        };
        (
            Edits::default(),
            [set]
                .into_iter()
                .chain(Step::modify(
                    &self.entry.dn,
                    companions.chain(restored).collect(),
                ))
                .collect(),
        )
    }

    /// The flags of an Active Directory account that is being enabled although it needs no password
    /// and has never had one.
    fn open_account_number(&self) -> Option<i64> {
        let active = self
            .resource_type
            .active
            .as_ref()
            .filter(|active| matches!(active.flag, Flag::Bits { .. }))?;
        let is_open = self.enables()
            && self.original.text(&ServerInfo::PASSWORD_LAST_SET) == Some("0")
            && active.number(&self.original)? & PASSWORD_NOT_REQUIRED != 0;
        active.number(&self.entry).filter(|_| is_open)
    }
}

fn unicode_password(password: &SecretString) -> Edit {
    let quoted = format!("\"{}\"", password.expose_secret())
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    Edit::new(
        EditKind::Secret,
        &UNICODE_PASSWORD,
        Vec::new(),
        vec![quoted],
    )
}
