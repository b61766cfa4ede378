//! The BulkRequest message and its `bulkId` references (RFC 7644 3.7).

mod references;

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::{Error, ErrorKind, Kind, ResourceType, ScimType, member, normalize};
use references::IdOf;

/// The largest bulk request that the gateway takes.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub operations: usize,
    pub bytes: usize,
}

/// A BulkRequest message.
#[derive(Debug)]
pub struct Request<'s> {
    pub fail_on_errors: Option<usize>,
    pub operations: Vec<Operation<'s>>,
}

/// One operation as sent. What it lacks fails that operation alone.
#[derive(Debug)]
pub struct Operation<'s> {
    pub method: String,
    pub path: String,
    pub bulk_id: Option<String>,
    pub version: Option<String>,
    pub data: Value,
    /// The type that the path names, whose schema says where references can stand.
    resource_type: Option<&'s ResourceType>,
}

impl<'s> Request<'s> {
    /// `type_at` gives the resource type that an operation's path names.
    pub fn read(
        body: &Value,
        limits: Limits,
        type_at: impl Fn(&str) -> Option<&'s ResourceType>,
    ) -> Result<Self, Error> {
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

        let operations: Vec<Operation<'s>> = operations
            .iter()
            .map(|raw| Operation::read(raw, &type_at))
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

impl<'s> Operation<'s> {
    /// The bulkId by which others can refer to what this operation creates.
    pub fn defines(&self) -> Option<&str> {
        if self.method != "POST" {
            return None;
        }
        self.bulk_id.as_deref()
    }

    /// The path and the data with each reference replaced by its id, and the first bulkId that
    /// names nothing. Such a reference is left empty.
    pub fn resolved(&self, ids: &HashMap<String, String>) -> (String, Value, Option<String>) {
        let mut unknown = None;
        let (path, data) = self.substitute(&mut |bulk_id| {
            let id = ids.get(bulk_id);
            if id.is_none() && unknown.is_none() {
                unknown = Some(bulk_id.to_owned());
            }
            id.cloned().unwrap_or_default()
        });
        (path, data, unknown)
    }

    fn read(
        raw: &Value,
        type_at: impl Fn(&str) -> Option<&'s ResourceType>,
    ) -> Result<Self, Error> {
        let raw = raw.as_object().ok_or_else(|| {
            ScimType::InvalidSyntax.error("Each bulk operation must be an object.")
        })?;
        let text = |name: &str| Some(member(raw, name)?.as_str()?.to_owned());
        let path = text("path").unwrap_or_default();
        Ok(Self {
            method: text("method").unwrap_or_default().to_ascii_uppercase(),
            resource_type: type_at(&path),
            path,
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

    fn substitute(&self, id_of: IdOf<'_>) -> (String, Value) {
        let mut data = self.data.clone();
        if let Some(resource_type) = self.resource_type {
            references::replace_in_data(resource_type, &mut data, id_of);
        }
        (references::replace_in_url(&self.path, id_of), data)
    }
}
