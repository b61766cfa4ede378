//! Values that clients see while an attribute has none of its own.
//!
//! A default is worked out at each read and is never stored. So it follows its sources whoever
//! changes them, and code that asks the entry, as adoption and revival do, never meets one.

use serde_json::Value;
use uuid::Uuid;

use super::template::{Context, Template};
use super::{Field, Marks};
use crate::ldap::Entry;
use crate::scim::{AttributeKey, Json, Kind, Object, Resource, ResourceType, elements, normalize};

/// The defaults of one resource type.
#[derive(Debug, Default)]
pub struct Defaults(pub Vec<DefaultValue>);

/// The `default` of one line.
#[derive(Debug)]
pub struct DefaultValue {
    /// The line's SCIM path, as the mapping spells it.
    pub path: String,
    pub attribute_key: AttributeKey,
    pub element_type: Option<String>,
    pub sub_attribute: Option<String>,
    pub kind: Kind,
    pub template: Template,
    /// The dotted names that the template reads.
    pub variables: Vec<String>,
}

/// The parts of a resource type that say what an entry holds.
#[derive(Clone, Copy)]
pub struct Sources<'m> {
    pub scim: &'m ResourceType,
    pub fields: &'m [Field],
    pub marks: &'m Marks,
}

impl Defaults {
    /// Whether the attribute, or a part of it, has a default.
    pub fn covers(&self, key: &AttributeKey) -> bool {
        self.of(key).next().is_some()
    }

    pub(super) fn of_line(&self, path: &str) -> Option<&DefaultValue> {
        self.0.iter().find(|default| default.path == path)
    }

    /// Whether the default of a wanted attribute may read `source`.
    pub(super) fn depend_on(
        &self,
        source: &AttributeKey,
        is_wanted: impl Fn(&AttributeKey) -> bool,
    ) -> bool {
        let mut defaults = self.0.iter();
        defaults.any(|default| is_wanted(&default.attribute_key) && default.reads(source))
    }

    /// Adds the defaults of the `shown` fields to a resource that was read from the entry.
    pub(super) fn show<'a>(
        &'a self,
        shown: &[&'a Field],
        sources: Sources<'_>,
        entry: &Entry,
        id: Uuid,
        resource: &mut Object<'a>,
    ) {
        if !shown.iter().any(|field| self.covers(&field.attribute_key)) {
            return;
        }
        let context = self.context(sources, entry, id);

        for field in shown {
            let key = &field.attribute_key;
            match value_at(resource, key) {
                None => resource.push_at(key, self.whole_value(field, &context)),
                Some(Json::Object(own)) => {
                    for (name, part) in self.parts(key, None, &context).0 {
                        if own.get(name).is_none() {
                            own.push(name, part);
                        }
                    }
                }
                Some(_) => {}
            }
        }
    }

    /// Takes out of a PUT what only repeats the defaults that the entry shows. Storing those would
    /// stop them from following their sources.
    pub(super) fn remove_echoes(
        &self,
        sources: Sources<'_>,
        entry: &Entry,
        id: Uuid,
        sent: &mut Resource,
    ) {
        if self.0.is_empty() {
            return;
        }
        let context = self.context(sources, entry, id);

        for field in sources.fields {
            let key = &field.attribute_key;
            let Some(default) = self.whole_value(field, &context) else {
                continue;
            };
            let own = field.read(entry, sources.marks);

            match (Value::from(&default), key.get_mut(sent)) {
                (Value::Object(parts), Some(Value::Object(sent_parts))) => {
                    let has_own =
                        |name: &str| own.as_ref().is_some_and(|own| own.get(name).is_some());
                    sent_parts.retain(|name, part| has_own(name) || parts.get(name) != Some(part));
                }
                (default, Some(value)) if own.is_none() && is_echo(value, &default) => {
                    key.set(sent, None);
                }
                _ => {}
            }
        }
    }

