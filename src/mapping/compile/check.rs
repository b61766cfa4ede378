//! The mistakes that lie between lines: settings that do not fit them, and names that lead nowhere.

use std::fmt::Display;

use super::owners;
use crate::diagnostics::{Report, suggest};
use crate::ldap::AttributeName;
use crate::mapping::template::Template;
use crate::mapping::{
    AdoptionRule, ComputedSource, Placeholder, Reference, ResourceMapping, Roles,
};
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
const HIDDEN_FROM_TEMPLATES: [&str; 5] = ["id", "meta", "schemas", "active", "password"];

/// Checks one resource type, with the others at hand.
struct Checker<'a> {
    types: &'a [ResourceMapping],
    resource_type: &'a ResourceMapping,
    report: &'a Report<'a>,
}

pub fn check(types: &[ResourceMapping], report: &Report<'_>) {
    for resource_type in types {
        let checker = Checker {
            types,
            resource_type,
            report,
        };
        checker.check_endpoint();
        checker.check_schema_urn();
        checker.check_containers();
        checker.check_lookup_by();
        checker.check_adoption();
        checker.check_secrets();
        checker.check_references();
        checker.check_memberships();
        checker.check_templates();

        if !resource_type.is_read_only {
            checker.check_required_attributes();
            checker.check_rdn();
            checker.check_marks();
            owners::check(resource_type, report);
        }
    }
}

