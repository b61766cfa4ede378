//! `active`, as the directory's disable flag.

use std::iter::once;

use jiff::Timestamp;

use super::{ValidityLimit, shadow};
use crate::ldap::{AttributeName, Bytes, Entry, Filter, Schema, time};

/// How the directory records that an account is disabled.
#[derive(Debug)]
pub struct Active {
    pub attribute: AttributeName,
    pub flag: DisableFlag,
    /// Values of other attributes that also mean disabled. Enabling removes them, and the gateway
    /// never sets them.
    pub locks: Vec<(AttributeName, String)>,
    /// Dates that an administrator has set. The gateway never changes them.
    pub limits: Vec<ValidityLimit>,
    /// Whether a disabled POSIX account also gets a `shadowExpire` in the past.
    pub expires_shadow: bool,
}

/// What the attribute of an [`Active`] holds.
#[derive(Debug)]
pub enum DisableFlag {
    /// Bits of a number whose other bits stay as they are. A new entry starts from `initial`.
    Bits { disabled: u32, initial: i64 },
    /// A fixed text. Enabling removes the attribute, unless there is a value for that too.
    Value {
        disabled: String,
        enabled: Option<String>,
    },
    /// A time, which means disabled once it has passed. Disabling writes the one given here.
    EndTime(String),
}

impl Active {
    /// The flag's attribute, followed by those of the locks, the limits and the expiry.
    pub fn attributes(&self) -> impl Iterator<Item = &AttributeName> {
        let locks = self.locks.iter().map(|(attribute, _)| attribute);
        let limits = self.limits.iter().map(|limit| &limit.attribute);
        let expiry = self.expires_shadow.then_some(&shadow::EXPIRE);
        once(&self.attribute)
            .chain(locks)
            .chain(limits)
            .chain(expiry)
    }

    /// Whether the account can sign in, as far as the entry shows.
    pub fn is_active(&self, entry: &Entry, now: Timestamp) -> bool {
        let stops_bind = |limit: &ValidityLimit| limit.stops_binds() && limit.excludes(entry, now);
        !self.is_disabled(entry, now) && !self.limits.iter().any(stops_bind)
    }

    /// Whether the entry has the flag or a lock.
    pub fn is_disabled(&self, entry: &Entry, now: Timestamp) -> bool {
        self.is_flagged(entry, now) || self.locks_on(entry).next().is_some()
    }

    /// Whether the flag has the very value that the gateway writes, where others are possible.
    pub fn has_own_flag(&self, entry: &Entry) -> bool {
        match &self.flag {
            DisableFlag::Value { disabled, .. } | DisableFlag::EndTime(disabled) => {
                has_text(entry, &self.attribute, disabled)
            }
            DisableFlag::Bits { .. } => false,
        }
    }

    /// The locks that the entry has.
    pub fn locks_on<'a>(
        &'a self,
        entry: &'a Entry,
    ) -> impl Iterator<Item = &'a (AttributeName, String)> {
        self.locks
            .iter()
            .filter(|(attribute, value)| has_text(entry, attribute, value))
    }

    /// Enables or disables the account. Disabling sets the flag even if the entry has a lock,
    /// because a password reset may lift that.
    pub fn write(&self, entry: &mut Entry, is_active: bool, now: Timestamp) {
        if is_active {
            for (attribute, value) in &self.locks {
                if has_text(entry, attribute, value) {
                    entry.set(attribute, Vec::new());
                }
            }
        }

        let is_new = entry.dn.is_root();
        let was_active = !self.is_flagged(entry, now);
        if is_new || was_active != is_active {
            let value = self.flag_value(entry, is_active).map(Bytes::from);
            entry.set(&self.attribute, Vec::from_iter(value));
        }
    }

    /// The number that holds the bits of a [`DisableFlag::Bits`].
    pub fn number(&self, entry: &Entry) -> Option<i64> {
        entry.text(&self.attribute)?.parse().ok()
    }

    /// Finds only entries that are inactive, though not all of them.
    pub fn surely_disabled(&self, schema: &Schema, now: Timestamp) -> Filter {
        match &self.flag {
            _ if schema.lacks(&self.attribute) => Filter::Never,
            // An end time that someone else wrote may have no effect.
            DisableFlag::EndTime(own) => Filter::equal(&self.attribute, own),
            _ => self.flag_filter(now),
        }
    }

    /// Finds every entry that is inactive, and perhaps more.
    pub fn possibly_disabled(&self, schema: &Schema, now: Timestamp) -> Filter {
        let mut tests = Vec::new();
        if !schema.lacks(&self.attribute) {
            tests.push(self.flag_filter(now));
        }
        for (attribute, value) in &self.locks {
            if !schema.lacks(attribute) {
                tests.push(Filter::equal(attribute, value));
            }
        }
        for limit in &self.limits {
            if limit.stops_binds() && !schema.lacks(&limit.attribute) {
                tests.push(limit.filter(now));
            }
        }
        Filter::any(tests)
    }

    /// Whether the flag is one of the ppolicy attributes, which do nothing without a policy.
    pub fn needs_verification(&self) -> bool {
        self.attribute.is("pwdEndTime") || self.attribute.is("pwdAccountLockedTime")
    }

    /// Whether the flag itself says disabled.
    pub fn is_flagged(&self, entry: &Entry, now: Timestamp) -> bool {
        match &self.flag {
            DisableFlag::Bits { disabled, .. } => {
                let bits = i64::from(*disabled);
                self.number(entry)
                    .is_some_and(|number| number & bits == bits)
            }
            DisableFlag::Value { disabled, .. } => has_text(entry, &self.attribute, disabled),
            DisableFlag::EndTime(_) => entry
                .texts(&self.attribute)
                .filter_map(time::parse)
                .any(|end| end <= now),
        }
    }

    /// What the flag's attribute has to hold. `None` removes the attribute.
    fn flag_value(&self, entry: &Entry, is_active: bool) -> Option<String> {
        match &self.flag {
            DisableFlag::Bits { disabled, initial } => {
                let old = self.number(entry).unwrap_or(*initial);
                let bits = i64::from(*disabled);
                let new = if is_active { old & !bits } else { old | bits };
                Some(new.to_string())
            }
            DisableFlag::Value { enabled, .. } if is_active => enabled.clone(),
            DisableFlag::EndTime(_) if is_active => None,
            DisableFlag::Value { disabled, .. } | DisableFlag::EndTime(disabled) => {
                Some(disabled.clone())
            }
        }
    }

    fn flag_filter(&self, now: Timestamp) -> Filter {
        match &self.flag {
            DisableFlag::Bits { disabled, .. } => {
                Filter::HasBits(self.attribute.clone(), *disabled)
            }
            DisableFlag::Value { disabled, .. } => Filter::equal(&self.attribute, disabled),
            DisableFlag::EndTime(_) => match time::format(now) {
                Some(now) => Filter::LessOrEqual(self.attribute.clone(), now.into_bytes()),
                None => Filter::Never,
            },
        }
    }
}

fn has_text(entry: &Entry, attribute: &AttributeName, text: &str) -> bool {
    entry
        .texts(attribute)
        .any(|stored| stored.eq_ignore_ascii_case(text))
}
