//! The attributes by which someone can sign in without a password.

use crate::ldap::AttributeName;

/// The usual attributes for keys and certificates. A retirement erases the values that the mapping
/// writes there, and leaves the others on the entry.
pub const CREDENTIALS: [&str; 5] = [
    "altSecurityIdentities",
    "msDS-KeyCredentialLink",
    "nsSshPublicKey",
    "sshPublicKey",
    "userCertificate",
];

pub fn holds_credentials(attribute: &AttributeName) -> bool {
    let name = attribute.attribute_type();
    CREDENTIALS
        .iter()
        .any(|known| known.eq_ignore_ascii_case(name))
}
