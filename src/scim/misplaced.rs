//! Unknown attributes are skipped, which must never swallow a disable, a password or a change of
//! members that a client sent under the wrong name.

use serde_json::Value;

use super::value::{is_empty, scalar, unwrapped};
use super::{Error, Kind, ResourceType, ScimType};

/// The attributes whose loss would leave someone with access that the client took away.
const ACCESS_ATTRIBUTES: [&str; 3] = ["active", "password", "members"];

/// Checks a path or key that is about to be skipped, and the objects nested in its value. `None`
/// stands for a removal.
///
/// Such a value is refused and not applied, because an extension may have an `active` or a
/// `password` of its own, which says nothing about the account.
pub fn refuse(
    resource_type: &ResourceType,
    path: &str,
    value: Option<&Value>,
) -> Result<(), Error> {
    for name in ACCESS_ATTRIBUTES {
        if ends_in(path, name)
            && resource_type.resolve(name).is_some()
            && may_take_access(name, value)
        {
            return Err(ScimType::InvalidPath.error(format!(
                "{} is not where a {} has `{name}`, and skipping it could leave someone with \
                 access. Send it as `{name}`, or map it if it is an extension's own attribute.",
                Error::quote(path),
                resource_type.name,
            )));
        }
    }

    for (key, nested) in value.and_then(Value::as_object).into_iter().flatten() {
        refuse(resource_type, key, Some(nested))?;
    }
    Ok(())
}

/// Whether `name` is the last name before or after the path's filter, apart from `.value` and
/// `.$ref`.
fn ends_in(path: &str, name: &str) -> bool {
    let before_filter = path.split('[').next();
    let after_filter = path.rsplit(']').next();
    let is_id_part = |part: &&str| part.eq_ignore_ascii_case("value") || *part == "$ref";

    [before_filter, after_filter]
        .into_iter()
        .flatten()
        .any(|text| {
            let mut parts = text.rsplit([':', '.', '/']).map(str::trim);
            let last = parts.find(|part| !is_id_part(part));
            last.is_some_and(|last| last.eq_ignore_ascii_case(name))
        })
}

fn may_take_access(name: &str, value: Option<&Value>) -> bool {
    let Some(value) = value else {
        return true;
    };
    match name {
        "active" => {
            !is_empty(value) && scalar(Kind::Boolean, unwrapped(value)) != Some(true.into())
        }
        "password" => !is_empty(value),
        // An empty list of members empties a group.
        _ => !value.is_null(),
    }
}
