//! Which writes to take back.

use jiff::civil::DateTime;
use jiff::{Span, SpanRelativeTo, Timestamp};

use crate::ldap::{Bytes, Dn, is_same_name};
use crate::service::audit::AuditRecord;

/// The attributes in which a person's name for an account can stand.
pub const NAME_ATTRIBUTES: [&str; 3] = ["uid", "sAMAccountName", "userPrincipalName"];
const USER_NAME_PREFIX: &[u8] = b"scim:userName:";

/// A write is selected if it meets every condition that is given.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub client: Option<String>,
    pub request_id: Option<String>,
    /// A login, `userName`, id or DN, present or past. It selects the writes to that entry, and its
    /// own memberships among the writes to groups.
    pub user: Option<String>,
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

impl Selection {
    /// Whether the line meets the conditions other than `user`, which takes the whole log to decide.
    pub(super) fn covers(&self, record: &AuditRecord) -> bool {
        self.client
            .as_ref()
            .is_none_or(|client| *client == record.client)
            && self
                .request_id
                .as_ref()
                .is_none_or(|id| *id == record.request_id)
            && self.since.is_none_or(|since| since <= record.time)
            && self.until.is_none_or(|until| record.time <= until)
    }

    /// Whether the line calls its subject by the name in `user`.
    pub(super) fn names_subject_of(&self, record: &AuditRecord) -> bool {
        let Some(user) = &self.user else { return false };
        let is_user = |name: &[u8]| is_same_name(name, user.as_bytes());
        let is_users_dn = |dn: &Dn| {
            is_user(&dn.to_bytes()) || dn.rdn().iter().any(|(_, name)| is_user(name.as_bytes()))
        };
        if record
            .name
            .as_ref()
            .is_some_and(|name| is_user(name.as_bytes()))
            || record
                .id
                .is_some_and(|id| is_user(id.to_string().as_bytes()))
            || record.dn.as_ref().is_some_and(is_users_dn)
        {
            return true;
        }

        let mut own = record.changes.iter().filter(|change| {
            record.dn.is_some()
                && (record.dn.as_ref() == Some(&change.dn) || record.dn == change.new_dn)
        });
        own.any(|change| {
            is_users_dn(&change.dn)
                || change.attributes.iter().any(|edit| {
                    let is_login = NAME_ATTRIBUTES.iter().any(|name| edit.attribute.is(name));
                    let is_name = |value: &Bytes| {
                        (is_login && is_user(value))
                            || value.strip_prefix(USER_NAME_PREFIX).is_some_and(is_user)
                    };
                    edit.before.iter().chain(&edit.after).any(is_name)
                })
        })
    }
}

/// Reads a time in the past: a span before `now` such as `2h`, or a date or time. One without an
/// offset is in UTC, as the audit log is.
pub fn parse_time(text: &str, now: Timestamp) -> Result<Timestamp, String> {
    let in_utc = || {
        let local: DateTime = text.parse().ok()?;
        format!("{local}Z").parse::<Timestamp>().ok()
    };
    let ago = || {
        let span: Span = text.parse().ok()?;
        now.checked_sub(
            span.abs()
                .to_duration(SpanRelativeTo::days_are_24_hours())
                .ok()?,
        )
        .ok()
    };
    let time = text.parse::<Timestamp>().ok().or_else(in_utc).or_else(ago);
    time.ok_or_else(|| {
        "write a span such as 30m, 2h or 7d, or a time such as 2026-03-02 or 2026-03-02T09:30:00Z"
            .to_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_a_span_or_a_date() {
        let now = "2026-03-02T12:00:00Z".parse().unwrap();
        for (text, expected) in [
            ("2h", "2026-03-02T10:00:00Z"),
            ("1d 30m ago", "2026-03-01T11:30:00Z"),
            ("2026-03-01", "2026-03-01T00:00:00Z"),
            ("2026-03-01 09:30", "2026-03-01T09:30:00Z"),
            ("2026-03-01T09:30:00+01:00", "2026-03-01T08:30:00Z"),
        ] {
            assert_eq!(parse_time(text, now).unwrap().to_string(), expected);
        }
        for wrong in ["", "2", "yesterday", "99999999d"] {
            assert!(parse_time(wrong, now).is_err(), "{wrong}");
        }
    }
}
