//! Reads one line of an `attributes` table.

use toml::{Table, Value};

use super::attribute::{self, Key};
use super::special::{self, PendingBackReference};
use super::{optional, parsed};
use crate::diagnostics::Section;
use crate::ldap::AttributeName;
use crate::mapping::template::Template;
use crate::mapping::{
    ElementMapping, Field, Placeholder, ResourceMapping, Uniqueness, ValueMapping,
};
use crate::scim::{Attribute, Kind, Mutability, normalize, standard};

/// Returns the line if it is an inverse, which has to wait for the other types.
pub fn read(
    resource_type: &mut ResourceMapping,
    lines: &Section<'_>,
    text: &str,
    value: Value,
    extensions: &[(String, String)],
) -> Option<PendingBackReference> {
    let is_dropped = value == Value::Boolean(false);
    let table = match value {
        Value::Table(table) => table,
        other => Table::from_iter([("ldap".to_owned(), other)]),
    };
    let declared_kind = table
        .get("type")
        .and_then(|name| name.clone().try_into::<Kind>().ok());
    let is_many = table.contains_key("inverse_of")
        || table.get("multi_valued").and_then(Value::as_bool) == Some(true);
    let is_reference = table.contains_key("refers_to") || table.contains_key("inverse_of");
    let fresh = |name: &str| match name {
        _ if is_reference => standard::reference(name, is_many),
        "active" => Attribute::new(name, Kind::Boolean),
        _ => Attribute {
            multi_valued: is_many
                && !text.contains('[')
                && !text
                    .rsplit(':')
                    .next()
                    .is_some_and(|names| names.contains('.')),
            ..Attribute::new(name, declared_kind.unwrap_or_default())
        },
    };
    let key = match Key::declare(
        &mut resource_type.scim,
        text,
        extensions,
        declared_kind.is_some() || is_reference,
        fresh,
    ) {
        Ok(_) if is_dropped => return None,
        Ok(key) => key,
        Err(message) => {
            lines.note(text, message);
            return None;
        }
    };
    let mut line = lines.below(text, table);
    let is_core = key.attribute_key.extension.is_none();
    match key.serve(&mut resource_type.scim)?.is_reference() {
        true if line.has("inverse_of") || (is_core && key.attribute_key.name == "groups") => {
            return special::back_reference(resource_type, key, text, line);
        }
        true => special::reference(resource_type, &key, text, line),
        false if is_core && key.attribute_key.name == "active" => {
            resource_type.active = special::active(line)
        }
        false if is_core && key.attribute_key.name == "password" => {
            resource_type.password = special::password(resource_type, line)
        }
        false => {
            let is_primary = line.take("primary").unwrap_or(false);
            let value_mapping = value_mapping(resource_type, &key, text, &mut line)?;
            bind(resource_type, key, value_mapping, is_primary)
                .unwrap_or_else(|message| lines.note(text, message));
        }
    }
    None
}

fn value_mapping(
    resource_type: &mut ResourceMapping,
    key: &Key,
    text: &str,
    line: &mut Section<'_>,
) -> Option<ValueMapping> {
    let is_user_name = resource_type.name() == "User" && key.attribute_key.name == "userName";
    let parent = key.serve(&mut resource_type.scim)?;
    let is_list = parent.multi_valued;
    let leaf = match &key.sub {
        Some(sub) => attribute::serve(&mut parent.sub_attributes, sub)?,
        None => parent,
    };
    if line
        .take::<Kind>("type")
        .is_some_and(|declared| declared != leaf.kind)
    {
        line.note(
            "type",
            format_args!(
                "{text} is {} already. Remove `type`.",
                normalize::describe(leaf.kind)
            ),
        );
    }
    let is_multi_valued = line.take("multi_valued").unwrap_or(
        is_list
            && key.element_type.is_none()
            && key.sub.as_deref().is_none_or(|sub| sub == "value"),
    );
    if is_multi_valued && !is_list {
        line.note(
            "multi_valued",
            format_args!("{text} holds one value in SCIM. Remove `multi_valued`."),
        );
    }
    let uniqueness = match line.raw("unique") {
        None => is_user_name.then_some(Uniqueness::Type),
        Some(Value::Boolean(is_unique)) => is_unique.then_some(Uniqueness::Type),
        Some(scope) if scope.as_str() == Some("directory") => Some(Uniqueness::Directory),
        Some(_) => {
            line.note("unique", "`unique` is true, false or \"directory\".");
            None
        }
    };
    leaf.required |= line.take("required").unwrap_or(false);
    leaf.unique |= uniqueness.is_some();
    leaf.case_exact = line.take("case_exact").unwrap_or(leaf.case_exact);
    leaf.description = line.take("description").or(leaf.description.take());
    let mutability = mutability(line);
    // The lines of a list share one definition, which stays writable if any of them is.
    if key.element_type.is_none() {
        leaf.mutability = mutability;
    }
    let translations = translations(line.section("values"), leaf.kind);
    leaf.canonical_values.extend(
        translations
            .iter()
            .filter_map(|(value, _)| value.as_str())
            .map(str::to_owned),
    );
    let placeholder = parsed(line, "placeholder", |text| {
        match Template::is_constant(text) {
            true => Ok(Placeholder::Constant(text.to_owned())),
            false => Template::text(text).map(|template| Placeholder::Template(template.into())),
        }
    });
    let (fallback, prefix, max_characters) = (
        optional(line, "fallback"),
        optional(line, "prefix"),
        optional(line, "max"),
    );
    Some(ValueMapping {
        path: text.to_owned(),
        attribute: line.require::<AttributeName>("ldap", "\"description\"")?,
        fallback,
        prefix: prefix.unwrap_or_default(),
        foreign_prefixes: Vec::new(),
        placeholder,
        translations,
        kind: leaf.kind,
        is_case_exact: leaf.case_exact,
        is_multi_valued,
        is_required: leaf.required,
        max_characters,
        uniqueness,
        mutability,
    })
}

