//! Reads search results from their BER, since ldap3's own reader panics on what it does not expect.

use ldap3::asn1::{StructureTag, parse_tag};

use crate::ldap::{AttributeName, Bytes, Dn, Entry, Schema, identifier};

const SEARCH_RESULT_ENTRY: u64 = 4;

/// An entry of which Active Directory may have held some values back.
pub struct PartialEntry {
    pub entry: Entry,
    /// Each attribute with more to come, and the position of its next value.
    pub unfinished: Vec<(AttributeName, usize)>,
}

impl PartialEntry {
    /// Adds the next range of values.
    pub fn absorb(&mut self, more: Self) {
        self.unfinished.extend(more.unfinished);
        self.entry.linked_ids.extend(more.entry.linked_ids);
        for (name, values) in more.entry.attributes {
            self.entry.append(name, values);
        }
    }
}

/// Reads the entries that one search returns.
pub struct Decoder<'a> {
    pub requested: &'a [AttributeName],
    pub schema: &'a Schema,
    /// Whether the search asked for each DN to come with its GUID.
    pub has_extended_dns: bool,
}

impl Decoder<'_> {
    /// Referrals give `Ok(None)`.
    pub fn entry(&self, message: StructureTag) -> Result<Option<PartialEntry>, String> {
        if message.id != SEARCH_RESULT_ENTRY {
            return Ok(None);
        }
        self.read(message)
            .map(Some)
            .ok_or_else(|| "it sent an entry that cannot be read".to_owned())
    }

    fn read(&self, message: StructureTag) -> Option<PartialEntry> {
        let [dn, attributes] = pair(message)?;
        let attributes = attributes.expect_constructed()?;
        let mut entry = Entry {
            dn: read_dn(dn)?,
            attributes: Vec::with_capacity(attributes.len()),
            ..Entry::default()
        };

        let mut unfinished = Vec::new();
        for attribute in attributes {
            let [description, values] = pair(attribute)?;
            let mut values = read_values(values)?;
            if self.has_extended_dns {
                for value in &mut values {
                    take_guid(value, &mut entry);
                }
            }

            let (name, last_position) = self.read_name(description.expect_primitive()?)?;
            if let Some(last_position) = last_position {
                unfinished.push((name.clone(), last_position.checked_add(1)?));
            }
            entry.append(name, values);
        }
        Some(PartialEntry { entry, unfinished })
    }

    /// Returns the attribute's name as it was asked for, and the position of its last value if
    /// more are to come.
    fn read_name(&self, description: Bytes) -> Option<(AttributeName, Option<usize>)> {
        // Most names come back as they were asked for, and need no parsing.
        let mut requested = self.requested.iter();
        if let Some(name) = requested.find(|name| name.as_str().as_bytes() == description) {
            return Some((name.clone(), None));
        }

        let (name, last_position) = split_range(String::from_utf8(description).ok()?)?;
        let name = AttributeName::try_from(name).ok()?;
        Some((self.as_requested(name), last_position))
    }

    /// A server answers with an attribute's first name, whichever of its names was asked for, and
    /// may add `;binary`. It also sends tagged values such as `sn;lang-ja`, which keep their name.
    fn as_requested(&self, name: AttributeName) -> AttributeName {
        if self.requested.contains(&name) {
            return name;
        }

        let is_same_attribute = |requested: &&AttributeName| {
            self.schema
                .is_same_attribute(name.attribute_type(), requested.attribute_type())
                && requested.has_same_tags(&name)
        };
        let requested = self.requested.iter().find(is_same_attribute);
        requested.cloned().unwrap_or(name)
    }
}

/// The cookie in the value of a paged results control (RFC 2696).
pub fn cookie(control_value: &[u8]) -> Option<Bytes> {
    let (_, sequence) = parse_tag(control_value).ok()?;
    let [_estimate, cookie] = pair(sequence)?;
    cookie.expect_primitive()
}

fn pair(sequence: StructureTag) -> Option<[StructureTag; 2]> {
    sequence.expect_constructed()?.try_into().ok()
}

fn read_dn(tag: StructureTag) -> Option<Dn> {
    let dn = tag.expect_primitive()?;
    match identifier::split_extended_dn(&dn) {
        Some((_, plain)) => plain.parse().ok(),
        None => Dn::from_bytes(&dn),
    }
}

fn read_values(set: StructureTag) -> Option<Vec<Bytes>> {
    let tags = set.expect_constructed()?;
    let mut values = Vec::with_capacity(tags.len());
    for tag in tags {
        values.push(tag.expect_primitive()?);
    }
    Some(values)
}

/// Turns a value that is an extended DN into a plain one, and keeps its GUID in the entry.
fn take_guid(value: &mut Bytes, entry: &mut Entry) {
    if let Some((id, dn)) = identifier::split_extended_dn(value) {
        *value = dn.into();
        entry.linked_ids.insert(value.clone(), id);
    }
}

/// `member;range=0-1499` gives `member` and 1499. The last range ends in `*`.
fn split_range(description: String) -> Option<(String, Option<usize>)> {
    let Some((name, option)) = description.rsplit_once(';') else {
        return Some((description, None));
    };
    let range = match option.split_once('=') {
        Some((keyword, range)) if keyword.eq_ignore_ascii_case("range") => range,
        _ => return Some((description, None)),
    };

    match range.split_once('-')? {
        (_, "*") => Some((name.to_owned(), None)),
        (_, last) => Some((name.to_owned(), Some(last.parse().ok()?))),
    }
}
