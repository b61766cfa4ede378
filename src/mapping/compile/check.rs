//! The mistakes that lie between lines: settings that do not fit them, and names that lead nowhere.

use super::owners;
use crate::ldap::AttributeName;
use crate::mapping::template::Template;
use crate::mapping::{Mapping, Placeholder, ResourceMapping, Roles, Source};
use crate::scim::Attribute;
use crate::source::{Report, suggest};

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
    kind: &'a ResourceMapping,
    report: &'a Report<'a>,
}

pub fn check(mapping: &mut Mapping, report: &Report<'_>) {
    for kind in &mapping.types {
        let checker = Checker {
            mapping,
            kind,
            report,
        };
        checker.settings();
        checker.references();
        checker.templates();
        if !kind.is_read_only {
            checker.writability();
            owners::check(kind, report);
        }
    }
    mapping
        .types
        .iter_mut()
        .for_each(owners::tell_slots_of_their_neighbours);
}

impl Checker<'_> {
    fn settings(&self) {
        let kind = self.kind;
        let endpoint = &kind.scim.endpoint;
        let is_taken = RESERVED_ENDPOINTS
            .iter()
            .any(|reserved| reserved.eq_ignore_ascii_case(endpoint))
            || self
                .mapping
                .at_endpoint(endpoint)
                .is_some_and(|first| first.name() != kind.name());
        if is_taken
            || endpoint.is_empty()
            || !endpoint
                .chars()
                .chain(kind.name().chars())
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        {
            self.note(
                &["endpoint"],
                format!(
                    "The endpoint {endpoint:?} is taken or is not one word. Give the type an `endpoint` of its own."
                ),
            );
        }
        if self
            .mapping
            .types
            .iter()
            .any(|other| other.name() != kind.name() && other.scim.schema == kind.scim.schema)
            || !kind.scim.schema.contains(':')
        {
            self.note(
                &["schema"],
                "Each type needs a `schema` URN of its own.".to_owned(),
            );
        }
        if kind
            .disabled_container
            .as_ref()
            .is_some_and(|container| kind.base.is_within(container))
        {
            self.note(
                &["disabled_container"],
                "`disabled_container` must not hold the type's base. Choose a container beside or below it.".to_owned(),
            );
        }
        for name in kind
            .lookup_by
            .iter()
            .filter(|name| !is_searchable(kind, name))
        {
            self.note(
                &["lookup_by"],
                format!("`lookup_by` names {name}, which is not mapped."),
            );
        }
        for slot in kind.slots().filter(|slot| {
            is_secret(&slot.attribute) || slot.fallback.as_ref().is_some_and(is_secret)
        }) {
            self.note(
                &["attributes", &slot.path],
                format!(
                    "{} would show a password. Only the `password` line may use that attribute.",
                    slot.path
                ),
            );
        }
    }

    fn writability(&self) {
        let (kind, name) = (self.kind, self.kind.name());
        for attribute in kind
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
        let is_filled = kind.slots().any(|slot| slot.attribute == kind.rdn)
            || kind
                .computed
                .iter()
                .any(|computed| computed.attribute == kind.rdn);
        if !is_filled && kind.rdn != AttributeName::OBJECT_CLASS {
            self.note(
                &["rdn"],
                format!(
                    "Entries are named by {}, and no line fills it. Map or compute it, or choose another `rdn`.",
                    kind.rdn
                ),
            );
        }
        let has_filled_marks = kind
            .slots()
            .any(|slot| matches!(slot.placeholder, Some(Placeholder::Template(_))));
        let is_retiring = kind.retires();
        if kind.marks.0.is_none()
            && (is_retiring || has_filled_marks || kind.disabled_container.is_some())
        {
            let message = "Retiring, `disabled_container` and placeholders from templates need a multi-valued \
             attribute for the gateway's notes. Add a line such as marks = \"businessCategory\"";
            self.note(&["marks"], message.to_owned());
        }
    }

    fn references(&self) {
        let kind = self.kind;
        for link in &kind.links {
            let key = &link.path;
            for target in link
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
            for name in link.match_by.iter().filter(|name| {
                !self
                    .mapping
                    .targets(link)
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
            .is_some_and(|link| link.targets.contains(&kind.scim.name));
        for (key, _) in [
            ("roles", kind.roles.is_some()),
            ("default_groups", !kind.default_groups.is_empty()),
        ]
        .iter()
        .filter(|(_, is_used)| *is_used && !can_join)
        {
            self.note(
                &[key],
                format!(
                    "`{key}` needs a Group type whose `members` refer to {}.",
                    kind.name()
                ),
            );
        }
        if kind.roles.is_some()
            && kind
                .fields
                .iter()
                .any(|field| field.address == Roles::address())
        {
            self.note(
                &["roles"],
                "`roles` is mapped both to groups and to an attribute. Keep one of the two."
                    .to_owned(),
            );
        }
    }

    fn templates(&self) {
        let kind = self.kind;
        if let Some(template) = &kind.container {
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
        for slot in kind.slots() {
            if let Some(Placeholder::Template(template)) = &slot.placeholder {
                self.template(&["attributes", &slot.path], template);
            }
        }
        for computed in &kind.computed {
            if let Source::Template(template) = &computed.source {
                self.template(&["computed", computed.attribute.as_str()], template);
            }
            if is_secret(&computed.attribute) {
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
            let mut among: &[Attribute] = &self.kind.scim.attributes;
            let mut parts = variable.split('.');
            while let Some(part) = parts.next().filter(|_| !among.is_empty()) {
                let usable = among.iter().filter(|attribute| {
                    !attribute.is_link()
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
        let keys: Vec<String> = [self.kind.name()]
            .iter()
            .chain(keys)
            .map(|key| (*key).to_owned())
            .collect();
        self.report.note(&keys, message);
    }
}

fn is_searchable(kind: &ResourceMapping, name: &str) -> bool {
    kind.scim.resolve(name).is_some_and(|path| {
        path.leaf().mapped && kind.fields.iter().any(|field| field.address.is(&path))
    })
}

fn is_secret(attribute: &AttributeName) -> bool {
    ["userPassword", "unicodePwd", "sambaNTPassword"]
        .iter()
        .any(|secret| attribute.is(secret))
}
