//! The rules by which a POST finds a person's existing account.

use std::fmt;

use serde::Deserialize;

/// One item of `adopt_by`.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AdoptionRule {
    EmployeeNumber,
    /// The person's address, or a `userName` that is one, is among the account's addresses.
    Email,
    /// The `userName`, or its part before the `@`, is the account's login name.
    UserName,
    /// The `userName` is the account's `sAMAccountName` at the domain's own name.
    ImplicitUpn,
}

impl fmt::Display for AdoptionRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::EmployeeNumber => "employee number",
            Self::Email => "email address",
            Self::UserName => "login name",
            Self::ImplicitUpn => "implicit UPN",
        })
    }
}
