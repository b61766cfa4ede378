//! Reads a PATCH body in any client's dialect, and finds the attribute that each part of it names.

use serde_json::Value;

use super::disable::active_at;
use super::meaning::RawOperation;
use super::operation::{Operation, Verb};
use crate::scim::filter::{Filter, PathExpression, Unbound};
use crate::scim::normalize::{self, Skipped};
use crate::scim::value::{is_blank, is_empty, object_in_text, sole_item, unwrapped};
use crate::scim::{
    Error, ErrorKind, Kind, Mutability, Path, Resource, ResourceType, ScimType, member, misplaced,
};

const MAX_OPERATIONS: usize = 10_000;

/// Turns a body into clean operations. Every add or remove of given values comes out as
/// `Action::Add` or `Action::RemoveListed` on the whole attribute, however its path was written.
pub fn parse<'s>(
    resource_type: &'s ResourceType,
    body: &Value,
    skipped: &mut Skipped,
) -> Result<Vec<Operation<'s>>, Error> {
    let mut parser = Parser {
        resource_type,
        skipped,
        operations: Vec::new(),
    };
    parser.read_body(body)?;
    Ok(parser.operations)
}

struct Parser<'s, 'k> {
    resource_type: &'s ResourceType,
    skipped: &'k mut Skipped,
    operations: Vec<Operation<'s>>,
}

