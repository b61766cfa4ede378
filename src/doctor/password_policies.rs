//! The settings of OpenLDAP's password policies that get in the gateway's way.
//!
//! Only `cn=config` says which policy is the default, so every visible policy is checked.

use super::needs;
use super::server_check::ServerCheck;
use crate::directory::{Error, code};
use crate::ldap::profile::DisableCheck;
use crate::ldap::{AttributeName, Entry, Filter, Search};
use crate::mapping::Mapping;

/// What the check reads of a policy. A policy that does not show `pwdAttribute` is unreadable.
pub const SETTINGS: [AttributeName; 7] = [
    ATTRIBUTE,
    LOCKOUT,
    MIN_AGE,
    SAFE_MODIFY,
    MAX_LENGTH,
    CHECK_QUALITY,
    ALLOW_USER_CHANGE,
];

const CHECK: &str = "policy";
const ATTRIBUTE: AttributeName = AttributeName::known("pwdAttribute");
const LOCKOUT: AttributeName = AttributeName::known("pwdLockout");
const MIN_AGE: AttributeName = AttributeName::known("pwdMinAge");
const SAFE_MODIFY: AttributeName = AttributeName::known("pwdSafeModify");
const MAX_LENGTH: AttributeName = AttributeName::known("pwdMaxLength");
const CHECK_QUALITY: AttributeName = AttributeName::known("pwdCheckQuality");
const ALLOW_USER_CHANGE: AttributeName = AttributeName::known("pwdAllowUserChange");

/// The length of the passwords that the gateway gives to new and retired users.
const RANDOM_PASSWORD_LENGTH: u64 = 55;

/// One setting of a policy, and what to do about it.
struct Warning {
    /// Ends a sentence that starts with the policy's name.
    problem: String,
    fix: String,
}

pub async fn check_password_policies(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let has_ppolicy = check.server.profile.disable_check == DisableCheck::AccountUsability
        && check.has_attribute(&ATTRIBUTE);
    let sets_passwords = needs::writable_types(check.mapping)
        .any(|resource_type| resource_type.password_method(&check.server).is_some());
    if !has_ppolicy || !sets_passwords {
        return Ok(());
    }

    let policies = readable_policies(check).await?;
    if policies.is_empty() {
        let message = "No password policy can be read, so its settings were not checked.";
        check.report.skip(CHECK, message);
    }
    for policy in &policies {
        for Warning { problem, fix } in warnings(policy, check.mapping) {
            let message = format!("The password policy {} {problem}.", policy.dn);
            check.report.warn(CHECK, message, fix);
        }
    }
    Ok(())
}

async fn readable_policies(check: &mut ServerCheck<'_>) -> Result<Vec<Entry>, Error> {
    let filter = Filter::equal(&AttributeName::OBJECT_CLASS, "pwdPolicy");
    let settings = SETTINGS;
    let search = Search::subtree(&check.server.naming_context, filter, &settings);

    let mut policies = match check.searcher.search(&search).await {
        Ok(policies) => policies,
        // The checks of rights and limits report these refusals.
        Err(error) => match error.code() {
            Some(code::NO_SUCH_OBJECT | code::ADMIN_LIMIT_EXCEEDED | code::SIZE_LIMIT_EXCEEDED) => {
                Vec::new()
            }
            _ => return Err(error),
        },
    };
    policies.retain(|policy| policy.text(&ATTRIBUTE).is_some());
    Ok(policies)
}

fn warnings(policy: &Entry, mapping: &Mapping) -> Vec<Warning> {
    let number = |name: &AttributeName| {
        let number = policy.text(name).and_then(|text| text.parse::<u64>().ok());
        number.unwrap_or(0)
    };
    let mut warnings = Vec::new();

    if uses_lock(mapping) && policy.text(&LOCKOUT) != Some("TRUE") {
        warnings.push(Warning {
            problem: "lacks pwdLockout: TRUE, so pwdAccountLockedTime has no effect under it"
                .into(),
            fix: "Set pwdLockout: TRUE. Without pwdMaxFailure, wrong passwords still lock nobody."
                .into(),
        });
    }

    let min_age = number(&MIN_AGE);
    if min_age > 0 {
        warnings.push(blocks_passwords(
            format!("pwdMinAge: {min_age}"),
            "replace a password that is younger than that many seconds",
        ));
    }
    if policy.text(&SAFE_MODIFY) == Some("TRUE") {
        warnings.push(blocks_passwords(
            "pwdSafeModify: TRUE".into(),
            "replace any password",
        ));
    }

    // The server enforces lengths only as part of the quality check.
    let max_length = number(&MAX_LENGTH);
    if number(&CHECK_QUALITY) > 0 && (1..RANDOM_PASSWORD_LENGTH).contains(&max_length) {
        warnings.push(blocks_passwords(
            format!("pwdMaxLength: {max_length}"),
            &format!("set its random passwords of {RANDOM_PASSWORD_LENGTH} characters"),
        ));
    }

    // This setting restrains only a user's own change, so the gateway's changes succeed.
    if policy.text(&ALLOW_USER_CHANGE) == Some("FALSE") {
        warnings.push(Warning {
            problem: "has pwdAllowUserChange: FALSE, so users under it cannot replace a password \
                      that the gateway has set"
                .into(),
            fix: "Remove that setting, unless all passwords come from the identity provider."
                .into(),
        });
    }
    warnings
}

/// A warning about a setting that a password administrator is exempt from.
fn blocks_passwords(setting: String, action: &str) -> Warning {
    Warning {
        problem: format!(
            "has {setting}, so under it the gateway cannot {action} unless it is a password \
             administrator"
        ),
        fix: "Remove that setting, or give the gateway's account manage access to the users' \
              userPassword: =mwsc in place of =wsc. Write access does not make a password \
              administrator."
            .into(),
    }
}

/// Whether `active` reads or writes `pwdAccountLockedTime`.
fn uses_lock(mapping: &Mapping) -> bool {
    needs::writable_types(mapping)
        .filter_map(|resource_type| resource_type.active.as_ref())
        .flat_map(|active| active.attributes())
        .any(|name| name.is("pwdAccountLockedTime"))
}
