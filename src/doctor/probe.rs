//! Takes a probe user and group through their life, by the same code that serves clients, and
//! removes them whatever happens. A refused bind counts only between two binds that succeed.

mod bind;
mod clean_up;
mod client;
mod sample;
mod write_access;

use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use super::server_check::ServerCheck;
use crate::gateway::random_password;
use crate::scim::patch::Action;
use bind::{expect_bind, expect_refused_bind};
use client::{CHECK, Probe, ProbeResource, Stopped};

pub async fn run(check: &mut ServerCheck<'_>, interruption: &CancellationToken) {
    let mut probe = Probe::new(check, interruption);
    // A step that fails has reported why, and the clean-up follows in any case.
    let _ = run_steps(&mut probe).await;
    probe.created.remove_all(probe.check).await;
}

async fn run_steps(probe: &mut Probe<'_, '_>) -> Result<(), Stopped> {
    let user = create(probe, "User").await?;
    let group = create(probe, "Group").await?;

    if let (Some(user), Some(group)) = (&user, &group) {
        add_member(probe, group, user).await?;
    }
    for resource in user.iter().chain(&group) {
        rename(probe, resource).await?;
    }
    if let Some(user) = &user {
        verify_disabling(probe, user).await?;
    }
    for resource in user.iter().chain(&group) {
        probe.delete(resource).await?;
    }
    Ok(())
}

/// Returns `None` if the mapping cannot write the type.
async fn create<'a>(
    probe: &mut Probe<'_, 'a>,
    type_name: &str,
) -> Result<Option<ProbeResource<'a>>, Stopped> {
    let resource_type = match probe.check.mapping.named(type_name) {
        Some(resource_type) if !resource_type.is_read_only => resource_type,
        _ => {
            let message = format!("Probe: the mapping has no {type_name} that can be written.");
            probe.check.report.skip(CHECK, message);
            return Ok(None);
        }
    };

    let body = sample::resource(resource_type, &probe.check.server);
    let resource = probe.create(resource_type, &body).await?;
    write_access::check_gateway_access(probe, &resource).await?;
    Ok(Some(resource))
}

async fn add_member<'a>(
    probe: &mut Probe<'_, 'a>,
    group: &ProbeResource<'a>,
    user: &ProbeResource<'a>,
) -> Result<(), Stopped> {
    let membership = probe.check.mapping.membership();
    if !membership.is_some_and(|members| members.targets.iter().any(|name| name == "User")) {
        return Ok(());
    }

    let changes = vec![("members", Action::Add(json!([{ "value": user.id }])))];
    probe
        .patch("add the user to the group", group, changes)
        .await
}

async fn rename<'a>(
    probe: &mut Probe<'_, 'a>,
    resource: &ProbeResource<'a>,
) -> Result<(), Stopped> {
    let changes = sample::renaming(resource.resource_type, &probe.check.server);
    if changes.is_empty() {
        return Ok(());
    }

    let step = format!("rename the {}", resource.noun());
    probe.patch(&step, resource, changes).await
}

async fn verify_disabling<'a>(
    probe: &mut Probe<'_, 'a>,
    user: &ProbeResource<'a>,
) -> Result<(), Stopped> {
    if user.resource_type.active.is_none() {
        let message = "Probe: the mapping has no `active`, so nobody can be disabled.";
        let fix = "Map `active` to the directory's flag.";
        probe.check.report.warn(CHECK, message, fix);
        return Ok(());
    }

    let password = set_password(probe, "set a password", user).await?;
    expect_bind(probe, "bind as the user", user, &password).await?;

    probe
        .patch("disable the user", user, replace("active", false))
        .await?;
    expect_refused_bind(probe, "be refused a bind while disabled", user, &password).await?;

    let password = set_password(probe, "reset the password", user).await?;
    expect_refused_bind(probe, "be refused a bind after the reset", user, &password).await?;

    probe
        .patch("enable the user", user, replace("active", true))
        .await?;
    expect_bind(probe, "bind again once enabled", user, &password).await?;

    write_access::check_own_access(probe, user, &password).await?;
    write_access::check_matched_attributes(probe, user, &password).await
}

async fn set_password<'a>(
    probe: &mut Probe<'_, 'a>,
    step: &str,
    user: &ProbeResource<'a>,
) -> Result<SecretString, Stopped> {
    let password = random_password().map_err(|error| probe.stop(step, error))?;
    if user.resource_type.password.is_some() {
        let changes = replace("password", password.expose_secret());
        probe.patch(step, user, changes).await?;
        return Ok(password);
    }

    // Clients may not set a password, but a bind proves nothing without one.
    let entry = probe.read_entry(user, &[]).await?;
    let write = sample::password_step(&entry.dn, &password, &probe.check.server);
    let outcome = probe.check.execute(write).await;
    outcome.map_err(|error| probe.stop(step, error))?;
    probe.pass(step);
    Ok(password)
}

fn replace(path: &str, value: impl Into<Value>) -> Vec<(&str, Action)> {
    vec![(path, Action::Replace(value.into()))]
}