    fn of<'d>(&'d self, key: &AttributeKey) -> impl Iterator<Item = &'d DefaultValue> {
        let defaults = self.0.iter();
        defaults.filter(move |default| default.attribute_key == *key)
    }

    /// What the templates see: the id, and the entry's own values.
    fn context(&self, sources: Sources<'_>, entry: &Entry, id: Uuid) -> Context {
        let mut resource = Object::default();
        resource.push("id", id.to_string());
        for field in sources.fields {
            if self.depend_on(&field.attribute_key, |_| true) {
                resource.push_at(&field.attribute_key, field.read(entry, sources.marks));
            }
        }

        Context::new(resource.to_resource(|_| true), |urn| {
            let mut extensions = sources.scim.extensions();
            let extension = extensions.find(|extension| extension.name == urn)?;
            Some(extension.short_name())
        })
    }

    /// What the field shows while it has no value at all.
    fn whole_value<'a>(&'a self, field: &'a Field, context: &Context) -> Option<Json<'a>> {
        let key = &field.attribute_key;
        let first = self.of(key).next()?;
        if first.sub_attribute.is_none() {
            let value = first.render(context)?;
            return Some(if field.is_list {
                Json::List(vec![value])
            } else {
                value
            });
        }

        let mut list = Vec::new();
        for element_mapping in &field.element_mappings {
            let element_type = element_mapping.element_type.as_deref();
            let mut element = self.parts(key, element_type, context);
            if element.0.is_empty() {
                continue;
            }
            if let Some(element_type) = element_type {
                element.push("type", element_type);
            }
            if element_mapping.is_primary {
                element.push("primary", Json::Bool(true));
            }
            list.push(Json::Object(element));
        }

        if field.is_list && !list.is_empty() {
            Some(Json::List(list))
        } else {
            list.pop()
        }
    }

    /// The defaults for the sub-attributes of one element.
    fn parts<'a>(
        &'a self,
        key: &AttributeKey,
        element_type: Option<&str>,
        context: &Context,
    ) -> Object<'a> {
        let mut parts = Object::default();
        for default in self.of(key) {
            let own_type = default.element_type.as_deref().unwrap_or_default();
            if own_type.eq_ignore_ascii_case(element_type.unwrap_or_default())
                && let Some(name) = &default.sub_attribute
                && let Some(value) = default.render(context)
            {
                parts.push(name, value);
            }
        }
        parts
    }
}

impl DefaultValue {
    /// The variable that the default equals whenever it shows, as in `{{ id }}` or
    /// `{{ userName if '@' in userName }}`. A filter can then test that in its place.
    pub(super) fn copied_variable(&self) -> Option<&str> {
        let text = self.template.text.trim();
        let expression = text.strip_prefix("{{")?.strip_suffix("}}")?;
        if expression.contains(['{', '}']) || expression.contains("else") {
            return None;
        }

        let mut words = expression.split_whitespace();
        let name = words.next()?;
        let is_variable = self.variables.iter().any(|variable| variable == name);
        (is_variable && matches!(words.next(), None | Some("if"))).then_some(name)
    }

    fn reads(&self, source: &AttributeKey) -> bool {
        self.variables.iter().any(|variable| {
            let mut names = variable.split('.');
            let first = names.next();
            match source.extension {
                None => first == Some(&source.name),
                Some(_) => names.next().is_none_or(|name| name == source.name),
            }
        })
    }

    /// A read must not fail for a default, so a result that is not of the line's type is no value.
    fn render(&self, context: &Context) -> Option<Json<'static>> {
        let text = self.template.render(context).ok()?;
        if text.is_empty() {
            return None;
        }
        Json::simple(normalize::scalar(self.kind, &text.into())?)
    }
}

fn value_at<'r, 'a>(resource: &'r mut Object<'a>, key: &AttributeKey) -> Option<&'r mut Json<'a>> {
    let Some(urn) = &key.extension else {
        return resource.get_mut(&key.name);
    };
    match resource.get_mut(urn)? {
        Json::Object(extension) => extension.get_mut(&key.name),
        _ => None,
    }
}

/// Whether the sent value says nothing that the default does not. Clients drop or change `primary`.
fn is_echo(sent: &Value, default: &Value) -> bool {
    let repeats = |sent: &Value, shown: &Value| match sent.as_object() {
        Some(parts) => parts
            .iter()
            .all(|(name, part)| name == "primary" || shown.get(name) == Some(part)),
        None => sent == shown,
    };

    let sent = elements(Some(sent));
    let shown = elements(Some(default));
    sent.len() == shown.len()
        && sent
            .iter()
            .all(|element| shown.iter().any(|shown| repeats(element, shown)))
}
