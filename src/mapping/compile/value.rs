//! Reads a line that maps a simple value, and adds it to its field.

use toml::Value;

use super::key::Key;
use super::schema;
use super::setting::{self, optional, optional_list, parsed};
use crate::diagnostics::Section;
use crate::mapping::template::Template;
use crate::mapping::{
    ElementMapping, Field, Placeholder, ResourceMapping, Uniqueness, ValueMapping,
};
use crate::scim::{Attribute, Kind, normalize};

/// The core attributes that the gateway itself reads as text.
const ALWAYS_TEXT: [&str; 6] = [
    "userName",
    "externalId",
    "displayName",
    "name",
    "emails",
    "roles",
];

/// Reads the line, and makes the attribute's definition in the schema say the same.
pub fn read(
    resource_type: &mut ResourceMapping,
    key: &Key,
    path: &str,
    line: &mut Section<'_>,
) -> Option<ValueMapping> {
    let is_user_name = resource_type.name() == "User" && key.attribute_key.name == "userName";
    let reason_to_keep_type = reason_to_keep_type(resource_type, key);
    let parent = schema::serve(&mut resource_type.scim, &key.attribute_key)?;
    let is_list = parent.multi_valued;
    let definition = match &key.sub_attribute {
        Some(name) => schema::serve_among(&mut parent.sub_attributes, name)?,
        None => parent,
    };

    read_type(line, path, definition, reason_to_keep_type);
    let is_multi_valued = read_multi_valued(line, key, path, is_list);
    let uniqueness = read_uniqueness(line, is_user_name);

    definition.required |= line.take("required").unwrap_or(false);
    definition.unique |= uniqueness.is_some();
    if let Some(is_case_exact) = line.take("case_exact") {
        definition.case_exact = is_case_exact;
    }
    if let Some(description) = line.take("description") {
        definition.description = Some(description);
    }
    let mutability = setting::mutability(line);
    // The lines of a list share one definition, which stays writable if any of them is.
    if key.element_type.is_none() {
        definition.mutability = mutability;
    }

    let translations = read_translations(line.section("values"), definition.kind);
    for (value, _) in &translations {
        if let Some(text) = value.as_str() {
            definition.canonical_values.push(text.to_owned());
        }
    }

    // Every setting is read before `ldap` can end this early, so that none is reported as unknown.
    let placeholder = parsed(line, "placeholder", parse_placeholder);
    let fallback = optional_list(line, "fallback");
    let prefix = optional(line, "prefix").unwrap_or_default();
    let max_characters = optional(line, "max");

    Some(ValueMapping {
        path: path.to_owned(),
        attribute: line.require("ldap", "\"description\"")?,
        fallback,
        prefix,
        foreign_prefixes: Vec::new(),
        placeholder,
        translations,
        kind: definition.kind,
        is_case_exact: definition.case_exact,
        is_multi_valued,
        is_required: definition.required,
        max_characters,
        uniqueness,
        mutability,
        keeps_aliases: false,
        fit: None,
    })
}

/// Puts the line into the field for its attribute, and there with the lines of the same type.
pub fn add_to_field(
    resource_type: &mut ResourceMapping,
    key: Key,
    value_mapping: ValueMapping,
    is_primary: bool,
) -> Result<(), String> {
    let is_list = schema::serve(&mut resource_type.scim, &key.attribute_key)
        .is_some_and(|attribute| attribute.multi_valued);
    let element_mapping = ElementMapping {
        element_type: key.element_type,
        is_primary,
        value_mappings: vec![(key.sub_attribute, value_mapping)],
    };

    let mut fields = resource_type.fields.iter_mut();
    match fields.find(|field| field.attribute_key == key.attribute_key) {
        Some(field) => merge_element_mapping(field, element_mapping),
        None => {
            let field = Field::new(key.attribute_key, is_list, element_mapping);
            resource_type.fields.push(field);
            Ok(())
        }
    }
}

fn merge_element_mapping(field: &mut Field, new: ElementMapping) -> Result<(), String> {
    // An operator's line comes later than an inherited one, and wins.
    if new.is_primary {
        for other in &mut field.element_mappings {
            other.is_primary = false;
        }
    }

    let type_of = |mapping: &ElementMapping| mapping.element_type.as_deref().map(str::to_lowercase);
    let mut mappings = field.element_mappings.iter_mut();
    let Some(existing) = mappings.find(|mapping| type_of(mapping) == type_of(&new)) else {
        field.element_mappings.push(new);
        return Ok(());
    };

    for (sub_attribute, value_mapping) in &new.value_mappings {
        let mut earlier_lines = existing.value_mappings.iter();
        if let Some((_, earlier)) = earlier_lines.find(|(other, _)| other == sub_attribute) {
            return Err(format!(
                "{} is the same attribute as {}. Keep one of the two lines.",
                value_mapping.path, earlier.path
            ));
        }
    }
    if new.is_multi_valued() || existing.is_multi_valued() {
        let message = "An element with several parts cannot be `multi_valued`, since the directory \
                       would not keep the parts together.";
        return Err(message.to_owned());
    }

    existing.is_primary |= new.is_primary;
    existing.value_mappings.extend(new.value_mappings);
    Ok(())
}

