//! Who may write which attributes of the probe's entries.
//!
//! Writing an attribute as it already is takes the right to write it, and needs no sample value.

use secrecy::SecretString;

use super::bind::settings_as;
use super::client::{CHECK, Probe, ProbeResource, Stopped};
use crate::directory::{Directory, Error, code};
use crate::doctor::needs;
use crate::doctor::report::listed;
use crate::doctor::rights::denied_attributes;
use crate::ldap::{AttributeName, Edit, EditKind, Entry, Modify, Step};

/// Checks that the gateway's account may write every mapped attribute.
pub async fn check_gateway_access(
    probe: &mut Probe<'_, '_>,
    resource: &ProbeResource<'_>,
) -> Result<(), Stopped> {
    let noun = resource.noun();
    let step = format!("write every mapped attribute of the {noun}");
    let names = probe.check.writable(resource.resource_type);
    let entry = probe.read_entry(resource, &names).await?;

    let mut denied = Vec::new();
    if probe.check.server.profile.setup.shows_effective_rights {
        let outcome = denied_attributes(&mut probe.check.searcher, &entry.dn, &names).await;
        denied = outcome.map_err(|error| probe.stop(&step, error))?;
    } else {
        for name in names {
            match probe.check.execute(rewrite(&entry, &name)).await {
                Ok(()) => {}
                Err(error) if error.code() == Some(code::INSUFFICIENT_ACCESS_RIGHTS) => {
                    denied.push(name);
                }
                Err(error) => return Err(probe.stop(&format!("write {name}"), error)),
            }
        }
    }

    if denied.is_empty() {
        probe.pass(&step);
    } else {
        let denied = listed(denied, ", ");
        let message = format!("Probe: the account may not write {denied} of a {noun}.");
        probe.check.deny(CHECK, message);
    }
    Ok(())
}

/// Binds as the user, and warns if they may write their own marks or what disables them.
pub async fn check_own_access(
    probe: &mut Probe<'_, '_>,
    user: &ProbeResource<'_>,
    password: &SecretString,
) -> Result<(), Stopped> {
    let mut names = needs::denied_to_self(user.resource_type, &probe.check.server);
    names.retain(|name| probe.check.has_attribute(name));
    let entry = probe.read_entry(user, &names).await?;

    let directory = Directory::new(settings_as(probe.check, &entry.dn, password));
    let writable = match writable_attributes(&directory, &entry, names).await {
        Ok(writable) => writable,
        Err(error) => {
            let message = format!("Probe: what users may write themselves was not tried: {error}.");
            probe.check.report.skip(CHECK, message);
            return Ok(());
        }
    };
    if writable.is_empty() {
        probe.pass("be refused a write of the user's own marks and disable flag");
        return Ok(());
    }

    let message = format!(
        "Probe: users can write their own {}. They could hide from the gateway, or escape a \
         disable.",
        listed(writable, ", ")
    );
    // Active Directory grants a user's own rights on each entry, which outweighs an inherited deny.
    let fix = if probe.check.server.profile.setup.shows_effective_rights {
        "Map `marks` and `active` to attributes that users cannot write."
    } else {
        "Apply what `doctor --rights` prints, which denies that."
    };
    probe.check.report.warn(CHECK, message, fix);
    Ok(())
}

/// Binds as the user, and warns if they may edit what `adopt_by` matches on.
pub async fn check_matched_attributes(
    probe: &mut Probe<'_, '_>,
    user: &ProbeResource<'_>,
    password: &SecretString,
) -> Result<(), Stopped> {
    let resource_type = user.resource_type;
    if !resource_type.adopts() {
        return Ok(());
    }
    let names = needs::matched_for_adoption(resource_type, &probe.check.server);
    let entry = probe.read_entry(user, &names).await?;

    let directory = Directory::new(settings_as(probe.check, &entry.dn, password));
    match writable_attributes(&directory, &entry, names).await {
        Ok(writable) if writable.is_empty() => {
            probe
                .pass("be refused a write of the user's own attributes that `adopt_by` matches on");
        }
        Ok(writable) => {
            let message = format!(
                "Probe: people can edit their own {}, which `adopt_by` matches on. Someone could \
                 enter a colleague's value, and have their account linked to that identity.",
                listed(writable, ", ")
            );
            let fix = "Take that right from users in the directory, or adopt by another rule.";
            probe.check.report.warn(CHECK, message, fix);
        }
        Err(error) => {
            let message = format!(
                "Probe: whether people can edit what `adopt_by` matches on was not tried: {error}."
            );
            probe.check.report.skip(CHECK, message);
        }
    }
    Ok(())
}

/// Those of `names` that the account of `directory` may write on the entry.
async fn writable_attributes(
    directory: &Directory,
    entry: &Entry,
    mut names: Vec<AttributeName>,
) -> Result<Vec<AttributeName>, Error> {
    let mut searcher = directory.searcher();
    let server = searcher.server().await?;
    if server.profile.setup.shows_effective_rights {
        let denied = denied_attributes(&mut searcher, &entry.dn, &names).await?;
        names.retain(|name| !denied.contains(name));
        return Ok(names);
    }

    let mut executor = directory.executor();
    let mut writable = Vec::new();
    for name in names {
        match executor
            .execute_step(&mut searcher, rewrite(entry, &name))
            .await
        {
            Ok(()) => writable.push(name),
            Err(Error::Refused(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(writable)
}

/// Replaces an attribute's values with themselves.
fn rewrite(entry: &Entry, name: &AttributeName) -> Step {
    // Made-up old values keep the edit from being dropped as one that changes nothing.
    let before = vec![Vec::new(), vec![0]];
    let edit = Edit::new(EditKind::Imposed, name, before, entry.values(name).to_vec());
    Step::Modify(Modify::new(&entry.dn, [edit].into_iter().collect()))
}
