//! The mapping against the server's schema.

use super::{Outcome, ServerCheck, listed, needs};
use crate::diagnostics::suggest;
use crate::ldap::AttributeName;
use crate::mapping::ResourceMapping;
use crate::scim::Kind;

const CHECK: &str = "schema";
/// Required attributes that Active Directory fills by itself.
const SUPPLIED: [&str; 6] = [
    "instanceType",
    "nTSecurityDescriptor",
    "objectCategory",
    "objectSid",
    "sAMAccountName",
    "groupType",
];

impl ServerCheck<'_> {
    /// Returns whether the mapping fits.
    pub(super) fn check_schema(&mut self) -> bool {
        if !self.schema.is_complete() {
            let fix = "Let the gateway's account read the root DSE and the subschema entry.";
            self.report.fail(
                CHECK,
                "The server's schema cannot be read, so the mapping was not checked.",
                fix,
            );
            return true;
        }
        let ids = self
            .mapping
            .types
            .iter()
            .filter_map(|resource_type| resource_type.ids.0.first());
        if let Some(id) = ids
            .into_iter()
            .find(|id| self.schema.attribute_type(id.as_str()).is_none())
        {
            let fix = self
                .vendor
                .mapping()
                .map_or("Set the mapping's `id`.".to_owned(), |name| {
                    format!("Use the mapping \"{name}\", or one that extends it.")
                });
            self.report.fail(
                CHECK,
                format!("This is {}, and it has no attribute {id}.", self.vendor),
                fix,
            );
            return false;
        }
        let failures = self.report.count(Outcome::Failure);
        for resource_type in &self.mapping.types {
            let earlier = self.report.count(Outcome::Failure);
            if self.check_classes(resource_type) {
                self.check_attributes(resource_type);
                self.check_required(resource_type);
                self.check_lengths(resource_type);
            }
            if self.report.count(Outcome::Failure) == earlier {
                self.report.pass(
                    CHECK,
                    format!(
                        "{}: the classes and attributes fit the schema.",
                        resource_type.name()
                    ),
                );
            }
        }
        self.report.count(Outcome::Failure) == failures
    }

    /// Those of a type's attributes that it writes and that its entries can have.
    pub(super) fn writable(&self, resource_type: &ResourceMapping) -> Vec<AttributeName> {
        let is_possible = |name: &AttributeName| {
            self.knows(name) && self.schema.allows(&resource_type.classes, name)
        };
        needs::written(resource_type)
            .into_iter()
            .filter(|name| !self.schema.is_complete() || is_possible(name))
            .collect()
    }

    pub(super) fn knows(&self, name: &AttributeName) -> bool {
        !self.schema.is_complete() || self.schema.attribute_type(name.as_str()).is_some()
    }

    fn check_classes(&mut self, resource_type: &ResourceMapping) -> bool {
        let unknown: Vec<&String> = resource_type
            .classes
            .iter()
            .filter(|name| self.schema.object_class(name).is_none())
            .collect();
        for name in &unknown {
            let fix = format!(
                "Load its schema, or change `classes`. {}",
                suggest(name, self.schema.class_names())
            );
            self.report.fail(
                CHECK,
                format!("{}: the server has no class {name}.", resource_type.name()),
                fix,
            );
        }
        unknown.is_empty()
    }

    fn check_attributes(&mut self, resource_type: &ResourceMapping) {
        let (written, multi_valued, optional) = (
            needs::written(resource_type),
            needs::multi_valued(resource_type),
            needs::optional(resource_type),
        );
        // The policy check has better advice for a missing flag of OpenLDAP's.
        let flag = resource_type
            .active
            .iter()
            .filter(|active| active.needs_proof())
            .map(|active| &active.attribute)
            .next();
        for name in needs::read(resource_type)
            .iter()
            .filter(|name| !optional.contains(name) && flag != Some(name))
        {
            let is_written = written.contains(name);
            let (fault, fix) = match self.schema.attribute_type(name.as_str()) {
                None => (
                    "is not in the server's schema".into(),
                    suggest(name.as_str(), self.schema.allowed_by(&resource_type.classes)),
                ),
                Some(known) if is_written && known.is_read_only => {
                    ("is set only by the server".into(), "Give its line mutability = \"readOnly\".".into())
                }
                Some(_) if is_written && !self.schema.allows(&resource_type.classes, name) => (
                    format!("is not allowed by the classes {}", listed(&resource_type.classes, ", ")),
                    "Add a class that allows it to `classes`, or choose another attribute.".into(),
                ),
                Some(known) if is_written && known.is_single_valued && multi_valued.contains(name) => (
                    "holds only one value".into(),
                    "Choose a multi-valued attribute: `marks`, `prefix` and `multi_valued` need one.".into(),
                ),
                Some(_) => continue,
            };
            let paths = resource_type.paths_of(name);
            let purpose = if paths.is_empty() {
                String::new()
            } else {
                format!(" (for {})", paths.join(", "))
            };
            self.report.fail(
                CHECK,
                format!("{}: {name}{purpose} {fault}.", resource_type.name()),
                fix,
            );
        }
    }

    fn check_required(&mut self, resource_type: &ResourceMapping) {
        let (filled, written) = (
            needs::always_filled(resource_type),
            needs::written(resource_type),
        );
        for required in self
            .schema
            .required_by(&resource_type.classes)
            .into_iter()
            .filter(|_| !resource_type.is_read_only)
        {
            let is_in = |names: &[AttributeName]| {
                names
                    .iter()
                    .any(|name| self.schema.is_same_attribute(name.as_str(), required))
            };
            let is_supplied = self.server.is_active_directory() && SUPPLIED.contains(&required);
            if is_supplied || AttributeName::OBJECT_CLASS.is(required) || is_in(&filled) {
                continue;
            }
            let start = format!("{}: the classes require {required}", resource_type.name());
            if is_in(&written) {
                let message = format!("{start}, so a request without a value for it is refused.");
                self.report.warn(
                    CHECK,
                    message,
                    "Give its line a `placeholder`, or required = true.",
                );
            } else {
                let fix = format!(
                    "Map an attribute to it, or add it to [{}.computed].",
                    resource_type.name()
                );
                self.report
                    .fail(CHECK, format!("{start}, and nothing fills it."), fix);
            }
        }
    }

    fn check_lengths(&mut self, resource_type: &ResourceMapping) {
        let texts = resource_type
            .value_mappings()
            .filter(|value_mapping| value_mapping.kind == Kind::String);
        let value_mappings = texts.map(|value_mapping| {
            (
                &value_mapping.attribute,
                &value_mapping.prefix,
                value_mapping.max_characters,
            )
        });
        let computed = resource_type
            .computed
            .iter()
            .map(|line| (&line.attribute, &line.prefix, line.max_characters));
        for (name, prefix, max) in value_mappings.chain(computed) {
            let longest = self
                .schema
                .attribute_type(name.as_str())
                .and_then(|known| known.max_length);
            let room = longest.map(|longest| longest.saturating_sub(prefix.chars().count()));
            if let Some((max, room)) = max.zip(room).filter(|(max, room)| max > room) {
                let message = format!(
                    "{}: a line lets {max} characters into {name}, which has room for {room}.",
                    resource_type.name()
                );
                self.report
                    .warn(CHECK, message, format!("Set max = {room}."));
            }
        }
    }
}
