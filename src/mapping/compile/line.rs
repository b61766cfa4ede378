//! Reads one line of an `attributes` table.

use toml::{Table, Value};

use super::attribute::{self, Key};
use super::special::{self, PendingInverse};
use super::{optional, parsed};
use crate::ldap::AttributeName;
use crate::mapping::template::Template;
use crate::mapping::{Binding, Field, Placeholder, ResourceMapping, Slot, Uniqueness};
use crate::scim::{Attribute, Kind, Mutability, normalize, standard};
use crate::source::Section;

/// Returns the line if it is an inverse, which has to wait for the other types.
pub fn read(
    kind: &mut ResourceMapping,
    lines: &Section<'_>,
    text: &str,
    value: Value,
    extensions: &[(String, String)],
) -> Option<PendingInverse> {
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
    let is_link = table.contains_key("refers_to") || table.contains_key("inverse_of");
    let fresh = |name: &str| match name {
        _ if is_link => standard::link(name, is_many),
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
        &mut kind.scim,
        text,
        extensions,
        declared_kind.is_some() || is_link,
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
    let is_core = key.address.extension.is_none();
    match key.serve(&mut kind.scim)?.is_link() {
        true if line.has("inverse_of") || (is_core && key.address.name == "groups") => {
            return special::inverse(kind, key, text, line);
        }
        true => special::link(kind, &key, text, line),
        false if is_core && key.address.name == "active" => kind.active = special::active(line),
        false if is_core && key.address.name == "password" => {
            kind.password = special::password(kind, line)
        }
        false => {
            let is_primary = line.take("primary").unwrap_or(false);
            let slot = slot(kind, &key, text, &mut line)?;
            bind(kind, key, slot, is_primary).unwrap_or_else(|message| lines.note(text, message));
        }
    }
    None
}

fn slot(kind: &mut ResourceMapping, key: &Key, text: &str, line: &mut Section<'_>) -> Option<Slot> {
    let is_user_name = kind.name() == "User" && key.address.name == "userName";
    let parent = key.serve(&mut kind.scim)?;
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
    Some(Slot {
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

fn bind(kind: &mut ResourceMapping, key: Key, slot: Slot, is_primary: bool) -> Result<(), String> {
    let is_list = key
        .serve(&mut kind.scim)
        .is_some_and(|attribute| attribute.multi_valued);
    if !kind.fields.iter().any(|field| field.address == key.address) {
        kind.fields.push(Field {
            address: key.address.clone(),
            is_list,
            bindings: Vec::new(),
        });
    }
    let Some(field) = kind
        .fields
        .iter_mut()
        .find(|field| field.address == key.address)
    else {
        return Ok(());
    };
    // An operator's line comes later than an inherited one, and wins.
    field
        .bindings
        .iter_mut()
        .for_each(|other| other.is_primary &= !is_primary);
    let is_own = |binding: &Binding| {
        binding.element_type.as_deref().map(str::to_lowercase)
            == key.element_type.as_deref().map(str::to_lowercase)
    };
    let Some(binding) = field.bindings.iter_mut().find(|binding| is_own(binding)) else {
        field.bindings.push(Binding {
            element_type: key.element_type,
            is_primary,
            slots: vec![(key.sub, slot)],
        });
        return Ok(());
    };
    if let Some((_, earlier)) = binding.slots.iter().find(|(sub, _)| *sub == key.sub) {
        return Err(format!(
            "{} is the same attribute as {}. Keep one of the two lines.",
            slot.path, earlier.path
        ));
    }
    if slot.is_multi_valued || binding.is_multi_valued() {
        return Err("An element with several parts cannot be `multi_valued`, since the directory would not \
         keep the parts together."
            .to_owned());
    }
    binding.is_primary |= is_primary;
    binding.slots.push((key.sub, slot));
    Ok(())
}
