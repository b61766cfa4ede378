//! Looks for disabled POSIX accounts that Unix machines still let in.

use super::server_check::ServerCheck;
use super::survey::counted;
use crate::gateway::Cleanup;
use crate::ldap::Dn;
use crate::mapping::ResourceMapping;

const CHECK: &str = "unix-logins";

pub async fn check(check: &mut ServerCheck<'_>) {
    let mut types = check.mapping.types.iter();
    if !types.any(ResourceMapping::expires_shadow) {
        return;
    }

    match check.gateway.leavers(Cleanup::ExpireShadow).await {
        Ok(open) if open.is_empty() => {
            let message = "Every disabled POSIX account has expired.";
            check.report.pass(CHECK, message);
        }
        Ok(open) => {
            let dns: Vec<&Dn> = open.iter().map(|leaver| &leaver.dn).collect();
            let message = format!(
                "Disabled POSIX accounts that an SSH key still opens: {}.",
                counted(&dns)
            );
            let fix = "`scim2ldap expire-disabled` lists them, and with --apply expires them.";
            check.report.warn(CHECK, message, fix);
        }
        Err(error) => {
            let message = format!("Disabled accounts could not be listed. {}", error.detail);
            check.report.skip(CHECK, message);
        }
    }
}
