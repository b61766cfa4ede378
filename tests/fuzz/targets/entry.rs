//! A search result, written as a DN and lines of `attribute:value|value`. Decoding loses no value,
//! and whatever the entry holds renders as a resource that fits the schema.

use ldap3::asn1::{PL, StructureTag, TagClass};
use scim2ldap::directory::{Decoder, cookie};
use scim2ldap::ldap::Schema;
use scim2ldap::mapping::Selection;
use scim2ldap::scim::elements;
use scim2ldap::scim::normalize::{self, Skipped, is_primary};

use super::sample;

pub fn check(input: &[u8]) {
    assert!(cookie(input).is_none_or(|cookie| cookie.len() < input.len()));

    let Some((resource_type, rest)) = sample::choose(input) else {
        return;
    };

    let mut lines = rest.split(|byte| *byte == b'\n');
    let dn = octets(lines.next().unwrap());
    let (attributes, counts): (Vec<StructureTag>, Vec<usize>) = lines.map(attribute).unzip();
    let message = StructureTag {
        class: TagClass::Application,
        id: 4,
        ..sequence(vec![dn, sequence(attributes)])
    };

    let selection = Selection::new(resource_type, |_| true);
    let has_extended_dns = resource_type.ids.0.iter().any(|id| id.is("objectGUID"));
    let decoder = Decoder {
        requested: &selection.attributes,
        schema: &Schema::default(),
        has_extended_dns,
    };
    let Ok(decoded) = decoder.entry(message) else {
        return;
    };

    let entry = decoded.expect("an entry is no referral").entry;
    let by_name = entry
        .attributes
        .iter()
        .map(|(name, _)| entry.values(name).len());
    assert_eq!(by_name.sum::<usize>(), counts.iter().sum::<usize>());

    resource_type.label(&entry);
    let resource = selection.resource(
        &entry,
        resource_type.id_of(&entry).unwrap_or(sample::ID),
        sample::NOW,
    );
    for (name, value) in &resource {
        let elements = elements(Some(value));
        assert!(!value.is_null() && !elements.is_empty(), "{name} is empty");
        let primaries = elements.iter().filter(|element| is_primary(element));
        assert!(primaries.count() <= 1, "RFC 7643 2.4");
    }
    assert!(!resource.contains_key("password"));

    // A NUL that the directory holds is shown, though no client may send one.
    if rest.contains(&0) {
        return;
    }
    let mut skipped = Skipped::default();
    normalize::resource(&resource_type.scim, &resource.into(), &mut skipped).unwrap();
    assert_eq!(skipped, Skipped::default());
}

/// A line without a colon, and the value `!`, stand for BER of the wrong shape.
fn attribute(line: &[u8]) -> (StructureTag, usize) {
    let mut halves = line.splitn(2, |byte| *byte == b':');
    let (Some(name), Some(values)) = (halves.next(), halves.next()) else {
        return (sequence(vec![octets(line)]), 0);
    };

    let value = |value: &[u8]| {
        if value == b"!" {
            sequence(Vec::new())
        } else {
            octets(value)
        }
    };
    let values: Vec<StructureTag> = if values.is_empty() {
        Vec::new()
    } else {
        values.split(|byte| *byte == b'|').map(value).collect()
    };
    let count = values.len();
    (sequence(vec![octets(name), sequence(values)]), count)
}

fn octets(bytes: &[u8]) -> StructureTag {
    StructureTag {
        class: TagClass::Universal,
        id: 4,
        payload: PL::P(bytes.to_vec()),
    }
}

fn sequence(parts: Vec<StructureTag>) -> StructureTag {
    StructureTag {
        class: TagClass::Universal,
        id: 16,
        payload: PL::C(parts),
    }
}
