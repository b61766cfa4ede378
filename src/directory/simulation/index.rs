//! Finds the few entries that a filter can match, so that a long preview takes linear time.

use std::collections::{HashMap, HashSet};

use crate::ldap::{AttributeName, Bytes, Dn, Filter, fold_name};

/// Servers match these by rules of their own, or compute them only when asked.
const UNINDEXED: [&str; 3] = ["objectClass", "objectCategory", "memberOf"];

/// The entries that hold each value, for some attributes.
#[derive(Default)]
pub struct ValueIndex(HashMap<AttributeName, Holders>);

/// The entries that hold the values of one attribute.
#[derive(Default)]
pub struct Holders {
    by_key: HashMap<Bytes, Vec<Dn>>,
    /// Entries whose values could not all be read. They may hold any value.
    pub unknown: Vec<Dn>,
}

impl ValueIndex {
    /// The attributes whose index would help with this filter, and is missing.
    pub fn missing_for(&self, filter: &Filter) -> Vec<AttributeName> {
        match filter {
            Filter::And(filters) | Filter::Or(filters) => filters
                .iter()
                .flat_map(|filter| self.missing_for(filter))
                .collect(),
            Filter::Equal(name, _)
                if !self.0.contains_key(name) && !UNINDEXED.iter().any(|other| name.is(other)) =>
            {
                vec![name.clone()]
            }
            _ => Vec::new(),
        }
    }

    pub fn insert(&mut self, attribute: AttributeName, holders: Holders) {
        self.0.insert(attribute, holders);
    }

    /// The holders of an attribute, if it is indexed.
    pub fn holders_mut(&mut self, attribute: &AttributeName) -> Option<&mut Holders> {
        match attribute.as_str().split_once(';') {
            Some((without_options, _)) => self
                .0
                .get_mut(&without_options.parse::<AttributeName>().ok()?),
            None => self.0.get_mut(attribute),
        }
    }

    /// Every entry that matches, and perhaps more. `None` means that any entry may.
    pub fn candidates(&self, filter: &Filter) -> Option<HashSet<&Dn>> {
        match filter {
            Filter::Never => Some(HashSet::new()),
            Filter::Equal(name, value) => {
                let holders = self.0.get(name)?;
                let known = holders.by_key.get(&key(value)).into_iter().flatten();
                Some(known.chain(&holders.unknown).collect())
            }
            Filter::And(filters) => filters
                .iter()
                .filter_map(|filter| self.candidates(filter))
                .min_by_key(HashSet::len),
            Filter::Or(filters) => {
                let mut all = HashSet::new();
                for filter in filters {
                    all.extend(self.candidates(filter)?);
                }
                Some(all)
            }
            _ => None,
        }
    }
}

impl Holders {
    /// Notes that the entry holds these values. Nothing is ever removed, since a candidate too many
    /// does no harm.
    pub fn add(&mut self, dn: &Dn, values: &[Bytes]) {
        for value in values {
            self.by_key.entry(key(value)).or_default().push(dn.clone());
        }
    }
}

/// One key for all the values that some server takes for equal: by case, accents, spacing,
/// punctuation or the escaping of a DN.
fn key(value: &[u8]) -> Bytes {
    let Ok(text) = str::from_utf8(value) else {
        return value.to_vec();
    };
    let unescaped = if text.contains('\\') {
        Dn::from_bytes(value).map(|dn| dn.to_string())
    } else {
        None
    };

    let text = unescaped.as_deref().unwrap_or(text);
    let ascii = deunicode::deunicode(&fold_name(text)).to_ascii_lowercase();
    ascii.bytes().filter(u8::is_ascii_alphanumeric).collect()
}