/// Why the line may not give its attribute another type, if it may not.
fn reason_to_keep_type(resource_type: &ResourceMapping, key: &Key) -> Option<&'static str> {
    let name = key.attribute_key.name.as_str();
    let is_core_text = key.attribute_key.extension.is_none() && ALWAYS_TEXT.contains(&name);
    let compares_people = resource_type.adopts() || resource_type.reuses_names;
    if is_core_text || (name == "employeeNumber" && compares_people) {
        return Some("the gateway tells resources apart by it");
    }

    let has_earlier_line = resource_type
        .fields
        .iter()
        .filter(|field| field.attribute_key == key.attribute_key)
        .flat_map(|field| &field.element_mappings)
        .flat_map(|element_mapping| &element_mapping.value_mappings)
        .any(|(sub_attribute, _)| *sub_attribute == key.sub_attribute);
    has_earlier_line.then_some("another of its lines has that type")
}

fn read_type(
    line: &mut Section<'_>,
    path: &str,
    definition: &mut Attribute,
    reason_to_keep: Option<&str>,
) {
    let Some(declared) = line.take::<Kind>("type") else {
        return;
    };
    if declared == definition.kind {
        return;
    }

    if let Some(reason) = reason_to_keep {
        let actual = normalize::describe(definition.kind);
        line.note(
            "type",
            format_args!("{path} has to stay {actual}, because {reason}. Remove `type`."),
        );
        return;
    }
    definition.kind = declared;
    definition.case_exact = declared == Kind::Binary;
}

fn read_multi_valued(line: &mut Section<'_>, key: &Key, path: &str, is_list: bool) -> bool {
    let maps_whole_list =
        key.element_type.is_none() && matches!(key.sub_attribute.as_deref(), None | Some("value"));
    let is_multi_valued = line
        .take("multi_valued")
        .unwrap_or(is_list && maps_whole_list);

    if is_multi_valued && !is_list {
        line.note(
            "multi_valued",
            format_args!("{path} holds one value in SCIM. Remove `multi_valued`."),
        );
    }
    is_multi_valued
}

fn read_uniqueness(line: &mut Section<'_>, is_unique_by_default: bool) -> Option<Uniqueness> {
    match line.raw("unique") {
        None => is_unique_by_default.then_some(Uniqueness::Type),
        Some(Value::Boolean(is_unique)) => is_unique.then_some(Uniqueness::Type),
        Some(Value::String(scope)) if scope == "directory" => Some(Uniqueness::Directory),
        Some(_) => {
            line.note("unique", "`unique` is true, false or \"directory\".");
            None
        }
    }
}

fn parse_placeholder(text: &str) -> Result<Placeholder, String> {
    if Template::is_constant(text) {
        return Ok(Placeholder::Constant(text.to_owned()));
    }
    Ok(Placeholder::Template(Template::text(text)?.into()))
}

/// Reads a `values` table, which gives the directory's value for each SCIM value.
fn read_translations(mut table: Section<'_>, kind: Kind) -> Vec<(serde_json::Value, String)> {
    let mut translations: Vec<(serde_json::Value, String)> = Vec::new();
    for (name, stored) in table.rest() {
        let stored = match stored {
            Value::Integer(number) => Some(number.to_string()),
            other => table.convert::<String>(&name, other),
        };
        let Some(value) = normalize::scalar(kind, &name.as_str().into()) else {
            let expected = normalize::describe(kind);
            table.note(&name, format_args!("`{name}` must be {expected}."));
            continue;
        };
        let Some(stored) = stored else {
            continue;
        };

        let is_taken = translations
            .iter()
            .any(|(_, earlier)| earlier.eq_ignore_ascii_case(&stored));
        if stored.is_empty() || is_taken {
            table.note(
                &name,
                format_args!(
                    "`{name}` needs a directory value of its own, or it would not read back as \
                     sent."
                ),
            );
        } else {
            translations.push((value, stored));
        }
    }
    translations
}
