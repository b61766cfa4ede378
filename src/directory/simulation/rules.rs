//! What a server refuses by its schema, and what it adds to an entry by itself.

use crate::directory::code;

use crate::ldap::{AttributeName, Edit, EditKind, Edits, Entry, Schema, ServerInfo};

/// A filter finds an entry by several values of these, whatever it holds.
const CLASS_ATTRIBUTES: [&str; 2] = ["objectClass", "objectCategory"];

/// A result code, with the diagnostic that a server would give.
pub struct Refusal {
    pub code: u32,
    pub text: String,
}

/// Checks the edits of an entry, which is empty for an add, as far as the schema is known.
pub fn check_schema(schema: &Schema, entry: &Entry, edits: &Edits) -> Result<(), Refusal> {
    if !schema.is_complete() {
        return Ok(());
    }
    let refuse = |code: u32, text: String| Err(Refusal { code, text });
    let classes = classes_after(entry, edits);

    for edit in edits.iter().filter(|edit| !edit.after.is_empty()) {
        let name = &edit.attribute;
        let Some(attribute_type) = schema.attribute_type(name.as_str()) else {
            let text = format!("{name}: attribute type undefined");
            return refuse(code::UNDEFINED_ATTRIBUTE_TYPE, text);
        };
        if entry.values(name).is_empty() && !schema.allows(&classes, name) {
            let text = format!("attribute '{name}' not allowed");
            return refuse(code::OBJECT_CLASS_VIOLATION, text);
        }
        if attribute_type.is_single_valued && count_after(entry, edit) > 1 {
            let text = format!("{name}: multiple values provided");
            return refuse(code::CONSTRAINT_VIOLATION, text);
        }
        if !edit.after.iter().all(|value| schema.accepts(name, value)) {
            let text = format!("{name}: a value is invalid per syntax");
            return refuse(code::INVALID_ATTRIBUTE_SYNTAX, text);
        }
    }

    for required in schema.required_by(&classes) {
        let is_named = |edit: &&Edit| schema.is_same_attribute(edit.attribute.as_str(), required);
        let is_missing = match edits.iter().find(is_named) {
            Some(edit) => count_after(entry, edit) == 0,
            None => entry.attributes.is_empty(),
        };
        if is_missing {
            let text = format!("an object class requires attribute '{required}'");
            return refuse(code::OBJECT_CLASS_VIOLATION, text);
        }
    }
    Ok(())
}

/// Adds the values by which filters find an entry although nobody wrote them.
pub fn add_implied_values(server: &ServerInfo, entry: &mut Entry) {
    if let Some(name) = server.profile.dn_attribute {
        entry.set(&AttributeName::known(name), vec![entry.dn.to_bytes()]);
    }

    let classes = classes_after(entry, &Edits::default());
    let has_class = |name: &str| classes.iter().any(|class| class.eq_ignore_ascii_case(name));
    for superclass in server.schema.superclasses(&classes) {
        if !has_class(superclass) {
            entry.append(AttributeName::OBJECT_CLASS, vec![superclass.into()]);
        }
    }

    for (class, name, value) in server.profile.implied_values {
        let attribute = AttributeName::known(name);
        let is_wanted = entry.values(&attribute).is_empty() || CLASS_ATTRIBUTES.contains(name);
        if has_class(class) && is_wanted {
            entry.append(attribute, vec![value.as_bytes().to_vec()]);
        }
    }
}

fn classes_after(entry: &Entry, edits: &Edits) -> Vec<String> {
    let added = edits.get(&AttributeName::OBJECT_CLASS);
    let values = entry
        .values(&AttributeName::OBJECT_CLASS)
        .iter()
        .chain(added.into_iter().flat_map(|edit| &edit.after));
    values
        .map(|class| String::from_utf8_lossy(class).into_owned())
        .collect()
}

fn count_after(entry: &Entry, edit: &Edit) -> usize {
    match edit.kind {
        EditKind::Values => {
            let held = entry.values(&edit.attribute).len();
            held.saturating_sub(edit.before.len()) + edit.after.len()
        }
        _ => edit.after.len(),
    }
}
