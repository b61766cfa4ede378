//! The gateway's notes on an entry. They are stored in users' directories, so their spelling is
//! fixed for good. docs/mappings.md lists them.

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;

use crate::ldap::{AttributeName, Bytes, Entry, Filter, time};

const FINGERPRINT_BYTES: usize = 4;

/// The attribute that holds a resource type's marks, if it has one.
#[derive(Clone, Debug, Default)]
pub struct Marks(pub Option<AttributeName>);

/// One kind of note. It is stored as a fixed prefix, which for some kinds a payload follows.
#[derive(Clone, Copy, Debug)]
pub enum Mark<'a> {
    /// A client has deleted the resource, and the entry is kept.
    Retired,
    /// The payload is the time of the retirement.
    RetiredAt,
    /// The payload is the time at which a purge claimed the entry.
    Purging,
    /// A create or a revival has not finished.
    Pending,
    /// The client really sent the text that is also this attribute's placeholder.
    Literal(&'a AttributeName),
    /// The payload is the fingerprint of the placeholder that a template gave this attribute.
    Filled(&'a AttributeName),
    /// The payload says which element of this list is primary, where that is not the default.
    Primary(&'a str),
    /// The payload lists the types in this list that the client said are not primary, with commas
    /// between them.
    Secondary(&'a str),
    /// The payload is a count that lets only one of two competing writes through.
    Revision,
    /// The payload is a name that other entries may still know this one by.
    FormerName,
    /// The payload is the container that a disabled entry goes back to.
    Home,
    /// The payload is a signature, which shows that a gateway wrote a [`Mark::FormerName`].
    Seal,
    /// The payload is the end time that an administrator had set, and that a disable has replaced.
    Until,
    /// The payload is the `shadowExpire` that a disable has replaced, and whether it added the class.
    Shadow,
    /// The gateway itself has disabled the account.
    Disabled,
    /// The account belongs to an identity. The payload says whether it was created or adopted.
    Claimed,
    /// The payload lists the fingerprints of the client's own values of this attribute, with commas
    /// between them. The other values are aliases.
    Shown(&'a AttributeName),
    /// The payload is a piece of what a client sent for this SCIM attribute, where the directory
    /// holds something else.
    Sent(&'a str),
    /// Stands for the [`Mark::Sent`] of every attribute.
    AnySent,
    /// The payload is the fingerprint of a value that the gateway put into this overflow attribute.
    Overflow(&'a AttributeName),
    /// The payload is a random value that the account's one-time links are signed with.
    Invited,
    /// The account gets a link when it is first enabled. The payload is a signature of its password's
    /// stamp, which shows that nobody has set one since it was created.
    InvitationDue,
    /// Someone has chosen the account's password by a link.
    InvitationUsed,
}

impl Marks {
    /// No line of a mapping may store values that start with one of these in the marks' attribute.
    pub const RESERVED: [&str; 19] = [
        "scim:retired",
        "scim:pending",
        "scim:literal:",
        "scim:filled:",
        "scim:primary:",
        "scim:secondary:",
        "scim:revision:",
        "scim:was:",
        "scim:home:",
        "scim:seal:",
        "scim:until:",
        "scim:shadow:",
        "scim:purging:",
        "scim:disabled",
        "scim:claimed:",
        "scim:shown:",
        "scim:sent:",
        "scim:overflow:",
        Self::INVITATIONS,
    ];

    /// How every mark about one-time links starts.
    pub const INVITATIONS: &str = "scim:invitation:";

    pub fn has(&self, entry: &Entry, mark: &Mark<'_>) -> bool {
        self.all(entry, mark).next().is_some()
    }

    /// The mark's payload. Two gateways can each add one at once, and taking the greatest makes
    /// every reader pick the same.
    pub fn get<'e>(&self, entry: &'e Entry, mark: &Mark<'_>) -> Option<&'e str> {
        self.all(entry, mark).max()
    }

    /// The payload of every mark of this kind on the entry.
    pub fn all<'e, 'm>(
        &self,
        entry: &'e Entry,
        mark: &Mark<'m>,
    ) -> impl Iterator<Item = &'e str> + use<'e, 'm> {
        let values = match &self.0 {
            Some(attribute) => entry.values(attribute),
            None => &[],
        };
        let mark = *mark;
        values.iter().filter_map(move |value| mark.payload(value))
    }

    /// Replaces the marks of this kind by one with this payload. `None` removes them.
    pub fn set(&self, entry: &mut Entry, mark: &Mark<'_>, payload: Option<&str>) {
        let Some(attribute) = &self.0 else {
            return;
        };
        if self.all(entry, mark).eq(payload) {
            return;
        }

        let is_same_kind = |value: &[u8]| mark.payload(value).is_some();
        let new = payload.map(|payload| mark.value(payload));
        entry.replace_values(attribute, is_same_kind, new);
    }

    /// Replaces the marks of this kind by one for each payload.
    pub fn set_all(&self, entry: &mut Entry, mark: &Mark<'_>, payloads: &[String]) {
        if let Some(attribute) = &self.0 {
            let new = payloads.iter().map(|payload| mark.value(payload));
            entry.replace_values(attribute, |value| mark.payload(value).is_some(), new);
        }
    }

    /// The marks of this kind, as the entry stores them.
    pub fn values(&self, entry: &Entry, mark: &Mark<'_>) -> Vec<Bytes> {
        let stored = self.0.iter().flat_map(|attribute| entry.values(attribute));
        stored
            .filter(|value| mark.payload(value).is_some())
            .cloned()
            .collect()
    }

    /// Removes the one mark of this kind that has this payload.
    pub fn remove(&self, entry: &mut Entry, mark: &Mark<'_>, payload: &str) {
        if let Some(attribute) = &self.0 {
            entry.replace_values(attribute, |value| mark.payload(value) == Some(payload), []);
        }
    }

    /// Sets or removes a mark that has no payload.
    pub fn flag(&self, entry: &mut Entry, mark: &Mark<'_>, is_set: bool) {
        self.set(entry, mark, is_set.then_some(""));
    }

    /// The latest time that a mark of this kind holds.
    pub fn time(&self, entry: &Entry, mark: &Mark<'_>) -> Option<Timestamp> {
        self.all(entry, mark).filter_map(time::parse).max()
    }

    /// Sets a mark whose payload is a time, in whole seconds.
    pub fn set_time(&self, entry: &mut Entry, mark: &Mark<'_>, time: Timestamp) {
        let payload = time.strftime("%Y%m%d%H%M%SZ").to_string();
        self.set(entry, mark, Some(&payload));
    }

    /// Finds the entries with a mark that has no payload.
    pub fn filter(&self, mark: &Mark<'_>) -> Filter {
        match &self.0 {
            Some(attribute) => Filter::equal(attribute, mark.value("")),
            None => Filter::Never,
        }
    }

    /// Whether clients must not see the entry.
    pub fn is_hidden(&self, entry: &Entry) -> bool {
        self.has(entry, &Mark::Retired) || self.has(entry, &Mark::Pending)
    }

    /// Whether a value of the marks' attribute is a mark of any kind.
    pub fn is_mark(value: &[u8]) -> bool {
        Self::RESERVED.iter().any(|prefix| {
            let start = value.get(..prefix.len());
            start.is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
        })
    }

    /// A short hash, which lets a mark point at a value without repeating it.
    pub fn fingerprint(value: &[u8]) -> String {
        let mut hash = digest(&SHA256, value).as_ref().to_vec();
        hash.truncate(FINGERPRINT_BYTES);
        hex::encode(hash)
    }
}

impl Mark<'_> {
    /// The payloads of [`Mark::Claimed`].
    pub const CREATED: &'static str = "created";
    pub const ADOPTED: &'static str = "adopted";

    /// The mark as the directory stores it.
    pub fn value(&self, payload: &str) -> Bytes {
        let [kind, subject, separator] = self.prefix_parts();
        [kind, subject, separator, payload].concat().into_bytes()
    }

    /// The payload, if the value is a mark of this kind. The prefix is compared without case, as
    /// the directory's own filter compares it.
    fn payload<'v>(&self, value: &'v [u8]) -> Option<&'v str> {
        let mut rest = value;
        for part in self.prefix_parts() {
            let (start, after) = rest.split_at_checked(part.len())?;
            if !start.eq_ignore_ascii_case(part.as_bytes()) {
                return None;
            }
            rest = after;
        }

        let takes_payload = !matches!(
            self,
            Self::Retired
                | Self::Pending
                | Self::Disabled
                | Self::Literal(_)
                | Self::InvitationUsed
        );
        if !takes_payload && !rest.is_empty() {
            return None;
        }
        str::from_utf8(rest).ok()
    }

    /// The prefix in three parts, so that reading a mark allocates nothing.
    fn prefix_parts(&self) -> [&str; 3] {
        match self {
            Self::Retired => ["scim:retired", "", ""],
            Self::RetiredAt => ["scim:retired:", "", ""],
            Self::Purging => ["scim:purging:", "", ""],
            Self::Shadow => ["scim:shadow:", "", ""],
            Self::Pending => ["scim:pending", "", ""],
            Self::Literal(attribute) => ["scim:literal:", attribute.as_str(), ""],
            Self::Filled(attribute) => ["scim:filled:", attribute.as_str(), ":"],
            Self::Primary(list) => ["scim:primary:", list, ":"],
            Self::Secondary(list) => ["scim:secondary:", list, ":"],
            Self::Revision => ["scim:revision:", "", ""],
            Self::FormerName => ["scim:was:", "", ""],
            Self::Home => ["scim:home:", "", ""],
            Self::Seal => ["scim:seal:", "", ""],
            Self::Until => ["scim:until:", "", ""],
            Self::Disabled => ["scim:disabled", "", ""],
            Self::Claimed => ["scim:claimed:", "", ""],
            Self::Shown(attribute) => ["scim:shown:", attribute.as_str(), ":"],
            Self::Sent(subject) => ["scim:sent:", subject, ":"],
            Self::AnySent => ["scim:sent:", "", ""],
            Self::Overflow(attribute) => ["scim:overflow:", attribute.as_str(), ":"],
            Self::Invited => [Marks::INVITATIONS, "open", ":"],
            Self::InvitationDue => [Marks::INVITATIONS, "due", ":"],
            Self::InvitationUsed => [Marks::INVITATIONS, "used", ""],
        }
    }
}