pub fn mutability(line: &mut Section<'_>) -> Mutability {
    let mutability = line.take("mutability").unwrap_or_default();
    if mutability == Mutability::WriteOnly {
        line.note(
            "mutability",
            "Only the password is writeOnly. Choose from: readWrite, readOnly, immutable.",
        );
    }
    mutability
}

fn translations(mut table: Section<'_>, kind: Kind) -> Vec<(serde_json::Value, String)> {
    let mut translations: Vec<(serde_json::Value, String)> = Vec::new();
    for (name, stored) in table.rest() {
        let stored = stored
            .as_integer()
            .map_or(stored, |number| number.to_string().into());
        match (
            normalize::scalar(kind, &name.as_str().into()),
            table.convert::<String>(&name, stored),
        ) {
            (None, _) => table.note(
                &name,
                format_args!("`{name}` must be {}.", normalize::describe(kind)),
            ),
            (_, Some(stored))
                if stored.is_empty()
                    || translations
                        .iter()
                        .any(|(_, earlier)| earlier.eq_ignore_ascii_case(&stored)) =>
            {
                table.note(
                    &name,
                    format_args!("`{name}` needs a directory value of its own, or it would not read back as sent."),
                );
            }
            (Some(value), stored) => translations.extend(stored.map(|stored| (value, stored))),
        }
    }
    translations
}

fn bind(
    resource_type: &mut ResourceMapping,
    key: Key,
    value_mapping: ValueMapping,
    is_primary: bool,
) -> Result<(), String> {
    let is_list = key
        .serve(&mut resource_type.scim)
        .is_some_and(|attribute| attribute.multi_valued);
    if !resource_type
        .fields
        .iter()
        .any(|field| field.attribute_key == key.attribute_key)
    {
        resource_type.fields.push(Field {
            attribute_key: key.attribute_key.clone(),
            is_list,
            element_mappings: Vec::new(),
        });
    }
    let Some(field) = resource_type
        .fields
        .iter_mut()
        .find(|field| field.attribute_key == key.attribute_key)
    else {
        return Ok(());
    };
    // An operator's line comes later than an inherited one, and wins.
    field
        .element_mappings
        .iter_mut()
        .for_each(|other| other.is_primary &= !is_primary);
    let is_own = |element_mapping: &ElementMapping| {
        element_mapping
            .element_type
            .as_deref()
            .map(str::to_lowercase)
            == key.element_type.as_deref().map(str::to_lowercase)
    };
    let Some(element_mapping) = field
        .element_mappings
        .iter_mut()
        .find(|element_mapping| is_own(element_mapping))
    else {
        field.element_mappings.push(ElementMapping {
            element_type: key.element_type,
            is_primary,
            value_mappings: vec![(key.sub, value_mapping)],
        });
        return Ok(());
    };
    if let Some((_, earlier)) = element_mapping
        .value_mappings
        .iter()
        .find(|(sub, _)| *sub == key.sub)
    {
        return Err(format!(
            "{} is the same attribute as {}. Keep one of the two lines.",
            value_mapping.path, earlier.path
        ));
    }
    if value_mapping.is_multi_valued || element_mapping.is_multi_valued() {
        return Err("An element with several parts cannot be `multi_valued`, since the directory would not \
         keep the parts together."
            .to_owned());
    }
    element_mapping.is_primary |= is_primary;
    element_mapping
        .value_mappings
        .push((key.sub, value_mapping));
    Ok(())
}
