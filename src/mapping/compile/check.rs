//! The mistakes that lie between lines: settings that do not fit them, and names that lead nowhere.

use super::owners;
use crate::diagnostics::{Report, suggest};
use crate::ldap::AttributeName;
use crate::mapping::template::Template;
use crate::mapping::{Mapping, Placeholder, ResourceMapping, Roles, Source};
use crate::scim::Attribute;

const RESERVED_ENDPOINTS: [&str; 7] = [
    "Schemas",
    "ResourceTypes",
    "ServiceProviderConfig",
    "ServiceProviderConfigs",
    "Bulk",
    "Me",
    "oauth",
];

struct Checker<'a> {
    mapping: &'a Mapping,
    resource_type: &'a ResourceMapping,
    report: &'a Report<'a>,
}

pub fn check(mapping: &mut Mapping, report: &Report<'_>) {
    for resource_type in &mapping.types {
        let checker = Checker {
            mapping,
            resource_type,
            report,
        };
        checker.settings();
        checker.references();
        checker.templates();
        if !resource_type.is_read_only {
            checker.writability();
            owners::check(resource_type, report);
        }
    }
    mapping
        .types
        .iter_mut()
        .for_each(owners::tell_slots_of_their_neighbours);
}

impl Checker<'_> {
    fn settings(&self) {
        let resource_type = self.resource_type;
        let endpoint = &resource_type.scim.endpoint;
        let is_taken = RESERVED_ENDPOINTS
            .iter()
            .any(|reserved| reserved.eq_ignore_ascii_case(endpoint))
            || self
                .mapping
                .at_endpoint(endpoint)
                .is_some_and(|first| first.name() != resource_type.name());
        if is_taken
            || endpoint.is_empty()
            || !endpoint
                .chars()
                .chain(resource_type.name().chars())
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        {
            self.note(
                &["endpoint"],
                format!(
                    "The endpoint {endpoint:?} is taken or is not one word. Give the type an `endpoint` of its own."
                ),
            );
        }
        if self.mapping.types.iter().any(|other| {
            other.name() != resource_type.name() && other.scim.schema == resource_type.scim.schema
        }) || !resource_type.scim.schema.contains(':')
        {
            self.note(
                &["schema"],
                "Each type needs a `schema` URN of its own.".to_owned(),
            );
        }
        if resource_type
            .disabled_container
            .as_ref()
            .is_some_and(|container| resource_type.base.is_within(container))
        {
            self.note(
                &["disabled_container"],
                "`disabled_container` must not hold the type's base. Choose a container beside or below it.".to_owned(),
            );
        }
        for name in resource_type
            .lookup_by
            .iter()
            .filter(|name| !is_searchable(resource_type, name))
        {
            self.note(
                &["lookup_by"],
                format!("`lookup_by` names {name}, which is not mapped."),
            );
        }
        for value_mapping in resource_type.value_mappings().filter(|value_mapping| {
            value_mapping.attribute.is_secret()
                || value_mapping
                    .fallback
                    .as_ref()
                    .is_some_and(AttributeName::is_secret)
        }) {
            self.note(
                &["attributes", &value_mapping.path],
                format!(
                    "{} would show a password. Only the `password` line may use that attribute.",
                    value_mapping.path
                ),
            );
        }
    }

    fn writability(&self) {
        let (resource_type, name) = (self.resource_type, self.resource_type.name());
        for attribute in resource_type
            .scim
            .attributes
            .iter()
            .filter(|attribute| attribute.required && !attribute.mapped)
        {
            self.note(
                &["attributes", &attribute.name],
                format!(
                    "A {name} needs {}. Add a line that maps it.",
                    attribute.name
                ),
            );
        }
        let is_filled = resource_type
            .value_mappings()
            .any(|value_mapping| value_mapping.attribute == resource_type.rdn)
            || resource_type
                .computed
                .iter()
                .any(|computed| computed.attribute == resource_type.rdn);
        if !is_filled && resource_type.rdn != AttributeName::OBJECT_CLASS {
            self.note(
                &["rdn"],
                format!(
                    "Entries are named by {}, and no line fills it. Map or compute it, or choose another `rdn`.",
                    resource_type.rdn
                ),
            );
        }
        let has_filled_marks = resource_type.value_mappings().any(|value_mapping| {
            matches!(value_mapping.placeholder, Some(Placeholder::Template(_)))
        });
        let is_retiring = resource_type.retires();
        if resource_type.marks.0.is_none()
            && (is_retiring || has_filled_marks || resource_type.disabled_container.is_some())
        {
            let message = "Retiring, `disabled_container` and placeholders from templates need a multi-valued \
             attribute for the gateway's notes. Add a line such as marks = \"businessCategory\"";
            self.note(&["marks"], message.to_owned());
        }
    }

    fn references(&self) {
        let resource_type = self.resource_type;
        for reference in &resource_type.references {
            let key = &reference.path;
            for target in reference
                .targets
                .iter()
                .filter(|target| self.mapping.named(target).is_none())
            {
                let fix = suggest(target, self.mapping.types.iter().map(ResourceMapping::name));
                self.note(
                    &["attributes", key],
                    format!("{key} refers to `{target}`, which is not a resource type. {fix}"),
                );
            }
            for name in reference.match_by.iter().filter(|name| {
                !self
                    .mapping
                    .targets(reference)
                    .any(|target| is_searchable(target, name))
            }) {
                self.note(
                    &["attributes", key],
                    format!("`match_by` names {name}, which is not mapped."),
                );
            }
        }
        let can_join = self
            .mapping
            .membership()
            .is_some_and(|reference| reference.targets.contains(&resource_type.scim.name));
        for (key, _) in [
            ("roles", resource_type.roles.is_some()),
            ("default_groups", !resource_type.default_groups.is_empty()),
        ]
        .iter()
        .filter(|(_, is_used)| *is_used && !can_join)
        {
            self.note(
                &[key],
                format!(
                    "`{key}` needs a Group type whose `members` refer to {}.",
                    resource_type.name()
                ),
            );
        }
        if resource_type.roles.is_some()
            && resource_type
                .fields
                .iter()
                .any(|field| field.attribute_key == Roles::attribute_key())
        {
            self.note(
                &["roles"],
                "`roles` is mapped both to groups and to an attribute. Keep one of the two."
                    .to_owned(),
            );
        }
    }

    fn templates(&self) {
        let resource_type = self.resource_type;
        if let Some(template) = &resource_type.container {
            self.template(&["container"], template);
            let mut parts = template.text.split(['{', '}']).step_by(4);
            if !template.text.contains("{%")
                && parts.next().is_some_and(|start| !start.contains('='))
            {
                self.note(
                    &["container"],
                    "`container` must give a DN below the base, as in \"ou={{ enterprise.department }}\".".to_owned(),
                );
            }
        }
        for value_mapping in resource_type.value_mappings() {
            if let Some(Placeholder::Template(template)) = &value_mapping.placeholder {
                self.template(&["attributes", &value_mapping.path], template);
            }
        }
        for computed in &resource_type.computed {
            if let Source::Template(template) = &computed.source {
                self.template(&["computed", computed.attribute.as_str()], template);
            }
            if computed.attribute.is_secret() {
                self.note(
                    &["computed", computed.attribute.as_str()],
                    "A computed password would be known to others. Remove the line.".to_owned(),
                );
            }
        }
    }

    /// Names are checked against the schema and not the lines, so that dropping a line breaks no inherited template.
    fn template(&self, keys: &[&str], template: &Template) {
        for variable in template.variables() {
            let mut among: &[Attribute] = &self.resource_type.scim.attributes;
            let mut parts = variable.split('.');
            while let Some(part) = parts.next().filter(|_| !among.is_empty()) {
                let usable = among.iter().filter(|attribute| {
                    !attribute.is_reference()
                        && !["id", "meta", "schemas", "active", "password"]
                            .contains(&attribute.name.as_str())
                });
                let Some(attribute) = usable
                    .clone()
                    .find(|attribute| attribute.short_name() == part)
                else {
                    self.note(
                        keys,
                        format!(
                            "The template reads `{variable}`, which templates do not have. {}",
                            suggest(part, usable.map(Attribute::short_name))
                        ),
                    );
                    break;
                };
                among = &attribute.sub_attributes;
                if attribute.multi_valued {
                    // The next part is a type.
                    parts.next();
                }
            }
        }
    }

    fn note(&self, keys: &[&str], message: String) {
        let keys: Vec<String> = [self.resource_type.name()]
            .iter()
            .chain(keys)
            .map(|key| (*key).to_owned())
            .collect();
        self.report.note(&keys, message);
    }
}

fn is_searchable(resource_type: &ResourceMapping, name: &str) -> bool {
    resource_type.scim.resolve(name).is_some_and(|path| {
        path.leaf().mapped
            && resource_type
                .fields
                .iter()
                .any(|field| field.attribute_key.is(&path))
    })
}
