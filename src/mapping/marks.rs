//! The gateway's notes on an entry. They are stored in users' directories, so their spelling is
//! fixed for good. docs/mappings.md lists them.

use aws_lc_rs::digest::{SHA256, digest};

use crate::ldap::{AttributeName, Bytes, Entry, Filter};

/// The attribute that holds a type's marks, if it has one.
#[derive(Clone, Debug, Default)]
pub struct Marks(pub Option<AttributeName>);

#[derive(Clone, Copy, Debug)]
pub enum Mark<'a> {
    Retired,
    /// A create or a revival has not finished.
    Pending,
    /// The client really sent the text that is also this attribute's placeholder.
    Literal(&'a AttributeName),
    /// Followed by the fingerprint of the placeholder that a template gave this attribute.
    Filled(&'a AttributeName),
    /// Followed by which element of this list is primary, where that is not the default.
    Primary(&'a str),
    /// Followed by the types in this list that the client said are not primary, with commas between.
    Secondary(&'a str),
    /// Followed by a count that lets only one of two conditional writes through.
    Revision,
    /// Followed by a name that other entries may still know this one by.
    Was,
    /// Followed by the container that a disabled entry goes back to.
    Home,
}

impl Marks {
    /// No line may store values that start with one of these in the marks' attribute.
    pub const RESERVED: [&str; 9] = [
        "scim:retired",
        "scim:pending",
        "scim:literal:",
        "scim:filled:",
        "scim:primary:",
        "scim:secondary:",
        "scim:revision:",
        "scim:was:",
        "scim:home:",
    ];

    pub fn has(&self, entry: &Entry, mark: &Mark<'_>) -> bool {
        self.all(entry, mark).next().is_some()
    }

    /// What follows the mark. Two gateways can each add one at once, and then every replica picks the same.
    pub fn get<'e>(&self, entry: &'e Entry, mark: &Mark<'_>) -> Option<&'e str> {
        self.all(entry, mark).max()
    }

    pub fn all<'e, 'm>(
        &self,
        entry: &'e Entry,
        mark: &Mark<'m>,
    ) -> impl Iterator<Item = &'e str> + use<'e, 'm> {
        let (values, mark) = (
            self.0
                .as_ref()
                .map_or(&[][..], |attribute| entry.values(attribute)),
            *mark,
        );
        values.iter().filter_map(move |value| mark.rest_of(value))
    }

    /// Replaces the mark. `rest` is what follows it, and `None` removes it.
    pub fn set(&self, entry: &mut Entry, mark: &Mark<'_>, rest: Option<&str>) {
        if let Some(attribute) = self.0.as_ref().filter(|_| !self.all(entry, mark).eq(rest)) {
            entry.exchange(
                attribute,
                |value| mark.rest_of(value).is_some(),
                rest.map(|rest| mark.value(rest)),
            );
        }
    }

    pub fn flag(&self, entry: &mut Entry, mark: &Mark<'_>, is_set: bool) {
        self.set(entry, mark, is_set.then_some(""));
    }

    /// Finds the entries with a mark that nothing follows.
    pub fn filter(&self, mark: &Mark<'_>) -> Filter {
        self.0.as_ref().map_or(Filter::Never, |attribute| {
            Filter::equal(attribute, mark.value(""))
        })
    }

    pub fn is_hidden(&self, entry: &Entry) -> bool {
        self.has(entry, &Mark::Retired) || self.has(entry, &Mark::Pending)
    }

    /// Lets a mark point at a value without repeating it.
    pub fn fingerprint(value: &[u8]) -> String {
        hex::encode(
            digest(&SHA256, value)
                .as_ref()
                .iter()
                .take(4)
                .copied()
                .collect::<Bytes>(),
        )
    }
}

impl Mark<'_> {
    pub fn value(&self, rest: &str) -> Bytes {
        let [resource_type, subject, end] = self.stem();
        [resource_type, subject, end, rest].concat().into_bytes()
    }

    /// What follows this mark in the value. Without case, as the directory's own filter compares them.
    fn rest_of<'v>(&self, value: &'v [u8]) -> Option<&'v str> {
        let rest = self.stem().iter().try_fold(value, |rest, piece| {
            let (start, rest) = rest.split_at_checked(piece.len())?;
            start.eq_ignore_ascii_case(piece.as_bytes()).then_some(rest)
        })?;
        let takes_none = matches!(self, Self::Retired | Self::Pending | Self::Literal(_));
        str::from_utf8(rest)
            .ok()
            .filter(|rest| rest.is_empty() || !takes_none)
    }

    fn stem(&self) -> [&str; 3] {
        match self {
            Self::Retired => ["scim:retired", "", ""],
            Self::Pending => ["scim:pending", "", ""],
            Self::Literal(attribute) => ["scim:literal:", attribute.as_str(), ""],
            Self::Filled(attribute) => ["scim:filled:", attribute.as_str(), ":"],
            Self::Primary(list) => ["scim:primary:", list, ":"],
            Self::Secondary(list) => ["scim:secondary:", list, ":"],
            Self::Revision => ["scim:revision:", "", ""],
            Self::Was => ["scim:was:", "", ""],
            Self::Home => ["scim:home:", "", ""],
        }
    }
}
