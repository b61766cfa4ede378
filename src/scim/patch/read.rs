//! Reads a PATCH body in any client's dialect.

use serde_json::Value;

use super::{Action, Operation};
use crate::scim::filter::{Filter, PathExpression, Unbound};
use crate::scim::normalize::{self, Skipped, is_blank};
use crate::scim::{
    Error, ErrorKind, Kind, Mutability, Path, ResourceType, ScimType, elements, member,
};

const MAX_OPERATIONS: usize = 10_000;

pub fn read<'s>(
    resource_type: &'s ResourceType,
    body: &Value,
    skipped: &mut Skipped,
) -> Result<Vec<Operation<'s>>, Error> {
    let mut reader = Reader {
        resource_type,
        skipped,
        operations: Vec::new(),
    };
    match member(normalize::object(body)?, "Operations") {
        None => reader.read_bare_body(body)?,
        Some(Value::Array(operations)) if operations.len() > MAX_OPERATIONS => {
            return Err(ErrorKind::TooLarge.error(format!(
                "A PATCH may hold at most {MAX_OPERATIONS} operations. Split it up."
            )));
        }
        Some(Value::Array(operations)) if !operations.is_empty() => {
            for operation in operations {
                reader.read_operation(operation)?;
            }
        }
        Some(operation @ Value::Object(_)) => reader.read_operation(operation)?,
        Some(_) => {
            return Err(ScimType::InvalidSyntax
                .error("Operations must be a list of one or more operations."));
        }
    }
    Ok(reader.operations)
}

/// Whether the last word of a PATCH or PUT body on `active` is false, whatever else is wrong in it.
pub fn asks_to_disable(resource_type: &ResourceType, body: &Value) -> bool {
    let active_at = |key: &str, value: &Value| {
        let path = resource_type.resolve(key.trim())?;
        (path.names() == ["active"]).then(|| normalize::scalar(Kind::Boolean, value))?
    };
    let active_in_object = |value: &Value| {
        value
            .as_object()?
            .iter()
            .rev()
            .find_map(|(key, value)| active_at(key, value))
    };
    let active_in_operation = |operation: &Value| {
        let operation = operation.as_object()?;
        Verb::of(member(operation, "op")).filter(|verb| *verb != Verb::Remove)?;
        let value = member(operation, "value")?;
        match member(operation, "path").filter(|path| !is_blank(path)) {
            Some(path) => active_at(path.as_str()?, value),
            None => active_in_object(value),
        }
    };

    let last = match body.as_object().and_then(|body| member(body, "Operations")) {
        Some(operations) => elements(Some(operations))
            .iter()
            .rev()
            .find_map(active_in_operation),
        None => active_in_object(body),
    };
    last == Some(Value::Bool(false))
}

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Add,
    Replace,
    Remove,
}

impl Verb {
    fn of(op: Option<&Value>) -> Option<Self> {
        match op?.as_str()?.to_ascii_lowercase().as_str() {
            "add" => Some(Self::Add),
            "replace" => Some(Self::Replace),
            "remove" => Some(Self::Remove),
            _ => None,
        }
    }
}

struct Reader<'s, 'k> {
    resource_type: &'s ResourceType,
    skipped: &'k mut Skipped,
    operations: Vec<Operation<'s>>,
}

