//! The entries that the configuration takes for granted: its account, containers and named groups.

use super::needs;
use super::report::listed;
use super::server_check::ServerCheck;
use crate::directory::{Error, code};
use crate::ldap::{Dn, Filter};

pub async fn check_account(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let Some(own_dn) = check.server.own_dn.clone() else {
        let message =
            "The gateway's own entry was not found, so clients are not kept from changing it.";
        let fix = "Write `bind_dn` as a DN, and let the account read its own entry.";
        check.report.fail("account", message, fix);
        return Ok(());
    };

    if exists(check, &own_dn).await? {
        let product = check.server.profile.name;
        let message = format!("This is {product}, and the gateway's own entry is {own_dn}.");
        check.report.pass("account", message);
    } else {
        let message = format!(
            "The gateway is bound as {own_dn}, which is the server's root account or hidden \
             from it."
        );
        let fix = "Use an ordinary account with the rights of `doctor --rights`.";
        check.report.warn("account", message, fix);
    }
    Ok(())
}

/// Returns whether the containers exist. Named groups and protected entries are only reported.
pub async fn check_containers(check: &mut ServerCheck<'_>) -> Result<bool, Error> {
    let base_dn = &check.gateway.directory().settings().base_dn;
    if !require(check, "containers", base_dn, "`base_dn`").await? {
        return Ok(false);
    }

    let mut containers = Vec::new();
    let mut all_exist = true;
    for resource_type in &check.mapping.types {
        let mut settings = vec![(&resource_type.base, "base")];
        if let Some(dn) = &resource_type.disabled_container {
            settings.push((dn, "disabled_container"));
        }
        for base in resource_type.bases() {
            if settings.iter().all(|(dn, _)| *dn != base) {
                settings.push((base, "base"));
            }
        }

        for (dn, key) in settings {
            let setting = format!("`{key}` in the mapping's [{}]", resource_type.name());
            all_exist &= require(check, "containers", dn, &setting).await?;
            containers.push(dn);
        }
    }
    if all_exist {
        let containers = listed(needs::distinct(containers), "; ");
        let message = format!("The containers exist: {containers}.");
        check.report.pass("containers", message);
    }

    check_exclusions(check).await?;
    check_named_groups(check).await?;
    check_protected_entries(check).await?;
    Ok(all_exist)
}

/// A misspelt exclusion leaves the subtree that was meant open to clients.
async fn check_exclusions(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let types = check.mapping.types.iter();
    let excluded = types.flat_map(|resource_type| resource_type.scope.excluded());
    for dn in needs::distinct(excluded) {
        if !exists(check, &dn).await? {
            let message =
                format!("The excluded subtree {dn} does not exist, or the gateway may not see it.");
            let fix = "Correct `exclude` in the mapping.";
            check.report.warn("containers", message, fix);
        }
    }
    Ok(())
}

async fn check_named_groups(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let setting = "the mapping's `roles` and `default_groups`";
    for group in needs::named_groups(check.mapping) {
        if require(check, "groups", &group, setting).await? {
            let message = format!("The group {group} exists.");
            check.report.pass("groups", message);
        }
    }
    Ok(())
}

async fn check_protected_entries(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    for dn in &check.mapping.protection.entries {
        if !exists(check, dn).await? {
            let message =
                format!("The protected entry {dn} does not exist, or the gateway may not see it.");
            let fix = "Correct `entries` in the mapping's [protect].";
            check.report.fail("protect", message, fix);
        }
    }
    Ok(())
}

/// Returns whether the entry that `setting` names exists, and reports a failure if not.
async fn require(
    check: &mut ServerCheck<'_>,
    check_name: &'static str,
    dn: &Dn,
    setting: &str,
) -> Result<bool, Error> {
    if exists(check, dn).await? {
        return Ok(true);
    }

    let message = format!("{dn} does not exist, or the gateway may not see it.");
    let fix = format!(
        "Create it, or correct {setting}. If it exists, grant the rights of `doctor --rights`."
    );
    check.report.fail(check_name, message, fix);
    Ok(false)
}

async fn exists(check: &mut ServerCheck<'_>, dn: &Dn) -> Result<bool, Error> {
    match check.searcher.entry(dn, Filter::Always, &[]).await {
        Ok(entry) => Ok(entry.is_some()),
        Err(error) => match error.code() {
            Some(code::REFERRAL | code::INSUFFICIENT_ACCESS_RIGHTS) => Ok(false),
            _ => Err(error),
        },
    }
}
