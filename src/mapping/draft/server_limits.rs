//! Refuses the values that a server would answer with an internal error. The client could not tell
//! from such an error that its value is the cause.

use crate::ldap::profile::Profile;
use crate::ldap::{AttributeName, Entry};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ScimType};

/// Refuses a new login name that is no Kerberos principal. Samba stores one, and from then on fails
/// to set any password for the account, so it could not even be retired.
pub fn check_principal_name(
    profile: &Profile,
    resource_type: &ResourceMapping,
    original: &Entry,
    entry: &Entry,
) -> Result<(), Error> {
    let Some(attribute) = &profile.principal_name_attribute.map(AttributeName::known) else {
        return Ok(());
    };
    let Some(name) = entry.text(attribute) else {
        return Ok(());
    };
    if is_principal_name(name) || original.text(attribute) == Some(name) {
        return Ok(());
    }

    let path = resource_type.paths_of(attribute).pop();
    let source = path.unwrap_or_else(|| attribute.to_string());
    Err(ScimType::InvalidValue.error(format!(
        "{source} cannot be stored: {attribute} has the form name@domain, with one @, no / in the \
         domain, and no backslash at the end or before a 0."
    )))
}

/// In a principal name, `@` starts the realm, `/` separates the parts before it, and a backslash
/// quotes the next character.
fn is_principal_name(name: &str) -> bool {
    let domain = name.split_once('@').map_or("", |(_, domain)| domain);
    !domain.contains(['@', '/']) && !name.ends_with('\\') && !name.contains("\\0")
}
