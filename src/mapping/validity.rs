//! Dates outside which an account cannot be used. An administrator sets them, and the gateway only
//! reads them.

use jiff::Timestamp;

use crate::ldap::{AttributeName, Entry, Filter, time};

/// The seconds from 1601, where Windows starts to count, to 1970.
const WINDOWS_EPOCH_OFFSET: i64 = 11_644_473_600;
const WINDOWS_TICKS_PER_SECOND: i64 = 10_000_000;
const SECONDS_PER_DAY: i64 = 86_400;

/// An attribute that holds the start or the end of an account's validity.
#[derive(Debug)]
pub struct ValidityLimit {
    pub attribute: AttributeName,
    pub is_end: bool,
}

/// How an attribute writes its time.
#[derive(PartialEq)]
enum Format {
    GeneralizedTime,
    /// Tenths of a microsecond since 1601. Zero means never.
    WindowsTicks,
    /// Days since 1970. A negative number means never.
    Days,
}

impl ValidityLimit {
    /// Whether the entry has not started yet, or has expired.
    pub fn excludes(&self, entry: &Entry, now: Timestamp) -> bool {
        let mut limits = entry
            .texts(&self.attribute)
            .filter_map(|text| self.second_of(text));
        limits.any(|limit| (limit <= now.as_second()) == self.is_end)
    }

    /// Whether the directory refuses a bind outside the limit. Only Unix machines read
    /// `shadowExpire`.
    pub fn stops_binds(&self) -> bool {
        self.format() != Format::Days
    }

    /// Finds at least the entries that the limit excludes.
    pub fn filter(&self, now: Timestamp) -> Filter {
        let attribute = self.attribute.clone();
        if self.format() != Format::WindowsTicks || !self.is_end {
            return Filter::Present(attribute);
        }

        // Every account has `accountExpires`, so its presence would narrow nothing.
        let ticks = (now.as_second() + 1 + WINDOWS_EPOCH_OFFSET) * WINDOWS_TICKS_PER_SECOND;
        Filter::GreaterOrEqual(attribute.clone(), b"1".to_vec()).and(Filter::LessOrEqual(
            attribute,
            ticks.to_string().into_bytes(),
        ))
    }

    fn format(&self) -> Format {
        if self.attribute.is("accountExpires") {
            Format::WindowsTicks
        } else if self.attribute.is("shadowExpire") {
            Format::Days
        } else {
            Format::GeneralizedTime
        }
    }

    fn second_of(&self, text: &str) -> Option<i64> {
        let number = text.parse::<i64>().ok();
        match self.format() {
            Format::GeneralizedTime => Some(time::parse(text)?.as_second()),
            Format::WindowsTicks => {
                let ticks = number.filter(|ticks| *ticks > 0)?;
                Some(ticks / WINDOWS_TICKS_PER_SECOND - WINDOWS_EPOCH_OFFSET)
            }
            Format::Days => Some(
                number
                    .filter(|days| *days >= 0)?
                    .saturating_mul(SECONDS_PER_DAY),
            ),
        }
    }
}
