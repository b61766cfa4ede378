//! Checks the mapping against the server's schema.

use super::needs;
use super::report::{Outcome, listed};
use super::server_check::ServerCheck;
use crate::diagnostics::suggest;
use crate::ldap::{AttributeName, Schema};
use crate::mapping::ResourceMapping;
use crate::scim::Kind;

const CHECK: &str = "schema";

/// What is wrong with one attribute of the mapping.
struct Mismatch {
    /// Ends a sentence that starts with the attribute's name.
    problem: String,
    fix: String,
}

/// Returns whether the mapping fits. It is taken to if the schema cannot be read.
pub fn check_schema(check: &mut ServerCheck<'_>) -> bool {
    if !check.schema.is_complete() {
        let message = "The server's schema cannot be read, so the mapping was not checked.";
        let fix = "Let the gateway's account read the root DSE and the subschema entry.";
        check.report.fail(CHECK, message, fix);
        return true;
    }
    if !check_ids(check) {
        return false;
    }

    let mut fits = true;
    for resource_type in &check.mapping.types {
        let earlier_failures = check.report.count(Outcome::Failure);
        if check_classes(check, resource_type) {
            check_attributes(check, resource_type);
            check_required(check, resource_type);
            check_lengths(check, resource_type);
        }

        if check.report.count(Outcome::Failure) == earlier_failures {
            let name = resource_type.name();
            let message = format!("{name}: the classes and attributes fit the schema.");
            check.report.pass(CHECK, message);
        } else {
            fits = false;
        }
    }
    fits
}

/// A missing id attribute usually means a mapping for another product, so nothing else is checked.
fn check_ids(check: &mut ServerCheck<'_>) -> bool {
    let types = check.mapping.types.iter();
    let mut ids = types.filter_map(|resource_type| resource_type.ids.0.first());
    let Some(id) = ids.find(|id| check.schema.lacks(id)) else {
        return true;
    };

    let profile = check.server.profile;
    let message = format!("This is {}, and it has no attribute {id}.", profile.name);
    let fix = match profile.setup.built_in_mapping {
        Some(name) => format!("Use the mapping \"{name}\", or one that extends it."),
        None => "Set the mapping's `id`.".to_owned(),
    };
    check.report.fail(CHECK, message, fix);
    false
}

/// Returns whether the server has all of the type's classes.
fn check_classes(check: &mut ServerCheck<'_>, resource_type: &ResourceMapping) -> bool {
    let mut has_all = true;
    for class in &needs::possible_classes(resource_type) {
        if check.schema.object_class(class).is_none() {
            has_all = false;
            let message = format!("{}: the server has no class {class}.", resource_type.name());
            let suggestion = suggest(class, check.schema.class_names());
            let fix = format!("Load its schema, or change `classes`. {suggestion}");
            check.report.fail(CHECK, message, fix);
        }
    }
    has_all
}

fn check_attributes(check: &mut ServerCheck<'_>, resource_type: &ResourceMapping) {
    let mut unchecked = needs::optional(resource_type);
    // The policy check has better advice when one of OpenLDAP's disable flags is missing.
    if let Some(active) = &resource_type.active
        && active.needs_verification()
    {
        unchecked.push(active.attribute.clone());
        let limits = active.limits.iter().map(|limit| limit.attribute.clone());
        unchecked.extend(limits.filter(|attribute| attribute.is("pwdStartTime")));
    }

    for name in needs::read(resource_type) {
        if unchecked.contains(&name) {
            continue;
        }
        let Some(Mismatch { problem, fix }) = mismatch(&check.schema, resource_type, &name) else {
            continue;
        };

        let paths = resource_type.paths_of(&name);
        let purpose = if paths.is_empty() {
            String::new()
        } else {
            format!(" (for {})", paths.join(", "))
        };
        let message = format!("{}: {name}{purpose} {problem}.", resource_type.name());
        check.report.fail(CHECK, message, fix);
    }
}

fn mismatch(
    schema: &Schema,
    resource_type: &ResourceMapping,
    name: &AttributeName,
) -> Option<Mismatch> {
    let classes = &resource_type.classes;
    let Some(attribute_type) = schema.attribute_type(name.as_str()) else {
        return Some(Mismatch {
            problem: "is not in the server's schema".into(),
            fix: suggest(name.as_str(), schema.allowed_by(classes)),
        });
    };
    if !needs::written(resource_type).contains(name) {
        return None;
    }

    if attribute_type.is_read_only {
        return Some(Mismatch {
            problem: "is set only by the server".into(),
            fix: "Give its line mutability = \"readOnly\".".into(),
        });
    }
    if !schema.allows(&needs::possible_classes(resource_type), name) {
        return Some(Mismatch {
            problem: format!("is not allowed by the classes {}", listed(classes, ", ")),
            fix: "Add a class that allows it to `classes`, or choose another attribute.".into(),
        });
    }
    if attribute_type.is_single_valued && needs::multi_valued(resource_type).contains(name) {
        return Some(Mismatch {
            problem: "holds only one value".into(),
            fix: "Choose a multi-valued attribute: `marks`, `prefix` and `multi_valued` need one."
                .into(),
        });
    }
    None
}

/// Checks that a new entry gets every attribute that its classes require.
fn check_required(check: &mut ServerCheck<'_>, resource_type: &ResourceMapping) {
    if resource_type.is_read_only {
        return;
    }
    let name = resource_type.name();
    let always_filled = needs::always_filled(resource_type);
    let written = needs::written(resource_type);
    let supplied = check.server.profile.setup.supplied_attributes;

    for required in check.schema.required_by(&resource_type.classes) {
        let is_required =
            |own: &AttributeName| check.schema.is_same_attribute(own.as_str(), required);
        if supplied.contains(&required)
            || AttributeName::OBJECT_CLASS.is(required)
            || always_filled.iter().any(is_required)
        {
            continue;
        }

        let requirement = format!("{name}: the classes require {required}");
        if written.iter().any(is_required) {
            let message = format!("{requirement}, so a request without a value for it is refused.");
            let fix = "Give its line a `placeholder`, or required = true.";
            check.report.warn(CHECK, message, fix);
        } else {
            let message = format!("{requirement}, and nothing fills it.");
            let fix = format!("Map an attribute to it, or add it to [{name}.computed].");
            check.report.fail(CHECK, message, fix);
        }
    }
}

/// Checks each line's `max` against the longest value that the server takes.
fn check_lengths(check: &mut ServerCheck<'_>, resource_type: &ResourceMapping) {
    let mapped = resource_type
        .value_mappings()
        .filter(|line| line.kind == Kind::String)
        .map(|line| (&line.attribute, &line.prefix, line.max_characters));
    let computed = resource_type
        .computed
        .iter()
        .map(|line| (&line.attribute, &line.prefix, line.max_characters));

    for (attribute, prefix, max) in mapped.chain(computed) {
        let attribute_type = check.schema.attribute_type(attribute.as_str());
        let Some(limit) = attribute_type.and_then(|known| known.max_length) else {
            continue;
        };

        let room = limit.saturating_sub(prefix.chars().count());
        if let Some(max) = max
            && max > room
        {
            let message = format!(
                "{}: a line lets {max} characters into {attribute}, which has room for {room}.",
                resource_type.name()
            );
            let fix = format!("Set max = {room}.");
            check.report.warn(CHECK, message, fix);
        }
    }
}
