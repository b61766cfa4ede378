//! Binds as the probe user.

use secrecy::SecretString;

use super::client::{CHECK, Probe, ProbeResource, Stopped};
use crate::directory::{self, Credentials, OpenError, Refusal, Settings, code};
use crate::doctor::server_check::ServerCheck;
use crate::ldap::Dn;

/// Active Directory's "must change the password". It says this only to the right password of an
/// enabled account.
const MUST_CHANGE_PASSWORD: &str = "data 773";
/// The results that mean a disabled account. 389 DS answers with the second.
const DISABLED: [u32; 2] = [code::INVALID_CREDENTIALS, code::UNWILLING_TO_PERFORM];

pub async fn expect_bind(
    probe: &mut Probe<'_, '_>,
    step: &str,
    user: &ProbeResource<'_>,
    password: &SecretString,
) -> Result<(), Stopped> {
    if let Some(refusal) = try_bind(probe, step, user, password).await? {
        return Err(probe.stop(step, format!("the bind was refused with {refusal}")));
    }
    probe.pass(step);
    Ok(())
}

pub async fn expect_refused_bind(
    probe: &mut Probe<'_, '_>,
    step: &str,
    user: &ProbeResource<'_>,
    password: &SecretString,
) -> Result<(), Stopped> {
    if try_bind(probe, step, user, password).await?.is_none() {
        let message = "Probe: a disabled user can still bind.";
        let fix = "Map `active` to a flag that this server enforces. Until then, disabling locks \
                   nobody out.";
        probe.check.report.fail(CHECK, message, fix);
        return Err(Stopped);
    }
    probe.pass(step);
    Ok(())
}

/// The settings of the server under examination, with a user in place of the gateway's account.
pub fn settings_as(check: &ServerCheck<'_>, user: &Dn, password: &SecretString) -> Settings {
    Settings {
        credentials: Credentials::Password {
            name: user.to_string(),
            password: password.clone(),
        },
        ..check.gateway.directory().settings().clone()
    }
}

/// Returns the refusal, if the server treats the account as disabled.
async fn try_bind(
    probe: &mut Probe<'_, '_>,
    step: &str,
    user: &ProbeResource<'_>,
    password: &SecretString,
) -> Result<Option<Refusal>, Stopped> {
    let entry = probe.read_entry(user, &[]).await?;
    let settings = settings_as(probe.check, &entry.dn, password);
    let Some(endpoint) = settings.endpoints.first() else {
        return Err(probe.stop(step, "the directory has no server"));
    };

    let reason = match directory::try_bind(endpoint, &settings).await {
        Ok(()) => return Ok(None),
        Err(OpenError::BindRefused(refusal)) => {
            if refusal.mentions(MUST_CHANGE_PASSWORD) {
                return Ok(None);
            }
            if DISABLED.contains(&refusal.code) {
                return Ok(Some(refusal));
            }
            format!("that proves nothing: {refusal}")
        }
        Err(OpenError::Unreachable(reason)) => format!("the server cannot be reached: {reason}"),
    };
    Err(probe.stop(step, reason))
}
