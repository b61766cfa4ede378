//! Logins, addresses and employee numbers that several accounts share.

use std::collections::BTreeMap;

use super::advice::{CHECK, counted};
use super::inventory::Inventory;
use crate::doctor::report::listed;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{AttributeName, Dn, Entry, fold_name};
use crate::mapping::AdoptionRule;

const MAX_NAMED_HOLDERS: usize = 3;

/// An attribute, with the prefix in lower case of those of its values that count.
type ComputedSource<'a> = (AttributeName, &'a str);

pub fn check_duplicates(check: &mut ServerCheck<'_>, inventory: &Inventory) {
    let Some(users) = check.mapping.named("User") else {
        return;
    };
    let server = check.server.clone();
    let mut accounts: Vec<&Entry> = inventory.accounts().collect();
    accounts.retain(|account| !users.marks.is_hidden(account));

    let logins = [(server.login_attribute(), "")];
    let fix = "Rename all but one of each in the directory. Until then, disabling one account \
               leaves the other open under the same name.";
    report(check, "Login names", &shared(&accounts, &logins), fix);

    let fix = "Leave each on one account in the directory. Adoption by such a value is refused \
               with 409, since the gateway does not guess.";
    let mut addresses: Vec<ComputedSource<'_>> = server.address_attributes().collect();
    if let Some(principal_name) = server.profile.principal_name_attribute {
        addresses.push((AttributeName::known(principal_name), ""));
    }
    report(check, "Addresses", &shared(&accounts, &addresses), fix);

    if users.adopt_by.contains(&AdoptionRule::EmployeeNumber)
        && let Some(line) = users.employee_number()
    {
        let prefix = fold_name(&line.prefix);
        let numbers = [(line.attribute.clone(), prefix.as_str())];
        report(check, "Employee numbers", &shared(&accounts, &numbers), fix);
    }
}

/// Each value that several accounts have, with the first few of them.
fn shared(accounts: &[&Entry], sources: &[ComputedSource<'_>]) -> Vec<String> {
    let mut holders: BTreeMap<String, Vec<&Dn>> = BTreeMap::new();
    for account in accounts {
        for (attribute, prefix) in sources {
            for text in account.texts(attribute) {
                let folded = fold_name(text);
                let Some(value) = folded.strip_prefix(prefix) else {
                    continue;
                };
                let dns = holders.entry(value.to_owned()).or_default();
                if dns.last() != Some(&&account.dn) {
                    dns.push(&account.dn);
                }
            }
        }
    }

    holders.retain(|_, dns| dns.len() > 1);
    let describe = |(value, dns): (&String, &Vec<&Dn>)| {
        let named = listed(dns.iter().take(MAX_NAMED_HOLDERS), " and ");
        format!("{value} on {named}")
    };
    holders.iter().map(describe).collect()
}

fn report(check: &mut ServerCheck<'_>, subject: &str, duplicates: &[String], fix: &str) {
    if !duplicates.is_empty() {
        let message = format!(
            "{subject} that are duplicated on several accounts: {}.",
            counted(duplicates)
        );
        check.report.warn(CHECK, message, fix);
    }
}
