//! Says whom a set-up would miss or duplicate, and which flags would prevent that.

use super::arguments::AdoptBy;
use super::census::{Census, Counts};
use super::layout::{Layout, Scope};
use crate::ldap::Dn;

const MAX_SUGGESTED_BASES: usize = 8;

/// All that lies below the base DN, in scope or not.
pub struct Population {
    /// The users that have a class for a person, such as inetOrgPerson.
    pub persons: Census,
    /// The users that are only an `account` or a posixAccount.
    pub bare_accounts: Census,
    pub groups: Census,
}

pub fn warnings(layout: &Layout, population: &Population) -> Vec<String> {
    let everyone = population.persons.merged(&population.bare_accounts);
    let people = everyone.sum(|parent| layout.users.contains(parent));
    let groups = &population.groups;

    let mut warnings = Vec::new();
    if layout.adopts() {
        warnings.extend(unlinkable(layout, &people));
    } else {
        warnings.extend(duplicated(&people));
        warnings.extend(hidden_users(layout, population));
        warnings.extend(hidden_groups(layout, groups));
    }

    let base_dn = &layout.base_dn;
    warnings.extend(outside(
        &everyone,
        &layout.users,
        base_dn,
        "people",
        "--user-base",
    ));
    warnings.extend(outside(
        groups,
        &layout.groups,
        base_dn,
        "groups",
        "--group-base",
    ));
    if !warnings.is_empty() && (everyone.is_partial || groups.is_partial) {
        warnings.push("The server's size limit cut the count short, so there are more.".to_owned());
    }
    warnings
}

fn duplicated(people: &Counts) -> Option<String> {
    let count = people.entries - people.named_by_address;
    if count == 0 {
        return None;
    }

    Some(format!(
        "{count} of the {} people in scope do not sign in by their email address. An identity \
         provider that looks them up by it finds nobody, and creates a duplicate account. \
         --adopt-by email links it to the existing one instead.",
        people.entries
    ))
}

/// The people in whose accounts no rule has anything to compare.
fn unlinkable(layout: &Layout, people: &Counts) -> Option<String> {
    let mut linkable = 0;
    for rule in &layout.adopt_by {
        linkable = linkable.max(match rule {
            AdoptBy::Email => people.with_address.max(people.named_by_address),
            AdoptBy::EmployeeNumber => people.with_employee_number,
            AdoptBy::UserName => people.entries,
        });
    }
    let count = people.entries - linkable;
    if count == 0 {
        return None;
    }

    Some(format!(
        "Up to {count} of the {} people in scope lack what --adopt-by compares. A create that \
         resembles such an account is refused until the account has it. Fill it in, or add \
         --adopt-by user-name if the identity provider's names start with the logins.",
        people.entries
    ))
}

/// The people in scope whom the filter of a mapping without adoption leaves out.
fn hidden_users(layout: &Layout, population: &Population) -> Option<String> {
    let is_in_scope = |parent: &Dn| layout.users.contains(parent);
    let persons = population.persons.sum(is_in_scope);

    let mut count = population.bare_accounts.sum(is_in_scope).entries;
    if layout.makes_posix_accounts() && !layout.has_ns_persons {
        count += persons.entries - persons.of("posixAccount").min(persons.of("inetOrgPerson"));
    } else if !layout.has_ns_persons {
        count += persons.of("nsPerson");
    }
    if count == 0 {
        return None;
    }

    Some(format!(
        "Clients will not see {count} of the people in scope, because their classes differ from \
         those of new users. With --adopt-by, inetOrgPerson, posixAccount, account and nsPerson \
         are served side by side."
    ))
}

fn hidden_groups(layout: &Layout, groups: &Census) -> Option<String> {
    let groups = groups.sum(|parent| layout.groups.contains(parent));
    let class = layout.group_class().name();
    let count = groups.entries - groups.of(class);
    if count == 0 || layout.extends == "active-directory" {
        return None;
    }

    Some(format!(
        "Clients will not see {count} of the groups in scope, because they are no {class}. With \
         --adopt-by, every kind of group is served."
    ))
}

/// The entries in no base. Those in an excluded subtree were left out on purpose.
fn outside(census: &Census, scope: &Scope, base_dn: &Dn, noun: &str, flag: &str) -> Option<String> {
    let is_outside = |parent: &Dn| !scope.is_below_base(parent);
    let count = census.sum(is_outside).entries;
    if count == 0 {
        return None;
    }

    let mut suggestions = Vec::new();
    let branches = census.branches(base_dn, is_outside);
    for branch in branches.iter().take(MAX_SUGGESTED_BASES) {
        suggestions.push(format!("{flag} \"{}\" ({})", branch.dn, branch.entries));
    }
    Some(format!(
        "Clients will not see the {noun} outside the chosen containers: {count}. {flag} can be \
         repeated, and these reach them: {}.",
        suggestions.join(", ")
    ))
}
