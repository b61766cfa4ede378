//! The entries of Active Directory's schema partition (MS-ADTS 3.1.1.2), which hold the limits and
//! indexes that its subschema omits.

use uuid::Uuid;

use super::attribute_type::AttributeType;
use super::object_class::ObjectClass;
use crate::ldap::{AttributeName, Entry, Filter};

/// The name by which LDAP knows an attribute or a class.
pub const NAME: AttributeName = AttributeName::known("lDAPDisplayName");

const GUID: AttributeName = AttributeName::known("schemaIDGUID");
const IS_SINGLE_VALUED: AttributeName = AttributeName::known("isSingleValued");
const SYSTEM_ONLY: AttributeName = AttributeName::known("systemOnly");
const SYSTEM_FLAGS: AttributeName = AttributeName::known("systemFlags");
const RANGE_UPPER: AttributeName = AttributeName::known("rangeUpper");
const SEARCH_FLAGS: AttributeName = AttributeName::known("searchFlags");
const LINK_ID: AttributeName = AttributeName::known("linkID");

const INCLUDES: &[&str] = &["subClassOf", "auxiliaryClass", "systemAuxiliaryClass"];
const REQUIRED: &[&str] = &["mustContain", "systemMustContain"];
const OPTIONAL: &[&str] = &["mayContain", "systemMayContain"];

/// A bit of `systemFlags`.
const IS_CONSTRUCTED: i64 = 4;
/// A bit of `searchFlags`.
const IS_INDEXED: i64 = 1;

/// What [`attribute_type`] reads of an `attributeSchema` entry.
pub fn attribute_type_properties() -> Vec<AttributeName> {
    vec![
        IS_SINGLE_VALUED,
        SYSTEM_ONLY,
        SYSTEM_FLAGS,
        RANGE_UPPER,
        SEARCH_FLAGS,
        LINK_ID,
        NAME,
        GUID,
    ]
}

/// Finds the definitions of the Unicode text attributes whose length is limited.
pub fn limited_text_attributes() -> Filter {
    let is_text = Filter::equal(&AttributeName::known("attributeSyntax"), "2.5.5.12");
    is_text.and(Filter::Present(RANGE_UPPER))
}

/// What [`attribute_type`] needs for an attribute's limits alone.
pub const LIMIT_PROPERTIES: [AttributeName; 3] = [NAME, RANGE_UPPER, IS_SINGLE_VALUED];

/// What [`object_class`] reads of a `classSchema` entry.
pub fn object_class_properties() -> Vec<AttributeName> {
    let lists = [INCLUDES, REQUIRED, OPTIONAL].concat();
    lists
        .into_iter()
        .map(AttributeName::known)
        .chain([NAME, GUID])
        .collect()
}

pub fn attribute_type(entry: &Entry) -> AttributeType {
    let number = |name: &AttributeName| entry.text(name)?.parse::<i64>().ok();
    let has_flag =
        |name: &AttributeName, flag: i64| number(name).is_some_and(|flags| flags & flag != 0);
    let is_true = |name: &AttributeName| entry.text(name) == Some("TRUE");

    let link_id = number(&LINK_ID);
    let is_back_link = link_id.is_some_and(|id| id % 2 == 1);
    let is_constructed = has_flag(&SYSTEM_FLAGS, IS_CONSTRUCTED);

    AttributeType {
        names: entry.texts(&NAME).map(str::to_owned).collect(),
        is_single_valued: is_true(&IS_SINGLE_VALUED),
        is_operational: is_constructed,
        is_read_only: is_true(&SYSTEM_ONLY) || is_constructed || is_back_link,
        max_length: entry.text(&RANGE_UPPER).and_then(|text| text.parse().ok()),
        is_indexed: Some(link_id.is_some() || has_flag(&SEARCH_FLAGS, IS_INDEXED)),
        guid: guid(entry),
        ..AttributeType::default()
    }
}

pub fn object_class(entry: &Entry) -> ObjectClass {
    let values = |properties: &[&'static str]| {
        properties
            .iter()
            .flat_map(|name| entry.texts(&AttributeName::known(name)))
            .map(str::to_owned)
            .collect()
    };

    ObjectClass {
        names: entry.texts(&NAME).map(str::to_owned).collect(),
        includes: values(INCLUDES),
        required: values(REQUIRED),
        optional: values(OPTIONAL),
        guid: guid(entry),
    }
}

fn guid(entry: &Entry) -> Option<Uuid> {
    Uuid::from_slice_le(entry.values(&GUID).first()?).ok()
}
