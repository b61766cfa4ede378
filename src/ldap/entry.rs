//! An entry as a search returned it.

use std::collections::HashMap;

use uuid::Uuid;

use super::{AttributeName, Bytes, Dn, is_same_name};

/// An entry's DN, and the values of the attributes that were asked for.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub dn: Dn,
    pub attributes: Vec<(AttributeName, Vec<Bytes>)>,
    /// The GUIDs that Active Directory sent beside values that are DNs.
    pub linked_ids: HashMap<Bytes, Uuid>,
}

impl Entry {
    pub fn values(&self, name: &AttributeName) -> &[Bytes] {
        let found = self.attributes.iter().find(|(own, _)| own == name);
        found.map_or(&[], |(_, values)| values)
    }

    /// The values that are UTF-8.
    pub fn texts<'e>(&'e self, name: &AttributeName) -> impl Iterator<Item = &'e str> + use<'e> {
        self.values(name)
            .iter()
            .filter_map(|value| str::from_utf8(value).ok())
    }

    pub fn text(&self, name: &AttributeName) -> Option<&str> {
        self.texts(name).next()
    }

    /// The value of this attribute that names the entry, if one does.
    pub fn naming_value(&self, name: &AttributeName) -> Option<&Bytes> {
        let (_, named) = self.dn.rdn().iter().find(|(own, _)| own == name)?;
        self.values(name)
            .iter()
            .find(|value| is_same_name(value, named.as_bytes()))
    }

    /// Replaces an attribute's values. An empty list removes the attribute.
    pub fn set(&mut self, name: &AttributeName, values: Vec<Bytes>) {
        self.attributes.retain(|(own, _)| own != name);
        if !values.is_empty() {
            self.attributes.push((name.clone(), values));
        }
    }

    /// Drops the values that `is_dropped` picks, and adds others.
    pub fn replace_values(
        &mut self,
        name: &AttributeName,
        is_dropped: impl Fn(&[u8]) -> bool,
        added: impl IntoIterator<Item = Bytes>,
    ) {
        let kept = self
            .values(name)
            .iter()
            .filter(|value| !is_dropped(value))
            .cloned();
        self.set(name, kept.chain(added).collect());
    }

    pub fn append(&mut self, name: AttributeName, values: Vec<Bytes>) {
        match self.attributes.iter_mut().find(|(own, _)| *own == name) {
            Some((_, present)) => present.extend(values),
            None => self.attributes.push((name, values)),
        }
    }
}
