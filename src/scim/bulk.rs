//! The BulkRequest message and its `bulkId` references (RFC 7644 3.7).

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::{Error, ErrorKind, Kind, ScimType, member, normalize};

const REFERENCE: &str = "bulkId:";

/// The largest bulk request that the gateway takes.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub operations: usize,
    pub bytes: usize,
}

/// A BulkRequest message.
#[derive(Debug)]
pub struct Request {
    pub fail_on_errors: Option<usize>,
    pub operations: Vec<Operation>,
}

/// One operation as sent. What it lacks fails that operation alone.
#[derive(Debug)]
pub struct Operation {
    pub method: String,
    pub path: String,
    pub bulk_id: Option<String>,
    pub version: Option<String>,
    pub data: Value,
}

impl Request {
    pub fn read(body: &Value, limits: Limits) -> Result<Self, Error> {
        let body = normalize::object(body)?;
        let Some(Value::Array(operations)) = member(body, "Operations") else {
            return Err(
                ScimType::InvalidSyntax.error("A bulk request needs a list named Operations.")
            );
        };
        if operations.len() > limits.operations {
            let detail = format!(
                "A bulk request may hold at most {} operations (maxOperations).",
                limits.operations
            );
            return Err(ErrorKind::TooLarge.error(detail));
        }

        let operations: Vec<Operation> = operations
            .iter()
            .map(Operation::read)
            .collect::<Result<_, _>>()?;
        let mut seen = HashSet::new();
        if let Some(repeated) = operations
            .iter()
            .filter_map(Operation::defines)
            .find(|id| !seen.insert(*id))
        {
            return Err(ScimType::InvalidValue.error(format!(
                "The bulkId {} is used twice.",
                Error::quote(repeated)
            )));
        }

        let fail_on_errors = member(body, "failOnErrors")
            .filter(|raw| !raw.is_null())
            .map(|raw| {
                normalize::scalar(Kind::Integer, raw)
                    .and_then(|number| usize::try_from(number.as_u64()?).ok())
                    .ok_or_else(|| {
                        ScimType::InvalidValue
                            .error("failOnErrors must be a whole number that is not negative.")
                    })
            });
        Ok(Self {
            fail_on_errors: fail_on_errors.transpose()?.filter(|errors| *errors > 0),
            operations,
        })
    }

    /// The operations' positions in an order where each follows the creations it refers to.
    /// In a circle, one of them runs first and finds its reference unresolved.
    pub fn order(&self) -> Vec<usize> {
        let creations: HashMap<&str, usize> = self
            .operations
            .iter()
            .enumerate()
            .filter_map(|(position, operation)| Some((operation.defines()?, position)))
            .collect();

        let mut order = Vec::new();
        let mut entered = HashSet::new();
        let mut stack: Vec<(usize, bool)> = (0..self.operations.len())
            .rev()
            .map(|position| (position, false))
            .collect();
        while let Some((position, is_ready)) = stack.pop() {
            if is_ready {
                order.push(position);
            } else if entered.insert(position) {
                stack.push((position, true));
                let references = self
                    .operations
                    .get(position)
                    .map(Operation::references)
                    .unwrap_or_default();
                stack.extend(
                    references
                        .iter()
                        .rev()
                        .filter_map(|id| Some((*creations.get(id.as_str())?, false))),
                );
            }
        }
        order
    }
}

impl Operation {
    /// The bulkId by which others can refer to what this operation creates.
    pub fn defines(&self) -> Option<&str> {
        if self.method != "POST" {
            return None;
        }
        self.bulk_id.as_deref()
    }

    /// The path and the data with each reference replaced by its id, or the first unknown bulkId.
    pub fn resolved(&self, ids: &HashMap<String, String>) -> Result<(String, Value), String> {
        let mut unknown = None;
        let resolved = self.substitute(&mut |bulk_id| {
            ids.get(bulk_id)
                .cloned()
                .unwrap_or_else(|| unknown.get_or_insert_with(|| bulk_id.to_owned()).clone())
        });
        unknown.map_or(Ok(resolved), Err)
    }

    fn read(raw: &Value) -> Result<Self, Error> {
        let raw = raw.as_object().ok_or_else(|| {
            ScimType::InvalidSyntax.error("Each bulk operation must be an object.")
        })?;
        let text = |name: &str| Some(member(raw, name)?.as_str()?.to_owned());
        Ok(Self {
            method: text("method").unwrap_or_default().to_ascii_uppercase(),
            path: text("path").unwrap_or_default(),
            bulk_id: text("bulkId"),
            version: text("version"),
            data: member(raw, "data").cloned().unwrap_or_default(),
        })
    }

    fn references(&self) -> Vec<String> {
        let mut references = Vec::new();
        self.substitute(&mut |bulk_id| {
            references.push(bulk_id.to_owned());
            String::new()
        });
        references
    }

    fn substitute(&self, id_of: &mut dyn FnMut(&str) -> String) -> (String, Value) {
        let mut data = self.data.clone();
        substitute_in(&mut data, id_of);
        (substitute_between(&self.path, "/", id_of), data)
    }
}

/// Only where an id can stand, so that a name or a password that looks like a reference stays text.
fn substitute_in(value: &mut Value, id_of: &mut dyn FnMut(&str) -> String) {
    match value {
        Value::String(text) => {
            if let Some(bulk_id) = text.strip_prefix(REFERENCE) {
                *text = id_of(bulk_id);
            }
        }
        Value::Array(items) => {
            for item in items {
                substitute_in(item, id_of);
            }
        }
        Value::Object(members) => {
            let is_password = |path: &Value| {
                path.as_str()
                    .is_some_and(|path| path.to_ascii_lowercase().ends_with("password"))
            };
            if member(members, "path").is_some_and(is_password) {
                return;
            }
            for (key, value) in members {
                let key = key.to_ascii_lowercase();
                match value {
                    Value::String(path) if key == "path" => {
                        *path = substitute_between(path, "\"", id_of)
                    }
                    Value::String(_) if !key.ends_with("value") && !key.ends_with("manager") => {}
                    _ => substitute_in(value, id_of),
                }
            }
        }
        _ => {}
    }
}

fn substitute_between(
    text: &str,
    separator: &str,
    id_of: &mut dyn FnMut(&str) -> String,
) -> String {
    let parts: Vec<String> = text
        .split(separator)
        .map(|part| {
            part.strip_prefix(REFERENCE)
                .map_or_else(|| part.to_owned(), &mut *id_of)
        })
        .collect();
    parts.join(separator)
}
