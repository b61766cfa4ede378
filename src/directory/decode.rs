//! Reads search results from their BER, since ldap3's own reader panics on what it does not expect.

use ldap3::asn1::{StructureTag, parse_tag};

use crate::ldap::{AttributeName, Bytes, Dn, Entry, Schema, identifier};

const SEARCH_RESULT_ENTRY: u64 = 4;

/// An entry of which Active Directory may have held some values back.
pub struct Partial {
    pub entry: Entry,
    /// Each attribute with more to come, and the position of its next value.
    pub unfinished: Vec<(AttributeName, usize)>,
}

pub struct Decoder<'a> {
    pub requested: &'a [AttributeName],
    pub schema: &'a Schema,
    pub has_extended_dns: bool,
}

impl Decoder<'_> {
    /// Referrals give `Ok(None)`.
    pub fn entry(&self, message: StructureTag) -> Result<Option<Partial>, String> {
        if message.id != SEARCH_RESULT_ENTRY {
            return Ok(None);
        }
        self.read(message)
            .map(Some)
            .ok_or_else(|| "it sent an entry that cannot be read".to_owned())
    }

    fn read(&self, message: StructureTag) -> Option<Partial> {
        let [dn, attributes] = pair(message)?;
        let dn = dn.expect_primitive()?;
        let dn = match identifier::split_extended_dn(&dn) {
            Some((_, plain)) => plain.parse().ok()?,
            None => Dn::from_bytes(&dn)?,
        };
        let attributes = attributes.expect_constructed()?;
        let entry = Entry {
            dn,
            attributes: Vec::with_capacity(attributes.len()),
            ..Entry::default()
        };
        let mut partial = Partial {
            entry,
            unfinished: Vec::new(),
        };
        for attribute in attributes {
            let [description, tagged] = pair(attribute)?;
            let tagged = tagged.expect_constructed()?;
            let mut values: Vec<Bytes> = Vec::with_capacity(tagged.len());
            for value in tagged {
                values.push(value.expect_primitive()?);
            }
            if self.has_extended_dns {
                values
                    .iter_mut()
                    .for_each(|value| take_guid(value, &mut partial.entry));
            }
            let (name, last) = self.name(description.expect_primitive()?)?;
            if let Some(last) = last {
                partial
                    .unfinished
                    .push((name.clone(), last.checked_add(1)?));
            }
            partial.entry.append(name, values);
        }
        Some(partial)
    }

    /// The attribute as it was asked for, and the position of its last value if more are to come.
    fn name(&self, description: Bytes) -> Option<(AttributeName, Option<usize>)> {
        if let Some(same) = self
            .requested
            .iter()
            .find(|requested| requested.as_str().as_bytes() == description)
        {
            return Some((same.clone(), None));
        }
        let (name, last) = split_range(String::from_utf8(description).ok()?)?;
        let name = AttributeName::try_from(name).ok()?;
        if self.requested.contains(&name) {
            return Some((name, last));
        }
        // A server answers with an attribute's first name, whichever of its names was asked for.
        let alias = self
            .requested
            .iter()
            .find(|requested| self.schema.are_aliases(&name, requested));
        Some((alias.cloned().unwrap_or(name), last))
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

fn take_guid(value: &mut Bytes, entry: &mut Entry) {
    if let Some((id, dn)) = identifier::split_extended_dn(value) {
        *value = dn.into();
        entry.linked_ids.insert(value.clone(), id);
    }
}

/// `member;range=0-1499` gives `member` and 1499. The last range ends in `*`.
fn split_range(description: String) -> Option<(String, Option<usize>)> {
    let range = description.rsplit_once(';').and_then(|(name, option)| {
        let (keyword, range) = option.split_once('=')?;
        keyword
            .eq_ignore_ascii_case("range")
            .then_some((name, range))
    });
    let Some((name, range)) = range else {
        return Some((description, None));
    };
    match range.split_once('-')? {
        (_, "*") => Some((name.to_owned(), None)),
        (_, last) => Some((name.to_owned(), Some(last.parse().ok()?))),
    }
}