impl<'s> Reader<'s, '_> {
    fn read_bare_body(&mut self, body: &Value) -> Result<(), Error> {
        if normalize::object(body)?
            .keys()
            .all(|key| key.eq_ignore_ascii_case("schemas"))
        {
            return Err(ScimType::InvalidSyntax.error("The PATCH body has no Operations."));
        }
        self.read_pathless(Verb::Replace, body)
    }

    fn read_operation(&mut self, operation: &Value) -> Result<(), Error> {
        let unreadable = || {
            ScimType::InvalidSyntax.error("Each operation needs an op of add, replace or remove.")
        };
        let operation = operation.as_object().ok_or_else(unreadable)?;
        let verb = Verb::of(member(operation, "op")).ok_or_else(unreadable)?;
        let value = member(operation, "value");
        match (
            member(operation, "path").filter(|path| !is_blank(path)),
            verb,
            value,
        ) {
            (_, Verb::Add | Verb::Replace, None) => {
                Err(ScimType::InvalidValue.error("An add or a replace needs a value."))
            }
            (Some(Value::String(path)), ..) => self.read_at_text(verb, path, value),
            (Some(_), ..) => Err(ScimType::InvalidPath.error("A path must be a string.")),
            (None, Verb::Add | Verb::Replace, Some(value)) => self.read_pathless(verb, value),
            (None, Verb::Remove, _) => Err(ScimType::NoTarget.error("A remove needs a path.")),
        }
    }

    fn read_pathless(&mut self, verb: Verb, value: &Value) -> Result<(), Error> {
        let Some(values) = value.as_object() else {
            return Err(ScimType::InvalidValue
                .error("An operation without a path needs an object as its value."));
        };
        let is_any =
            |key: &str, names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(key));
        for (key, value) in values {
            // Serialisers write null for what they have no word on, which must not lock anyone
            // out or empty a group.
            let is_silence = (is_any(key, &["id", "active", "password"]) && is_blank(value))
                || (is_any(key, &["members", "groups"]) && value.is_null());
            if !is_silence && !is_any(key, &["schemas", "meta"]) {
                self.read_at_text(verb, key, Some(value))?;
            }
        }
        Ok(())
    }

    fn read_at_text(&mut self, verb: Verb, text: &str, value: Option<&Value>) -> Result<(), Error> {
        let written = PathExpression::parse(text)?;
        let invalid = |reason: &str| {
            ScimType::InvalidPath.error(format!("The path {} {reason}.", Error::quote(text)))
        };

        let Some(mut path) = self.resource_type.resolve(&written.attribute) else {
            // Anyone may define an extension, so its attributes are valid and merely unmapped.
            let urn = written.attribute.to_ascii_lowercase();
            if urn.starts_with("urn:") && !urn.starts_with("urn:ietf:params:scim:schemas:core:") {
                self.skipped.note(&written.attribute);
                return Ok(());
            }
            return Err(invalid(&format!(
                "names no attribute of a {}",
                self.resource_type.name
            )));
        };

        let Some(filter) = written.filter else {
            return self.read_at(verb, path, None, value);
        };
        if path.leaf().kind != Kind::Complex || path.attribute.is_extension() {
            return Err(invalid(
                "has a filter on an attribute without sub-attributes",
            ));
        }
        if filter
            .names()
            .iter()
            .chain(&written.sub.as_deref())
            .any(|name| path.attribute.sub(name).is_none())
        {
            return Err(invalid(&format!(
                "names a sub-attribute that {path} does not have"
            )));
        }
        path.sub = written.sub.and_then(|sub| path.attribute.sub(&sub));
        self.read_at(
            verb,
            path,
            Some(filter.bind_within(path.attribute, Unbound::Absent)?),
            value,
        )
    }

    fn read_at(
        &mut self,
        verb: Verb,
        path: Path<'s>,
        filter: Option<Filter<'s>>,
        value: Option<&Value>,
    ) -> Result<(), Error> {
        let raw = value.unwrap_or(&Value::Null);
        if !normalize::is_served(path, raw, self.skipped)? {
            return Ok(());
        }
        let attribute = path.attribute;
        let has_parts = path.leaf().kind == Kind::Complex
            && !attribute.multi_valued
            && !attribute.is_reference();
        if has_parts && filter.is_none() && attribute.mutability != Mutability::ReadOnly {
            return self.read_parts(verb, path, raw);
        }

        let is_whole_list = attribute.multi_valued && filter.is_none() && path.sub.is_none();
        let action = match verb {
            Verb::Remove if !is_whole_list || value.is_none() => Action::Remove,
            Verb::Remove if is_blank(raw) && !raw.is_array() => {
                if attribute.is_reference() {
                    return Err(ScimType::InvalidValue.error(format!(
                        "A remove of {path} with a null or empty value is ambiguous. List the values, or leave \
                         out `value` to remove all."
                    )));
                }
                Action::Remove
            }
            Verb::Remove => Action::RemoveListed(
                elements(normalize::value(path, raw, self.skipped)?.as_ref()).to_vec(),
            ),
            Verb::Add | Verb::Replace => {
                let clean = match (&filter, path.sub, elements(value)) {
                    (Some(_), None, [element]) => normalize::single(path, element, self.skipped)?,
                    (Some(_), None, _) => normalize::single(path, raw, self.skipped)?,
                    _ => normalize::value(path, raw, self.skipped)?,
                };
                match clean {
                    Some(clean) if verb == Verb::Add => Action::Add(clean),
                    Some(clean) => Action::Replace(clean),
                    None if verb == Verb::Add && is_whole_list => return Ok(()),
                    None => Action::Remove,
                }
            }
        };

        self.operations.push(Operation {
            path,
            filter,
            action,
        });
        Ok(())
    }

    /// RFC 7644 3.5.2.3: the sub-attributes that a complex value leaves out stay as they are.
    fn read_parts(&mut self, verb: Verb, path: Path<'s>, raw: &Value) -> Result<(), Error> {
        let part = |sub| {
            if path.attribute.is_extension() {
                Path::of(Some(path.attribute), sub)
            } else {
                path.with_sub(Some(sub))
            }
        };

        if verb == Verb::Remove || is_blank(raw) {
            let subs = path.attribute.sub_attributes.iter();
            return subs
                .filter(|sub| sub.mutability != Mutability::ReadOnly)
                .try_for_each(|sub| self.read_at(Verb::Remove, part(sub), None, None));
        }
        for (key, value) in normalize::sub_values(path, raw)? {
            match path.attribute.sub(key) {
                Some(sub) => self.read_at(verb, part(sub), None, Some(value))?,
                None if key.eq_ignore_ascii_case("schemas") => {}
                None if path.attribute.is_extension() => {
                    self.read_at_text(verb, &format!("{path}:{key}"), Some(value))?
                }
                None => self.skipped.note(format_args!("{path}.{key}")),
            }
        }
        Ok(())
    }
}