impl Checker<'_> {
    fn check_endpoint(&self) {
        let name = self.resource_type.name();
        let endpoint = &self.resource_type.scim.endpoint;
        let is_same = |other: &str| other.eq_ignore_ascii_case(endpoint);

        let first_owner = self
            .types
            .iter()
            .find(|other| is_same(&other.scim.endpoint));
        let is_taken = RESERVED_ENDPOINTS.into_iter().any(is_same)
            || first_owner.is_some_and(|first| first.name() != name);
        if is_taken || !is_one_word(endpoint) || !is_one_word(name) {
            self.note(
                &["endpoint"],
                format_args!(
                    "The endpoint {endpoint:?} is taken or is not one word. Give the type an \
                     `endpoint` of its own."
                ),
            );
        }
    }

    fn check_schema_urn(&self) {
        let scim = &self.resource_type.scim;
        let is_taken = self
            .types
            .iter()
            .any(|other| other.scim.name != scim.name && other.scim.schema == scim.schema);
        if is_taken || !scim.schema.contains(':') {
            self.note(&["schema"], "Each type needs a `schema` URN of its own.");
        }
    }

    fn check_containers(&self) {
        if let Some(container) = &self.resource_type.disabled_container
            && self.resource_type.base.is_within(container)
        {
            self.note(
                &["disabled_container"],
                "`disabled_container` must not hold the type's base. Choose a container beside or \
                 below it.",
            );
        }

        if let Some(template) = &self.resource_type.container
            && !can_give_dn(&template.text)
        {
            self.note(
                &["container"],
                "`container` must give a DN below the base, as in \
                 \"ou={{ enterprise.department }}\".",
            );
        }
    }

    fn check_lookup_by(&self) {
        for name in &self.resource_type.lookup_by {
            if !is_searchable(self.resource_type, name) {
                self.note(
                    &["lookup_by"],
                    format_args!("`lookup_by` names {name}, which is not mapped."),
                );
            }
        }
    }

    fn check_adoption(&self) {
        let resource_type = self.resource_type;
        if resource_type.adopts() && resource_type.field("userName").is_none() {
            self.note(
                &["adopt_by"],
                "`adopt_by` is for people, so the type needs a userName.",
            );
        }
        if resource_type
            .adopt_by
            .contains(&AdoptionRule::EmployeeNumber)
            && resource_type.employee_number().is_none()
        {
            self.note(
                &["adopt_by"],
                "`adopt_by` names employee-number, and enterprise:employeeNumber is not mapped.",
            );
        }
    }

    fn check_secrets(&self) {
        for value_mapping in self.resource_type.value_mappings() {
            let path = &value_mapping.path;
            if value_mapping.attributes().any(AttributeName::is_secret) {
                self.note(
                    &["attributes", path],
                    format_args!(
                        "{path} would show a password. Only the `password` line may use that \
                         attribute."
                    ),
                );
            }
        }

        for computed in &self.resource_type.computed {
            if computed.attribute.is_secret() {
                self.note(
                    &["computed", computed.attribute.as_str()],
                    "A computed password would be known to others. Remove the line.",
                );
            }
        }
    }

    fn check_required_attributes(&self) {
        let type_name = self.resource_type.name();
        for attribute in &self.resource_type.scim.attributes {
            if attribute.required && !attribute.mapped {
                let name = &attribute.name;
                self.note(
                    &["attributes", name],
                    format_args!("A {type_name} needs {name}. Add a line that maps it."),
                );
            }
        }
    }

    fn check_rdn(&self) {
        let rdn = &self.resource_type.rdn;
        // This stands in for a missing `rdn`, which has been reported already.
        if *rdn == AttributeName::OBJECT_CLASS {
            return;
        }

        let mut mapped = self.resource_type.value_mappings();
        let mut computed = self.resource_type.computed.iter();
        let is_filled = mapped.any(|line| line.attribute == *rdn)
            || computed.any(|line| line.attribute == *rdn);
        if !is_filled {
            self.note(
                &["rdn"],
                format_args!(
                    "Entries are named by {rdn}, and no line fills it. Map or compute it, or \
                     choose another `rdn`."
                ),
            );
        }
    }

    fn check_marks(&self) {
        let resource_type = self.resource_type;
        let has_template_placeholders = resource_type
            .value_mappings()
            .any(|line| matches!(line.placeholder, Some(Placeholder::Template(_))));
        let needs_marks = resource_type.retires()
            || has_template_placeholders
            || resource_type.disabled_container.is_some();

        let keeps_notes = resource_type.adopts()
            || resource_type.keeps_existing
            || resource_type.keeps_admin_disables;
        if keeps_notes && resource_type.marks.0.is_none() {
            self.note(&["marks"], "`adopt_by`, `keep_existing` and `keep_admin_disables` need a multi-valued \
                 attribute for the gateway's notes. Add a line such as marks = \"businessCategory\"");
        } else if resource_type.expires_shadow() && resource_type.marks.0.is_none() {
            self.note(
                &["marks"],
                "`expire_shadow` needs a multi-valued attribute for the gateway's notes. Add a \
                 line such as marks = \"businessCategory\"",
            );
        } else if needs_marks && resource_type.marks.0.is_none() {
            self.note(
                &["marks"],
                "Retiring, `disabled_container` and placeholders from templates need a \
                 multi-valued attribute for the gateway's notes. Add a line such as marks = \
                 \"businessCategory\"",
            );
        }
    }

    fn check_references(&self) {
        for reference in &self.resource_type.references {
            self.check_reference(reference);
        }
    }

    fn check_reference(&self, reference: &Reference) {
        let path = &reference.path;
        let mut targets = Vec::new();
        for name in &reference.targets {
            match self.types.iter().find(|target| target.name() == name) {
                Some(target) => targets.push(target),
                None => {
                    let fix = suggest(name, self.types.iter().map(ResourceMapping::name));
                    self.note(
                        &["attributes", path],
                        format_args!(
                            "{path} refers to `{name}`, which is not a resource type. {fix}"
                        ),
                    );
                }
            }
        }

        for name in &reference.match_by {
            if !targets.iter().any(|target| is_searchable(target, name)) {
                self.note(
                    &["attributes", path],
                    format_args!("`match_by` names {name}, which is not mapped."),
                );
            }
        }
    }

    /// Checks the settings that put a resource into groups.
    fn check_memberships(&self) {
        let resource_type = self.resource_type;
        let name = &resource_type.scim.name;
        let has_roles = resource_type.roles.is_some();

        let membership = self.types.iter().find_map(ResourceMapping::membership);
        let can_join = membership.is_some_and(|members| members.targets.contains(name));
        let settings = [
            ("roles", has_roles),
            ("default_groups", !resource_type.default_groups.is_empty()),
        ];
        for (key, is_used) in settings {
            if is_used && !can_join {
                self.note(
                    &[key],
                    format_args!("`{key}` needs a Group type whose `members` refer to {name}."),
                );
            }
        }

        let has_roles_line = resource_type.field(Roles::NAME).is_some();
        if resource_type.has_single_role && !has_roles && !has_roles_line {
            self.note(
                &["single_role"],
                "`single_role` needs a `roles` table, or a line that maps roles.",
            );
        }
        if has_roles && has_roles_line {
            self.note(
                &["roles"],
                "`roles` is mapped both to groups and to an attribute. Keep one of the two.",
            );
        }
    }

    fn check_templates(&self) {
        if let Some(template) = &self.resource_type.container {
            self.check_template(&["container"], template);
        }
        for value_mapping in self.resource_type.value_mappings() {
            if let Some(Placeholder::Template(template)) = &value_mapping.placeholder {
                self.check_template(&["attributes", &value_mapping.path], template);
            }
        }
        for default in &self.resource_type.defaults.0 {
            for variable in default.variables.iter().filter(|name| *name != "id") {
                self.check_variable(&["attributes", &default.path], variable);
            }
        }
        for computed in &self.resource_type.computed {
            if let ComputedSource::Template(template) = &computed.source {
                self.check_template(&["computed", computed.attribute.as_str()], template);
            }
        }
    }

    /// Variables are checked against the schema and not against the lines, so that dropping a line
    /// breaks no inherited template.
    fn check_template(&self, keys: &[&str], template: &Template) {
        for variable in template.variables() {
            // Reading the `computed` table has checked these.
            if keys.first() == Some(&"computed") && variable.starts_with("computed.") {
                continue;
            }
            self.check_variable(keys, &variable);
        }
    }

    fn check_variable(&self, keys: &[&str], variable: &str) {
        if let Err(fix) = resolve_variable(&self.resource_type.scim.attributes, variable) {
            self.note(
                keys,
                format_args!("The template reads `{variable}`, which templates do not have. {fix}"),
            );
        }
    }

    /// Reports a mistake at these keys of the resource type's table.
    fn note(&self, keys: &[&str], message: impl Display) {
        let mut path = vec![self.resource_type.name().to_owned()];
        path.extend(keys.iter().map(|key| (*key).to_owned()));
        self.report.note(&path, message);
    }
}

