//! Existing accounts that an identity provider would not recognise as its people's.

use super::advice::{CHECK, counted, quoted_list};
use super::inventory::{Inventory, is_claimed, is_system_object};
use crate::doctor::needs;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{AttributeName, Dn, Entry, is_same_name};
use crate::mapping::{AdoptionRule, ResourceMapping};

const MAIL: AttributeName = AttributeName::known("mail");

/// With the client's name in an attribute of its own, an adopted account keeps its login.
const SHORT_LOGIN_LINES: &str = "[User.attributes]\n\
    userName = { ldap = \"businessCategory\", prefix = \"scim:userName:\", fallback = \"uid\", \
    required = true, unique = true }\n\
    [User.computed]\n\
    uid = { template = \"{{ userName | local_part | login }}\", max = 32, unique = true, \
    on = \"create\" }";
const PRINCIPAL_NAME_LINES: &str = "[User.attributes]\n\
    userName = { ldap = \"extensionName\", prefix = \"scim:userName:\", \
    fallback = [\"userPrincipalName\", \"sAMAccountName\"], required = true, unique = true, \
    max = 240 }\n\
    [User.computed]\n\
    userPrincipalName = \"{{ userName }}\"";

pub fn check_matching(check: &mut ServerCheck<'_>, inventory: &Inventory) {
    let Some(users) = check.mapping.named("User") else {
        return;
    };
    if users.is_read_only {
        return;
    }
    let mut unclaimed = inventory.served(users);
    unclaimed.retain(|account| {
        let is_own = check.server.own_dn.as_ref() == Some(&account.dn);
        !is_claimed(users, account) && !is_system_object(account) && !is_own
    });

    if let Some(principal_name) = check.server.profile.principal_name_attribute {
        let principal_name = AttributeName::known(principal_name);
        check_principal_names(check, users, &principal_name, &unclaimed);
    } else if !users.adopts() {
        check_short_logins(check, users, &unclaimed);
    }
    if users.adopts() {
        check_rules(check, users, &unclaimed);
    }
}

fn check_principal_names(
    check: &mut ServerCheck<'_>,
    users: &ResourceMapping,
    principal_name: &AttributeName,
    accounts: &[&Entry],
) {
    let mut missing = Vec::new();
    let mut differing = Vec::new();
    for account in accounts {
        match (
            account.values(principal_name).first(),
            account.values(&MAIL).first(),
        ) {
            (None, _) => missing.push(&account.dn),
            (Some(upn), Some(mail)) if !is_same_name(upn, mail) => differing.push(&account.dn),
            _ => {}
        }
    }

    for (dns, trait_of_upn) in [
        (missing, "is missing"),
        (differing, "differs from their mail"),
    ] {
        if dns.is_empty() {
            continue;
        }
        let finding = format!(
            "Accounts whose UPN ({principal_name}) {trait_of_upn}: {}.",
            counted(&dns)
        );
        if users.adopts() {
            let message = format!("{finding} The rules of `adopt_by` look for them.");
            check.report.pass(CHECK, message);
        } else {
            let message =
                format!("{finding} A client that looks them up by address creates them again.");
            let fix = adoption_advice(&["email", "implicit-upn"], PRINCIPAL_NAME_LINES);
            check.report.warn(CHECK, message, fix);
        }
    }
}

fn check_short_logins(check: &mut ServerCheck<'_>, users: &ResourceMapping, accounts: &[&Entry]) {
    let mut dns = Vec::new();
    for account in accounts {
        let user_name = users.value_of("userName", account).unwrap_or_default();
        if user_name.as_str().is_some_and(|name| !name.contains('@')) {
            dns.push(&account.dn);
        }
    }

    if !dns.is_empty() {
        let message = format!(
            "Accounts without an externalId whose userName is not an address: {}. A client that \
             looks them up by address creates them again.",
            counted(&dns)
        );
        let fix = adoption_advice(&["email"], SHORT_LOGIN_LINES);
        check.report.warn(CHECK, message, fix);
    }
}

/// Finds the accounts that have nothing for any rule of `adopt_by` to match.
fn check_rules(check: &mut ServerCheck<'_>, users: &ResourceMapping, accounts: &[&Entry]) {
    let attributes = needs::matched_for_adoption(users, &check.server);
    let unmatched: Vec<&Dn> = accounts
        .iter()
        .filter(|account| {
            attributes
                .iter()
                .all(|name| account.values(name).is_empty())
        })
        .map(|account| &account.dn)
        .collect();
    if unmatched.is_empty() {
        return;
    }

    let message = format!(
        "Accounts that no rule of `adopt_by` can match: {}. A create for such a person gets 409 \
         if the name or the login looks alike, and otherwise makes a second account.",
        counted(&unmatched)
    );
    let rules = users.adopt_by.iter().chain(&[AdoptionRule::UserName]);
    let fix = format!(
        "Give each its owner's address or employee number in the directory. Or, if a login always \
         belongs to the person whose userName starts with it:\n[User]\nadopt_by = {}",
        quoted_list(rules.map(|rule| key_of(*rule)))
    );
    check.report.warn(CHECK, message, fix);
}

fn adoption_advice(rules: &[&str], name_lines: &str) -> String {
    format!(
        "Before the first cycle, set up with `init --adopt-by email`, or add:\n\
         [User]\nadopt_by = {}\n{name_lines}",
        quoted_list(rules)
    )
}

/// The rule as a mapping spells it.
fn key_of(rule: AdoptionRule) -> &'static str {
    match rule {
        AdoptionRule::EmployeeNumber => "employee-number",
        AdoptionRule::Email => "email",
        AdoptionRule::UserName => "user-name",
        AdoptionRule::ImplicitUpn => "implicit-upn",
    }
}
