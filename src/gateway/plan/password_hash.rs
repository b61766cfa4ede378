//! Recognizes a `password` that is a hash. Stored as it is, the hash's text would be the password,
//! and whoever has seen the source system's hashes could sign in.

use serde_json::Value;

use super::planner::Planner;
use crate::scim::Resource;

/// How the schemes in braces start (RFC 2307), as in `{SSHA256}` and `{PBKDF2-SHA512}`.
const LDAP_SCHEMES: [&str; 12] = [
    "sha",
    "ssha",
    "md4",
    "md5",
    "smd5",
    "crypt",
    "argon2",
    "pbkdf2",
    "bcrypt",
    "scrypt",
    "apr1",
    "gost_yescrypt",
];
/// The names in the formats of crypt(5), PHC and Django, as in `$2b$...` and `pbkdf2_sha256$...`.
const CRYPT_SCHEMES: [&str; 20] = [
    "1", "2", "2a", "2b", "2x", "2y", "5", "6", "7", "y", "gy", "p", "h", "s", "apr1", "md5",
    "sha1", "sha256", "sha512", "nt",
];
const CRYPT_FAMILIES: [&str; 4] = ["argon2", "pbkdf2", "bcrypt", "scrypt"];
/// The length of an MD5 in base64. No scheme's hash is shorter.
const MIN_HASH_LENGTH: usize = 22;

/// The resource's `password`, unless it is a hash. That is noted as skipped.
pub fn usable_password<'r>(
    planner: &mut Planner<'_, '_>,
    resource: &'r Resource,
) -> Option<&'r Value> {
    let password = resource.get("password")?;
    if password.as_str().is_some_and(is_hash) {
        let skipped = &mut planner.notes.skipped;
        skipped.note_unfit("password", "left out", "it is a hash");
        return None;
    }
    Some(password)
}

fn is_hash(password: &str) -> bool {
    let text = password.trim().to_ascii_lowercase();
    if let Some((scheme, hash)) = text.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
        return !hash.is_empty() && LDAP_SCHEMES.iter().any(|known| scheme.starts_with(known));
    }

    let Some((scheme, rest)) = text.strip_prefix('$').unwrap_or(&text).split_once('$') else {
        return false;
    };
    if CRYPT_FAMILIES.iter().any(|known| scheme.starts_with(known)) {
        return rest.contains('$');
    }
    let is_hash_character = |c: char| c.is_ascii_alphanumeric() || "$./+=,".contains(c);
    CRYPT_SCHEMES.contains(&scheme)
        && rest.len() >= MIN_HASH_LENGTH
        && rest.chars().all(is_hash_character)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hashes_are_told_from_passwords_that_resemble_them() {
        for hash in [
            "{SSHA}MTIzNDU2Nzg5MDEyMzQ1Njc4OTBzYWx0",
            "{PBKDF2-SHA512}10000$c2FsdA$aGFzaA",
            "{crypt}$6$salt$hash",
            "$argon2id$v=19$m=65536,t=3,p=4$c2FsdA$aGFzaA",
            "$2b$12$abcdefghijklmnopqrstuuJ0n1b5wO8m0Qm9kq3kYk1rj8cU2r6yK",
            "$6$rounds=5000$salt$abcdefghijklmnopqrstuvwxyz./",
            "pbkdf2_sha256$600000$salt$aGFzaA==",
        ] {
            assert!(is_hash(hash), "{hash}");
        }
        for password in [
            "$1$Million!",
            "{curly}Braces-1",
            "Pa$$w0rd",
            "$6$",
            "scrypt$4me",
        ] {
            assert!(!is_hash(password), "{password}");
        }
    }
}
