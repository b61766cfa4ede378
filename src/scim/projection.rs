//! `attributes` and `excludedAttributes` (RFC 7644 3.4.2.5).

use super::{AttributeKey, Json, Object, ResourceType};

/// Which parts of a resource a reply holds.
#[derive(Debug)]
pub struct Projection<'s> {
    /// Key paths. `None` asks for everything.
    only: Option<Vec<Vec<&'s str>>>,
    without: Vec<Vec<&'s str>>,
}

impl<'s> Projection<'s> {
    /// Names that the resource type lacks select nothing.
    pub fn new(resource_type: &'s ResourceType, only: &[String], without: &[String]) -> Self {
        const ALWAYS: [&str; 2] = ["schemas", "id"];
        let resolve = |names: &[String]| -> Vec<Vec<&'s str>> {
            let paths = names.iter().filter_map(|name| resource_type.resolve(name));
            paths
                .filter(|path| !ALWAYS.contains(&path.attribute.name.as_str()))
                .map(|path| path.names())
                .collect()
        };
        Self {
            only: (!only.is_empty())
                .then(|| [resolve(only), ALWAYS.map(|name| vec![name]).into()].concat()),
            without: resolve(without),
        }
    }

    /// Whether any part of the attribute is in the reply.
    pub fn includes(&self, attribute_key: &AttributeKey) -> bool {
        match &attribute_key.extension {
            Some(urn) => self.includes_keys(&[urn, &attribute_key.name]),
            None => self.includes_keys(&[&attribute_key.name]),
        }
    }

    pub fn includes_version(&self) -> bool {
        self.includes_keys(&["meta", "version"])
    }

    /// Whether `attributes` names the version, which takes the whole resource to compute.
    pub fn names_version(&self) -> bool {
        self.only.is_some() && self.includes_version()
    }

    pub fn apply(&self, resource: &mut Object<'_>) {
        if self.only.is_some() || !self.without.is_empty() {
            self.prune(resource, &[]);
        }
    }

    fn includes_keys(&self, keys: &[&str]) -> bool {
        let overlaps = |path: &Vec<&str>| path.starts_with(keys) || keys.starts_with(path);
        self.only
            .as_ref()
            .is_none_or(|only| only.iter().any(overlaps))
            && !self.without.iter().any(|path| keys.starts_with(path))
    }

    fn prune(&self, object: &mut Object<'_>, above: &[&str]) {
        object.0.retain_mut(|(key, value)| {
            let keys = [above, &[*key]].concat();
            self.includes_keys(&keys) && self.prune_value(value, &keys)
        });
    }

    /// Returns false when pruning has left an empty shell.
    fn prune_value(&self, value: &mut Json<'_>, keys: &[&str]) -> bool {
        match value {
            Json::Object(object) => {
                self.prune(object, keys);
                !object.0.is_empty()
            }
            Json::List(items) if !items.is_empty() => {
                items.retain_mut(|item| self.prune_value(item, keys));
                !items.is_empty()
            }
            _ => true,
        }
    }
}
