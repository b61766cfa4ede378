//! The questions that a profile answers.

use super::password_fault::PasswordFault;
use super::setup::Setup;
use crate::ldap::{Dn, fold_name};

/// What one kind of server can do, and what its errors mean.
#[derive(Debug)]
pub struct Profile {
    /// The product's name, for messages.
    pub name: &'static str,
    /// The attribute that holds every entry's id, where the server has only that one.
    pub fixed_id_attribute: Option<&'static str>,
    /// An attribute by which a filter can find an entry's own DN.
    pub dn_attribute: Option<&'static str>,
    /// Whether values such as `member` always follow a rename or a delete of the entry they name.
    pub updates_dn_references: bool,
    /// Whether `memberOf` is always complete. An optional overlay or plugin does not count.
    pub maintains_member_of: bool,
    /// Whether accounts and groups have SIDs, and each account has a primary group.
    pub has_security_identifiers: bool,
    /// The one attribute by which groups list members, where the server has no other kind of group.
    pub only_membership_attribute: Option<&'static str>,
    /// The attributes that people sign in by. The first holds the short name.
    pub login_attributes: &'static [&'static str],
    /// The attributes that hold email addresses and aliases, each with the prefix of its values.
    pub address_attributes: &'static [(&'static str, &'static str)],
    pub unique_scope: UniqueScope,
    /// The attributes whose values the server itself keeps unique.
    pub unique_attributes: &'static [&'static str],
    /// The most bytes in an entry's own name, such as `uid=ada`, where the schema does not say.
    pub max_rdn_bytes: Option<usize>,
    /// Whether two values that differ only in their accents may count as one.
    pub ignores_accents: bool,
    /// The attribute whose value has to be a Kerberos principal name.
    pub principal_name_attribute: Option<&'static str>,
    pub password_method: PasswordMethod,
    /// The attributes that the server changes with every new password, where it keeps them at all.
    pub password_change_attributes: &'static [&'static str],
    /// Phrases in lower case by which the server says what is wrong with a password.
    pub password_faults: &'static [(&'static str, PasswordFault)],
    pub disable_check: DisableCheck,
    pub schema_source: SchemaSource,
    /// The class, attribute and value of each fact that the server adds to a new entry by itself,
    /// and by which a filter may find it.
    pub implied_values: &'static [(&'static str, &'static str, &'static str)],
    /// What a write has to read of an entry besides the mapped attributes.
    pub read_before_write: &'static [&'static str],
    /// Phrases in the server's diagnostics, with what each means. The first match counts.
    pub diagnostics: &'static [(&'static str, Cause)],
    pub setup: Setup,
}

impl Profile {
    /// What a refusal by the password policy says is wrong.
    pub fn password_fault(&self, diagnostic: &str) -> PasswordFault {
        PasswordFault::of(diagnostic, self.password_faults)
    }

    /// Whether the first part of the DN is longer than the server can store.
    pub fn is_name_too_long(&self, dn: &Dn) -> bool {
        let Some(max) = self.max_rdn_bytes else {
            return false;
        };
        // The server stores the name as written and in its folded form, and the limit is on their sum.
        let written = dn.relative().to_string();
        written.len() + fold_name(&written).len() > 2 * max
    }
}

/// Where a login name has to be unique.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UniqueScope {
    /// Below the configured `base_dn`, since other subtrees may belong to other tenants.
    BaseDn,
    /// In the whole naming context, which is one logon domain.
    NamingContext,
}

/// How a password is set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PasswordMethod {
    /// The Password Modify operation (RFC 3062). Writing `userPassword` would store clear text.
    Operation,
    /// A write of Active Directory's `unicodePwd`.
    UnicodePwd,
}

/// How the gateway learns that a disabled account really cannot bind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DisableCheck {
    /// The server always enforces its disable flag.
    None,
    /// The flag works only under a password policy, and the account usability control shows that.
    AccountUsability,
}

/// Where the server publishes its schema.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SchemaSource {
    /// The subschema entry of RFC 4512.
    Subschema,
    /// One entry for each attribute and class. These name no matching rules.
    SchemaPartition,
}

/// The reason for a refusal, where the result code alone does not give it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    /// Another entry has a value that must be unique.
    ValueTaken,
    /// Another entry has the account name. The diagnostic does not name the attribute.
    AccountNameTaken,
    AccountNameInvalid,
    PasswordPolicy,
    PasswordNeedsEncryption,
    /// The policy wants the old password with each new one, and the gateway never has that.
    OldPasswordRequired,
    ValueTooLong,
    ValueNotAscii,
    RequiredAttributeMissing,
    /// A user cannot be removed from their primary group.
    PrimaryGroup,
    /// A group of this scope cannot have that member.
    GroupScope,
    /// The member to remove has left already.
    NotAMember,
}
