//! What a client's first writes would replace on the entries that were there before it.

use jiff::Timestamp;

use super::advice::{CHECK, counted, quoted};
use super::inventory::{Inventory, is_claimed, is_system_object};
use crate::doctor::needs;
use crate::doctor::report::listed;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{Dn, Entry};
use crate::mapping::{Mark, ResourceMapping, Trigger, ValueMapping};
use crate::scim::Mutability;

pub fn check_overwrites(check: &mut ServerCheck<'_>, inventory: &Inventory) {
    for resource_type in needs::writable_types(check.mapping) {
        let mut entries = inventory.served(resource_type);
        entries.retain(|entry| {
            !is_system_object(entry) && !resource_type.marks.has(entry, &Mark::Claimed)
        });
        check_external_id(check, resource_type, &entries);

        entries.retain(|entry| !is_claimed(resource_type, entry));
        list_filled_attributes(check, resource_type, &entries);
        if !resource_type.keeps_existing {
            check_further_values(check, resource_type, &entries);
            check_computed_names(check, resource_type, &entries);
        }
        if !resource_type.keeps_admin_disables {
            check_disables(check, resource_type, &entries);
        }
    }
}

/// Without a prefix, `externalId` takes a whole attribute, which other tools may be using.
fn check_external_id(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    entries: &[&Entry],
) {
    let field = resource_type.field("externalId");
    let Some(line) = field.and_then(|field| field.value_mappings().next()) else {
        return;
    };
    let holders = dns_where(entries, |entry| owned_values(line, entry) > 0);
    if !is_replacing(line) || holders.is_empty() {
        return;
    }

    let name = resource_type.name();
    let message = format!(
        "{name} entries with a value in {}, which externalId would overwrite: {}.",
        line.attribute,
        counted(&holders)
    );
    let mut fix = "If a client wrote those values, all is well. If another tool did, store \
                   externalId elsewhere before the first cycle."
        .to_owned();
    if let Some(marks) = &resource_type.marks.0 {
        fix += &format!(
            "\n[{name}.attributes]\n\
             externalId = {{ ldap = {}, prefix = \"scim:externalId:\", max = 239 }}",
            quoted(marks)
        );
    }
    check.report.warn(CHECK, message, fix);
}

/// Replacing a title or a phone number is what provisioning is for, so this is no warning.
fn list_filled_attributes(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    entries: &[&Entry],
) {
    let mut filled = Vec::new();
    for line in resource_type.value_mappings() {
        let holders = dns_where(entries, |entry| owned_values(line, entry) > 0);
        if is_replacing(line) && !line.is_required && !holders.is_empty() {
            filled.push(format!(
                "{} ({}) on {}",
                line.attribute,
                line.path,
                holders.len()
            ));
        }
    }

    if !filled.is_empty() {
        let name = resource_type.name();
        let message = format!(
            "What a client sends may overwrite these attributes of existing {name} entries: {}. To \
             keep one, give its line in [{name}.attributes] mutability = \"readOnly\".",
            listed(filled, ", ")
        );
        check.report.pass(CHECK, message);
    }
}

fn check_further_values(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    entries: &[&Entry],
) {
    let mut findings = Vec::new();
    for line in resource_type.value_mappings() {
        let holders = dns_where(entries, |entry| owned_values(line, entry) > 1);
        if is_replacing(line) && !holders.is_empty() {
            findings.push(format!("{} on {}", line.attribute, counted(&holders)));
        }
    }

    if !findings.is_empty() {
        let message = format!(
            "{} entries with further values, such as aliases, that a write would overwrite: {}.",
            resource_type.name(),
            listed(findings, ", ")
        );
        check
            .report
            .warn(CHECK, message, keep_existing(resource_type));
    }
}

fn check_computed_names(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    entries: &[&Entry],
) {
    let rdn = &resource_type.rdn;
    let mut computed = resource_type.computed.iter();
    if entries.is_empty()
        || !computed.any(|line| line.attribute == *rdn && line.trigger == Trigger::Change)
    {
        return;
    }

    let message = format!(
        "{} entries that a change of name would rename, since their {rdn} is computed: {}.",
        resource_type.name(),
        counted(&dns_where(entries, |_| true))
    );
    check
        .report
        .warn(CHECK, message, keep_existing(resource_type));
}

fn check_disables(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    entries: &[&Entry],
) {
    let Some(active) = &resource_type.active else {
        return;
    };
    let now = Timestamp::now();
    let disabled = dns_where(entries, |entry| {
        active.is_disabled(entry, now)
            && !active.has_own_flag(entry)
            && !resource_type.marks.has(entry, &Mark::Disabled)
    });

    if !disabled.is_empty() {
        let message = format!(
            "Disabled accounts that a client's `active: true` would enable: {}.",
            counted(&disabled)
        );
        let fix = format!(
            "To lift only the gateway's own disables:\n[{}]\nkeep_admin_disables = true",
            resource_type.name()
        );
        check.report.warn(CHECK, message, fix);
    }
}

/// Whether the line writes values that another tool could have written too.
fn is_replacing(line: &ValueMapping) -> bool {
    line.mutability != Mutability::ReadOnly && line.prefix.is_empty()
}

fn owned_values(line: &ValueMapping, entry: &Entry) -> usize {
    let values = entry.values(&line.attribute).iter();
    values.filter(|value| line.owns(value)).count()
}

fn dns_where<'e>(entries: &[&'e Entry], is_wanted: impl Fn(&Entry) -> bool) -> Vec<&'e Dn> {
    let wanted = entries.iter().filter(|entry| is_wanted(entry));
    wanted.map(|entry| &entry.dn).collect()
}

fn keep_existing(resource_type: &ResourceMapping) -> String {
    let name = resource_type.name();
    format!("To keep existing names and values:\n[{name}]\nkeep_existing = true")
}
