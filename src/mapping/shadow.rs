//! Expires a POSIX account while it is disabled, so that PAM's account check refuses it.
//!
//! A login by SSH key never binds, so it does not meet the directory's own disable flag. nslcd reads
//! `shadowExpire` only from a `shadowAccount`, and SSSD takes 0 for "never". So an account gets that
//! class and the day 1, and a mark keeps what it had before.

use jiff::Timestamp;

use super::{Mark, Marks};
use crate::ldap::{AttributeName, Entry, Filter};

pub const CLASS: &str = "shadowAccount";
pub static EXPIRE: AttributeName = AttributeName::known("shadowExpire");
/// The other attributes for which an entry needs the class.
pub static PASSWORD_AGEING: [AttributeName; 6] = [
    AttributeName::known("shadowLastChange"),
    AttributeName::known("shadowMin"),
    AttributeName::known("shadowMax"),
    AttributeName::known("shadowWarning"),
    AttributeName::known("shadowInactive"),
    AttributeName::known("shadowFlag"),
];

const POSIX_CLASS: &str = "posixAccount";
const EXPIRED: &str = "1";
const SECONDS_PER_DAY: i64 = 86_400;

/// The parts of the mark's payload.
const NO_DAY: &str = "none";
const NO_CLASS: &str = ":no-class";

/// What an entry had before it was expired.
struct Earlier {
    day: Option<i64>,
    had_class: bool,
}

/// Whether the entry is a POSIX account that some Unix machine would let in today.
pub fn is_open(entry: &Entry, now: Timestamp) -> bool {
    let today = now.as_second() / SECONDS_PER_DAY;
    let has_expired = day_of(entry).is_some_and(|day| (1..today).contains(&day));
    has_class(entry, POSIX_CLASS) && !(has_expired && has_class(entry, CLASS))
}

/// Finds the POSIX accounts.
pub fn accounts() -> Filter {
    Filter::equal(&AttributeName::OBJECT_CLASS, POSIX_CLASS)
}

/// Expires the account, unless it has expired already or is no POSIX account.
pub fn expire(entry: &mut Entry, marks: &Marks, now: Timestamp) {
    if !is_open(entry, now) {
        return;
    }

    // An administrator may have set a new day since an earlier expiry, and that is the one to keep.
    let noted = Earlier::read(entry, marks);
    let earlier = Earlier {
        day: match &noted {
            Some(noted) if has_own_day(entry) => noted.day,
            _ => day_of(entry),
        },
        had_class: has_class(entry, CLASS) && noted.is_none_or(|noted| noted.had_class),
    };

    marks.set(entry, &Mark::Shadow, Some(&earlier.payload()));
    entry.set(&EXPIRE, vec![EXPIRED.into()]);
    add_class(entry);
}

/// Puts back what [`expire`] replaced. What someone else has written since stays.
pub fn restore(entry: &mut Entry, marks: &Marks) {
    let earlier = Earlier::read(entry, marks);
    marks.set(entry, &Mark::Shadow, None);
    let Some(earlier) = earlier else {
        return;
    };

    let has_new_day = !has_own_day(entry) && day_of(entry).is_some();
    if has_own_day(entry) {
        let day = earlier.day.map(|day| day.to_string().into_bytes());
        entry.set(&EXPIRE, Vec::from_iter(day));
    }
    if !earlier.had_class && !has_new_day && !has_password_ageing(entry) {
        let is_shadow = |class: &[u8]| class.eq_ignore_ascii_case(CLASS.as_bytes());
        entry.replace_values(&AttributeName::OBJECT_CLASS, is_shadow, []);
    }
}

/// Gives the class back to an entry whose expiry was set again value by value.
pub fn complete(entry: &mut Entry, marks: &Marks) {
    if has_own_day(entry) && marks.has(entry, &Mark::Shadow) {
        add_class(entry);
    }
}

/// Whether the entry has a value that nslcd would overlook without the class.
pub fn needs_class(entry: &Entry) -> bool {
    day_of(entry).is_some() || has_password_ageing(entry)
}

impl Earlier {
    fn read(entry: &Entry, marks: &Marks) -> Option<Self> {
        let payload = marks.get(entry, &Mark::Shadow)?;
        let (day, had_class) = match payload.strip_suffix(NO_CLASS) {
            Some(day) => (day, false),
            None => (payload, true),
        };
        let day = match day {
            NO_DAY => None,
            number => Some(number.parse().ok()?),
        };
        Some(Self { day, had_class })
    }

    fn payload(&self) -> String {
        let day = self.day.map_or(NO_DAY.to_owned(), |day| day.to_string());
        if self.had_class { day } else { day + NO_CLASS }
    }
}

fn day_of(entry: &Entry) -> Option<i64> {
    entry.text(&EXPIRE)?.parse().ok()
}

fn has_own_day(entry: &Entry) -> bool {
    entry.text(&EXPIRE) == Some(EXPIRED)
}

fn has_password_ageing(entry: &Entry) -> bool {
    let mut attributes = PASSWORD_AGEING.iter();
    attributes.any(|attribute| !entry.values(attribute).is_empty())
}

fn has_class(entry: &Entry, class: &str) -> bool {
    let mut classes = entry.texts(&AttributeName::OBJECT_CLASS);
    classes.any(|own| own.eq_ignore_ascii_case(class))
}

fn add_class(entry: &mut Entry) {
    if !has_class(entry, CLASS) {
        entry.append(AttributeName::OBJECT_CLASS, vec![CLASS.into()]);
    }
}