fn is_one_word(text: &str) -> bool {
    let is_word_character = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    !text.is_empty() && text.chars().all(is_word_character)
}

/// A template gives a DN only if it starts with an attribute and `=`. One with statements may start
/// in many ways, and gets the benefit of the doubt.
fn can_give_dn(template: &str) -> bool {
    let start = template.split(['{', '}']).next().unwrap_or_default();
    start.contains('=') || template.contains("{%")
}

/// Follows a dotted name through the schema. The error suggests a correction.
fn resolve_variable(attributes: &[Attribute], variable: &str) -> Result<(), String> {
    let mut siblings = attributes;
    let mut parts = variable.split('.');

    while !siblings.is_empty()
        && let Some(part) = parts.next()
    {
        let visible = siblings.iter().filter(|attribute| {
            !attribute.is_reference() && !HIDDEN_FROM_TEMPLATES.contains(&attribute.name.as_str())
        });
        let Some(attribute) = visible.clone().find(|found| found.short_name() == part) else {
            return Err(suggest(part, visible.map(Attribute::short_name)));
        };

        siblings = &attribute.sub_attributes;
        // The name of a list is followed by a type, which may be anything.
        if attribute.multi_valued {
            parts.next();
        }
    }
    Ok(())
}

fn is_searchable(resource_type: &ResourceMapping, name: &str) -> bool {
    let Some(path) = resource_type.scim.resolve(name) else {
        return false;
    };
    let mut fields = resource_type.fields.iter();
    path.leaf().mapped && fields.any(|field| field.attribute_key.is(&path))
}
