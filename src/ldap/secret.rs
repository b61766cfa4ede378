//! Tells from a name whether its values must be kept from view.

use super::AttributeName;

/// Attributes that hold a password, its hash or a key derived from it.
///
/// Those that sites fill with a fixed dummy, such as `sambaLMPassword` and `unixUserPassword`, are
/// not listed, so that a mapping may compute them.
const PASSWORD_ATTRIBUTES: [&str; 14] = [
    "userPassword",
    "2.5.4.35",
    "unicodePwd",
    "1.2.840.113556.1.4.90",
    "sambaNTPassword",
    "authPassword",
    "dBCSPwd",
    "ipaNTHash",
    "krbPrincipalKey",
    "lmPwdHistory",
    "ntPwdHistory",
    "passwordHistory",
    "pwdHistory",
    "supplementalCredentials",
];

/// Words that point to a secret wherever they stand, even in free text.
const SECRET_WORDS: [&str; 8] = [
    "passw",
    "passphrase",
    "passcode",
    "unicodepwd",
    "secret",
    "token",
    "credential",
    "apikey",
];

/// Words that point to a secret only as part of an attribute's name.
const SECRET_NAME_PARTS: [&str; 4] = ["pwd", "key", "hash", "pkcs"];

impl AttributeName {
    /// Whether the attribute holds a password or its hash, which no mapping may show.
    pub fn is_secret(&self) -> bool {
        let attribute_type = self.attribute_type();
        PASSWORD_ATTRIBUTES
            .iter()
            .any(|name| name.eq_ignore_ascii_case(attribute_type))
    }

    /// Whether the name looks like that of a credential. In doubt it does.
    pub fn may_be_secret(&self) -> bool {
        let name = simplify(self.as_str());
        let mut words = SECRET_WORDS.iter().chain(&SECRET_NAME_PARTS);
        self.is_secret() || words.any(|word| name.contains(word))
    }
}

/// Whether free text, such as a filter or a JSON key, names a secret.
pub fn mentions_secret(text: &str) -> bool {
    // `secretary` is a stock attribute.
    let text = simplify(text).replace("secretar", "");
    SECRET_WORDS.iter().any(|word| text.contains(word))
        || text.trim_end_matches('"').ends_with("pwd")
}

/// Makes `api_key`, `API-Key` and `apiKey` one word.
fn simplify(text: &str) -> String {
    text.to_lowercase().replace(['_', '-'], "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_is_secret_in_any_spelling() {
        for name in ["USERPASSWORD", "userPassword;binary", "2.5.4.35"] {
            assert!(AttributeName::known(name).is_secret(), "{name}");
            assert!(AttributeName::known(name).may_be_secret(), "{name}");
        }
    }

    #[test]
    fn a_name_that_only_looks_like_a_credential_can_be_mapped() {
        for name in ["sshPublicKey", "pwdLastSet", "userPKCS12", "oath-Token"] {
            assert!(!AttributeName::known(name).is_secret(), "{name}");
            assert!(AttributeName::known(name).may_be_secret(), "{name}");
        }
        assert!(!AttributeName::known("mail").may_be_secret());
    }
}