impl<'s> Parser<'s, '_> {
    fn read_body(&mut self, body: &Value) -> Result<(), Error> {
        let members = normalize::object(body)?;
        let operations = match member(members, "Operations") {
            None if members
                .keys()
                .all(|key| key.eq_ignore_ascii_case("schemas")) =>
            {
                return Err(ScimType::InvalidSyntax.error("The PATCH body has no Operations."));
            }
            None => return self.read_pathless(Verb::Replace, body),
            Some(Value::Array(operations)) if !operations.is_empty() => operations.as_slice(),
            Some(operation @ Value::Object(_)) => std::slice::from_ref(operation),
            Some(_) => {
                return Err(ScimType::InvalidSyntax
                    .error("Operations must be a list of one or more operations."));
            }
        };
        if operations.len() > MAX_OPERATIONS {
            return Err(ErrorKind::TooLarge.error(format!(
                "A PATCH may hold at most {MAX_OPERATIONS} operations. Split it up."
            )));
        }

        self.read_beside_operations(members)?;
        for operation in operations {
            self.read_operation(operation)?;
        }
        Ok(())
    }

    /// The other members of a PatchOp message mean nothing, but a disable among them counts.
    fn read_beside_operations(&mut self, body: &Resource) -> Result<(), Error> {
        for (key, value) in body {
            if active_at(self.resource_type, key, value) == Some(false) {
                self.read_at_text(Verb::Replace, key, Some(value))?;
            } else if !key.eq_ignore_ascii_case("Operations") {
                misplaced::refuse(self.resource_type, key, Some(value))?;
            }
        }
        Ok(())
    }

    fn read_operation(&mut self, operation: &Value) -> Result<(), Error> {
        let unreadable = || {
            ScimType::InvalidSyntax.error("Each operation needs an op of add, replace or remove.")
        };
        let operation = operation.as_object().ok_or_else(unreadable)?;
        let verb = Verb::of(operation).ok_or_else(unreadable)?;
        let path = member(operation, "path").filter(|path| !is_blank(path));
        let value = member(operation, "value");

        // The filter of an add at `members[value eq "..."]` says all there is to say.
        let has_filter = path
            .and_then(Value::as_str)
            .is_some_and(|path| path.ends_with(']'));
        let needs_value = verb == Verb::Replace || (verb == Verb::Add && !has_filter);
        if needs_value && value.is_none() {
            return Err(ScimType::InvalidValue.error("An add or a replace needs a value."));
        }

        if verb == Verb::Remove && value.is_none() && !has_filter {
            refuse_misspelt_value(operation)?;
        }

        match path {
            Some(Value::String(path)) => self.read_at_text(verb, path, value),
            Some(_) => Err(ScimType::InvalidPath.error("A path must be a string.")),
            None => self.read_pathless(verb, value.unwrap_or(&Value::Null)),
        }
    }

    fn read_pathless(&mut self, verb: Verb, value: &Value) -> Result<(), Error> {
        if verb == Verb::Remove {
            return Err(ScimType::NoTarget.error("A remove needs a path."));
        }
        let parsed = object_in_text(value);
        let Some(values) = parsed.as_ref().unwrap_or(value).as_object() else {
            return Err(ScimType::InvalidValue
                .error("An operation without a path needs an object as its value."));
        };

        for (key, value) in values {
            if !self.is_ignored_without_path(key, value) {
                self.read_at_text(verb, key, Some(value))?;
            }
        }
        Ok(())
    }

    /// Serialisers write null for what they have no word on, which must not lock anyone out or
    /// empty a group.
    fn is_ignored_without_path(&self, key: &str, value: &Value) -> bool {
        let Some(path) = self.resource_type.resolve(key) else {
            return self.resource_type.is_core_schema(key) && is_blank(value);
        };
        let is_any = |names: &[&str]| names.iter().any(|name| path.is_core(name));
        is_any(&["schemas", "meta"])
            || (is_any(&["id", "active", "password"]) && is_empty(unwrapped(value)))
            || (is_any(&["members", "groups"]) && value.is_null())
    }

    fn read_at_text(&mut self, verb: Verb, text: &str, value: Option<&Value>) -> Result<(), Error> {
        if self.resource_type.is_core_schema(text) {
            return self.read_pathless(verb, value.unwrap_or(&Value::Null));
        }
        let invalid = |reason: &str| {
            ScimType::InvalidPath.error(format!("The path {} {reason}.", Error::quote(text)))
        };

        let written = PathExpression::parse(text)?;
        let Some(mut path) = self.resource_type.resolve(&written.attribute) else {
            // Anyone may define an extension, so its attributes are valid and merely unmapped.
            let urn = written.attribute.to_ascii_lowercase();
            if !urn.starts_with("urn:") || urn.starts_with("urn:ietf:params:scim:schemas:core:") {
                let type_name = &self.resource_type.name;
                return Err(invalid(&format!("names no attribute of a {type_name}")));
            }
            return self.skip(verb, &written.attribute, text, value);
        };
        let Some(filter) = written.filter else {
            return self.read_at(verb, path, None, value);
        };

        if path.leaf().kind != Kind::Complex || path.attribute.is_extension() {
            return Err(invalid(
                "has a filter on an attribute without sub-attributes",
            ));
        }
        let mut sub_names = filter.names().into_iter().chain(written.sub.as_deref());
        if sub_names.any(|name| path.attribute.sub(name).is_none()) {
            return Err(invalid(&format!(
                "names a sub-attribute that {path} does not have"
            )));
        }

        path.sub = written.sub.and_then(|sub| path.attribute.sub(&sub));
        let filter = filter.bind_within(path.attribute, Unbound::Absent)?;
        self.read_at(verb, path, Some(filter), value)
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
            // An extension of which nothing is mapped is skipped as a whole.
            if path.attribute.is_extension() {
                misplaced::refuse(self.resource_type, &path.attribute.name, Some(raw))?;
            }
            return Ok(());
        }

        let attribute = path.attribute;
        let has_parts = path.leaf().kind == Kind::Complex
            && !attribute.multi_valued
            && !attribute.is_reference();
        if has_parts && filter.is_none() && attribute.mutability != Mutability::ReadOnly {
            return self.read_parts(verb, path, sole_item(raw));
        }

        let operation = RawOperation {
            path,
            filter,
            value,
        };
        self.operations.extend(operation.clean(verb, self.skipped)?);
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

        let has_no_members = raw.as_object().is_some_and(Resource::is_empty);
        if is_blank(raw) || (verb == Verb::Remove && has_no_members) {
            for sub in &path.attribute.sub_attributes {
                if sub.mutability != Mutability::ReadOnly {
                    self.read_at(Verb::Remove, part(sub), None, None)?;
                }
            }
            return Ok(());
        }

        for (key, value) in normalize::sub_values(path, raw)? {
            match path.attribute.sub(key) {
                Some(sub) => self.read_at(verb, part(sub), None, Some(value))?,
                None if key.eq_ignore_ascii_case("schemas") => {}
                None if path.attribute.is_extension() => {
                    self.read_at_text(verb, &format!("{path}:{key}"), Some(value))?;
                }
                None => self.skip(verb, &format!("{path}.{key}"), key, Some(value))?,
            }
        }
        Ok(())
    }

    /// Skips what was sent at the unknown path `text`, and notes it under `name`.
    fn skip(
        &mut self,
        verb: Verb,
        name: &str,
        text: &str,
        value: Option<&Value>,
    ) -> Result<(), Error> {
        if verb == Verb::Remove {
            misplaced::refuse(self.resource_type, text, None)?;
        }
        misplaced::refuse(self.resource_type, text, value)?;
        self.skipped.note(name);
        Ok(())
    }
}

/// A remove without a value takes everything, so its values must not hide under another key.
fn refuse_misspelt_value(operation: &Resource) -> Result<(), Error> {
    // Entra ID gives some operations a `name`, such as "removeMember".
    const KNOWN_KEYS: [&str; 4] = ["op", "path", "name", "schemas"];

    for (key, value) in operation {
        if !value.is_null()
            && !KNOWN_KEYS
                .iter()
                .any(|known| key.eq_ignore_ascii_case(known))
        {
            return Err(ScimType::InvalidSyntax.error(format!(
                "A remove has the unknown key {} and no `value`, so it would remove all. List \
                 what is to go in `value`.",
                Error::quote(key)
            )));
        }
    }
    Ok(())
}
