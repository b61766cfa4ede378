//! `active`, as the directory's disable flag.

use jiff::Timestamp;

use crate::ldap::{AttributeName, Entry, Filter, Schema, time};

#[derive(Debug)]
pub struct Active {
    pub attribute: AttributeName,
    pub flag: Flag,
    /// Values of other attributes that also mean disabled. Enabling removes them, and nothing sets them.
    pub locks: Vec<(AttributeName, String)>,
}

#[derive(Debug)]
pub enum Flag {
    /// Bits of a number whose other bits stay as they are. A new entry starts from `initial`.
    Bits { disabled: u32, initial: i64 },
    /// Enabling removes the attribute, unless there is a value for that too.
    Value {
        disabled: String,
        enabled: Option<String>,
    },
    /// Any time that has passed means disabled. Disabling writes this one.
    EndTime(String),
}

impl Active {
    pub fn attributes(&self) -> impl Iterator<Item = &AttributeName> {
        std::iter::once(&self.attribute).chain(self.locks.iter().map(|(attribute, _)| attribute))
    }

    pub fn read(&self, entry: &Entry, now: Timestamp) -> bool {
        !self.is_flagged(entry, now) && self.locks_on(entry).next().is_none()
    }

    pub fn locks_on<'a>(
        &'a self,
        entry: &'a Entry,
    ) -> impl Iterator<Item = &'a (AttributeName, String)> {
        self.locks.iter().filter(|(attribute, value)| {
            entry
                .texts(attribute)
                .any(|stored| stored.eq_ignore_ascii_case(value))
        })
    }

    /// Disabling sets the flag also beside a lock, which a password reset may lift.
    pub fn write(&self, entry: &mut Entry, is_active: bool, now: Timestamp) {
        if is_active {
            let locks: Vec<AttributeName> = self
                .locks_on(entry)
                .map(|(attribute, _)| attribute.clone())
                .collect();
            locks
                .iter()
                .for_each(|attribute| entry.set(attribute, Vec::new()));
        }
        let is_new = entry.dn.is_root();
        if self.is_flagged(entry, now) != is_active && !is_new {
            return;
        }
        let value = match (&self.flag, is_active) {
            (Flag::Bits { disabled, initial }, _) => {
                let (number, bits) = (self.number(entry).unwrap_or(*initial), i64::from(*disabled));
                Some(
                    if is_active {
                        number & !bits
                    } else {
                        number | bits
                    }
                    .to_string(),
                )
            }
            (Flag::Value { enabled, .. }, true) => enabled.clone(),
            (Flag::EndTime(_), true) => None,
            (Flag::Value { disabled, .. } | Flag::EndTime(disabled), false) => {
                Some(disabled.clone())
            }
        };
        entry.set(
            &self.attribute,
            value.map(String::into_bytes).into_iter().collect(),
        );
    }

    pub fn number(&self, entry: &Entry) -> Option<i64> {
        entry.text(&self.attribute)?.parse().ok()
    }

    /// Finds exactly the disabled entries.
    pub fn disabled(&self, schema: &Schema, now: Timestamp) -> Filter {
        let attribute = self.attribute.clone();
        let flagged = match &self.flag {
            Flag::Bits { disabled, .. } => Filter::HasBits(attribute, *disabled),
            Flag::Value { disabled, .. } => Filter::equal(&attribute, disabled),
            Flag::EndTime(_) => time::format(now).map_or(Filter::Never, |now| {
                Filter::LessOrEqual(attribute, now.into_bytes())
            }),
        };
        let locks = self
            .locks
            .iter()
            .map(|(attribute, value)| Filter::equal(attribute, value));
        // A test of an attribute that the server does not know fails even when negated.
        let tests = self.attributes().zip([flagged].into_iter().chain(locks));
        Filter::any(
            tests
                .filter(|(attribute, _)| !schema.lacks(attribute))
                .map(|(_, test)| test),
        )
    }

    /// Whether the flag is one of OpenLDAP's, which do nothing without a password policy.
    pub fn needs_proof(&self) -> bool {
        self.attribute.is("pwdEndTime") || self.attribute.is("pwdAccountLockedTime")
    }

    fn is_flagged(&self, entry: &Entry, now: Timestamp) -> bool {
        match &self.flag {
            Flag::Bits { disabled, .. } => self
                .number(entry)
                .is_some_and(|number| number & i64::from(*disabled) == i64::from(*disabled)),
            Flag::Value { disabled, .. } => entry
                .texts(&self.attribute)
                .any(|stored| stored.eq_ignore_ascii_case(disabled)),
            Flag::EndTime(_) => entry
                .texts(&self.attribute)
                .filter_map(time::parse)
                .any(|end| end <= now),
        }
    }
}
