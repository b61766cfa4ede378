//! A directory entry as text. Names have no case, and values are sorted so that entries compare.

use std::collections::BTreeMap;

use ldap3::{ResultEntry, SearchEntry};
use uuid::Uuid;

/// An entry's DN and attributes, as the administrator reads them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub dn: String,
    attributes: BTreeMap<String, Vec<String>>,
}

impl Entry {
    /// The attribute's only value. Panics if there are several, so that a stray one cannot hide.
    #[track_caller]
    pub fn one(&self, attribute: &str) -> Option<&str> {
        let values = self.all(attribute);
        assert!(
            values.len() <= 1,
            "{attribute} of {} has several values: {values:?}",
            self.dn
        );
        values.first().copied()
    }

    pub fn all(&self, attribute: &str) -> Vec<&str> {
        let values = self.attributes.get(&attribute.to_lowercase());
        values.into_iter().flatten().map(String::as_str).collect()
    }

    /// The SCIM `id`.
    pub fn id(&self) -> &str {
        let id = self.one("objectGUID").or(self.one("entryUUID"));
        id.unwrap_or_else(|| panic!("{} has no id", self.dn))
    }
}

impl From<ResultEntry> for Entry {
    fn from(entry: ResultEntry) -> Self {
        let SearchEntry {
            dn,
            attrs,
            bin_attrs,
        } = SearchEntry::construct(entry);

        // ldap3 calls a value text whenever it happens to be UTF-8, which a GUID can be.
        let text_attrs = attrs
            .into_iter()
            .map(|(name, values)| (name, values.into_iter().map(String::into_bytes).collect()));
        let mut attributes = BTreeMap::new();
        for (name, values) in text_attrs.chain(bin_attrs) {
            let name = name.to_lowercase();
            let mut values: Vec<_> = values
                .into_iter()
                .map(|value| to_text(&name, value))
                .collect();
            values.sort();
            attributes.insert(name, values);
        }

        Self { dn, attributes }
    }
}

fn to_text(name: &str, value: Vec<u8>) -> String {
    match name {
        "objectguid" => Uuid::from_slice_le(&value).unwrap().to_string(),
        "objectsid" => hex::encode(value),
        _ => String::from_utf8(value).unwrap_or_else(|error| hex::encode(error.as_bytes())),
    }
}
