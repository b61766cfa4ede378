//! `attributes` and `excludedAttributes` (RFC 7644 3.4.2.5).

use super::{AttributeKey, Json, Object, ResourceType};

/// Which parts of a resource a reply holds.
#[derive(Debug)]
pub struct Projection<'s> {
    /// What `attributes` names, or `None` for everything.
    included: Option<Vec<KeyPath<'s>>>,
    excluded: Vec<KeyPath<'s>>,
}

/// The keys that lead to an attribute or sub-attribute in a resource.
type KeyPath<'s> = Vec<&'s str>;

const ALWAYS_RETURNED: [&str; 2] = ["schemas", "id"];

impl<'s> Projection<'s> {
    /// Names that the resource type lacks select nothing.
    pub fn new(resource_type: &'s ResourceType, included: &[String], excluded: &[String]) -> Self {
        let excluded = key_paths(resource_type, excluded);
        if included.is_empty() {
            return Self {
                included: None,
                excluded,
            };
        }

        let included: Vec<String> = included.iter().map(|name| without_filter(name)).collect();
        let mut included = key_paths(resource_type, &included);
        included.extend(ALWAYS_RETURNED.map(|name| vec![name]));
        Self {
            included: Some(included),
            excluded,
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
        self.included.is_some() && self.includes_version()
    }

    pub fn apply(&self, resource: &mut Object<'_>) {
        if self.included.is_some() || !self.excluded.is_empty() {
            self.prune(resource, &[]);
        }
    }

    fn includes_keys(&self, keys: &[&str]) -> bool {
        let overlaps = |path: &Vec<&str>| path.starts_with(keys) || keys.starts_with(path);
        let is_included = self
            .included
            .as_ref()
            .is_none_or(|included| included.iter().any(overlaps));
        is_included && !self.excluded.iter().any(|path| keys.starts_with(path))
    }

    fn prune(&self, object: &mut Object<'_>, parent_keys: &[&str]) {
        object.0.retain_mut(|(key, value)| {
            let keys = [parent_keys, &[*key]].concat();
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

/// Takes `emails[type eq "work"].value` for `emails.value`. The client gets what it asked for, and
/// perhaps more.
fn without_filter(name: &str) -> String {
    match (name.split_once('['), name.rsplit_once(']')) {
        (Some((attribute, _)), Some((_, rest))) => format!("{attribute}{rest}"),
        _ => name.to_owned(),
    }
}

/// Each path comes once, so that the schema bounds the work for each value of a reply.
fn key_paths<'s>(resource_type: &'s ResourceType, names: &[String]) -> Vec<KeyPath<'s>> {
    let mut paths: Vec<KeyPath<'s>> = names
        .iter()
        .filter_map(|name| resource_type.resolve(name))
        .filter(|path| !ALWAYS_RETURNED.contains(&path.attribute.name.as_str()))
        .map(|path| path.names())
        .collect();
    paths.sort_unstable();
    paths.dedup();
    paths
}
