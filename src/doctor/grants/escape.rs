//! Keeps a DN from becoming syntax in a script.

use crate::ldap::Dn;

const SPECIAL_CHARACTERS: &str = "$`%!*?()|&[]";

/// The DN in a spelling that is safe between double quotes in a shell, an ACL or an ACI.
pub fn escape_dn(dn: &Dn) -> String {
    let mut escaped = String::new();
    for character in dn.to_string().chars() {
        if SPECIAL_CHARACTERS.contains(character) {
            escaped += &format!("\\{:02X}", u32::from(character));
        } else {
            escaped.push(character);
        }
    }
    escaped
}
