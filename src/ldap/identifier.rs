//! The identifiers that directories give their entries.

use uuid::Uuid;

use super::{AttributeName, Bytes, Entry, Filter};

/// The attributes that hold an entry's permanent id, each in its own spelling. The first that an
/// entry has gives its id, and any of them finds it.
#[derive(Clone, Debug, Default)]
pub struct IdAttributes(pub Vec<AttributeName>);

impl IdAttributes {
    pub fn read(&self, entry: &Entry) -> Option<Uuid> {
        self.read_all(entry).next()
    }

    pub fn read_all(&self, entry: &Entry) -> impl Iterator<Item = Uuid> {
        self.0
            .iter()
            .filter_map(|name| decode_id(name, entry.values(name).first()?))
    }

    /// Gives an entry this id, as the server does for a new one.
    pub fn assign(&self, entry: &mut Entry, id: Uuid) {
        for name in &self.0 {
            entry.set(name, vec![encode_id(name, id)]);
        }
    }

    /// Finds the entry that has this id.
    pub fn filter(&self, id: Uuid) -> Filter {
        Filter::any(
            self.0
                .iter()
                .map(|name| Filter::equal(name, encode_id(name, id))),
        )
    }
}

/// Splits Active Directory's `<GUID=...>;<SID=...>;dn` into the GUID and the DN.
pub fn split_extended_dn(value: &[u8]) -> Option<(Uuid, &str)> {
    let text = str::from_utf8(value.strip_prefix(b"<GUID=")?).ok()?;
    let (guid, rest) = text.split_once(">;")?;

    // Only accounts and groups have a SID.
    let sid_and_dn = rest
        .strip_prefix("<SID=")
        .and_then(|sid| sid.split_once(">;"));
    let dn = sid_and_dn.map_or(rest, |(_, dn)| dn);
    Some((parse(guid)?, dn))
}

/// Reads an id in the one spelling that the gateway gives out, in either letter case.
pub fn parse(text: &str) -> Option<Uuid> {
    text.parse::<uuid::fmt::Hyphenated>().ok().map(Uuid::from)
}

/// The relative id that ends a binary SID (MS-DTYP 2.4.2.2).
pub fn rid(sid: &[u8]) -> Option<u32> {
    sid.last_chunk().copied().map(u32::from_le_bytes)
}

/// The SID with that relative id in the same domain.
pub fn sibling_sid(sid: &[u8], rid: u32) -> Option<Vec<u8>> {
    let (domain, _) = sid.split_last_chunk::<4>()?;
    Some([domain, &rid.to_le_bytes()].concat())
}

fn decode_id(attribute: &AttributeName, value: &[u8]) -> Option<Uuid> {
    if attribute.is("objectGUID") {
        return Uuid::from_slice_le(value).ok();
    }
    if let Ok(id) = Uuid::try_parse_ascii(value) {
        return Some(id);
    }

    // `nsUniqueId` has its hyphens in other places than a UUID.
    let digits: Vec<u8> = value.iter().copied().filter(|byte| *byte != b'-').collect();
    Uuid::try_parse_ascii(&digits).ok()
}

fn encode_id(attribute: &AttributeName, id: Uuid) -> Bytes {
    if attribute.is("objectGUID") {
        return id.to_bytes_le().to_vec();
    }
    if attribute.is("nsUniqueId") {
        let quarters: Vec<String> = id.as_bytes().chunks(4).map(hex::encode).collect();
        return quarters.join("-").into_bytes();
    }
    id.to_string().into_bytes()
}
