//! People and groups that clients cannot see, and would therefore create a second time.

use std::collections::{BTreeSet, HashSet};

use super::advice::{CHECK, counted, quoted, quoted_list};
use super::inventory::{Inventory, has_class, is_system_object};
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Subtrees};
use crate::mapping::ResourceMapping;

/// The classes by which a wider filter can let entries in. The first that an entry has counts.
const USUAL_CLASSES: [&str; 10] = [
    "inetOrgPerson",
    "posixAccount",
    "account",
    "nsPerson",
    "user",
    "person",
    "group",
    "groupOfNames",
    "groupOfUniqueNames",
    "posixGroup",
];

/// A posixGroup has no `businessCategory`, while every kind of group has `description`.
const EVERY_KIND_OF_GROUP: &str = "marks = \"description\"\n\
    [Group.attributes]\n\
    externalId = { ldap = \"description\", prefix = \"scim:externalId:\" }\n\
    members = { all_kinds = true }";

pub fn check_scope(check: &mut ServerCheck<'_>, inventory: &Inventory) {
    let populations = [
        ("User", "Accounts", Vec::from_iter(inventory.accounts())),
        ("Group", "Groups", Vec::from_iter(inventory.groups())),
    ];

    for (type_name, noun, mut entries) in populations {
        let Some(resource_type) = check.mapping.named(type_name) else {
            continue;
        };
        entries.retain(|entry| {
            !inventory.is_mapped(entry) && !is_left_out_on_purpose(check, resource_type, entry)
        });

        let (hidden, outside): (Vec<&Entry>, Vec<&Entry>) = entries
            .into_iter()
            .partition(|entry| resource_type.contains(&entry.dn));
        if !outside.is_empty() {
            report_outside(check, resource_type, noun, &outside);
        }
        if !hidden.is_empty() {
            report_hidden(check, resource_type, noun, &hidden);
        }
    }
}

fn is_left_out_on_purpose(
    check: &ServerCheck<'_>,
    resource_type: &ResourceMapping,
    entry: &Entry,
) -> bool {
    let mut excluded = resource_type.scope.excluded().iter();
    let stock_groups = check.server.profile.setup.stock_groups;
    let mut names = entry.dn.rdn().iter();

    excluded.any(|subtree| entry.dn.is_within(subtree))
        || is_system_object(entry)
        || names.any(|(_, name)| stock_groups.contains(&name.as_str()))
        || check.server.own_dn.as_ref() == Some(&entry.dn)
        || check.mapping.protection.covers_dn(&entry.dn)
}

fn report_outside(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    noun: &str,
    outside: &[&Entry],
) {
    let mut seen = HashSet::new();
    let mut branches = Vec::new();
    let mut strays = Vec::new();
    for entry in outside {
        let parent = entry.dn.parent();
        // A base that holds the present one would open far more than this entry.
        if resource_type.bases().any(|base| base.is_within(&parent)) {
            strays.push(&entry.dn);
        } else if seen.insert(parent.clone()) {
            branches.push(parent);
        }
    }

    let name = resource_type.name();
    let mut fix = format!(
        "List a branch in `base` to serve it, or in `exclude` if it is to stay out:\n[{name}]"
    );
    if !branches.is_empty() {
        let all = Subtrees::new(resource_type.bases().cloned().chain(branches), Vec::new());
        let others = all.bases().iter().filter(|base| {
            **base != resource_type.base && resource_type.disabled_container.as_ref() != Some(base)
        });
        let bases = std::iter::once(&resource_type.base).chain(others);
        fix += &format!("\nbase = {}", quoted_list(bases));
    }
    if !strays.is_empty() {
        let excluded = resource_type.scope.excluded().iter().chain(strays);
        fix += &format!("\nexclude = {}", quoted_list(excluded));
    }

    let message = format!(
        "{noun} outside the bases of [{name}], which clients cannot find or change: {}.",
        counted(&dns(outside))
    );
    check.report.warn(CHECK, message, fix);
}

fn report_hidden(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    noun: &str,
    hidden: &[&Entry],
) {
    let mut classes = BTreeSet::new();
    for entry in hidden {
        classes.extend(USUAL_CLASSES.iter().find(|class| has_class(entry, class)));
    }
    let of_class = |class: &&str| Filter::equal(&AttributeName::OBJECT_CLASS, class);
    let mut missing = Filter::any(classes.into_iter().map(of_class));
    if resource_type.is_account() {
        missing = missing.and(Filter::Present(check.server.login_attribute()));
    }
    let wider = Filter::any([resource_type.filter.clone(), missing]);

    let name = resource_type.name();
    let mut lines = format!("[{name}]\nfilter = {}", quoted(wider));
    let mut advice = "If clients should see them, widen the filter.".to_owned();
    if !check.server.profile.setup.has_fixed_classes {
        if resource_type.is_account() {
            lines += "\nextend_with = \"extensibleObject\"";
        } else {
            lines += &format!("\n{EVERY_KIND_OF_GROUP}");
            advice += " An externalId that is stored elsewhere has to be sent again.";
        }
    }

    let message = format!(
        "{noun} in the bases of [{name}] that its filter hides: {}.",
        counted(&dns(hidden))
    );
    check
        .report
        .warn(CHECK, message, format!("{advice}\n{lines}"));
}

fn dns<'e>(entries: &[&'e Entry]) -> Vec<&'e Dn> {
    entries.iter().map(|entry| &entry.dn).collect()
}
