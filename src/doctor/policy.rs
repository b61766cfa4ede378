//! Whether OpenLDAP's disable flags have any effect, as far as that shows without a write.

use super::needs;
use super::server_check::ServerCheck;
use crate::directory::Error;
use crate::ldap::profile::DisableCheck;
use crate::ldap::{AttributeName, Entry, Filter, Search};
use crate::mapping::ResourceMapping;

const CHECK: &str = "policy";
const PASSWORD: AttributeName = AttributeName::known("userPassword");
const OWN_POLICY: AttributeName = AttributeName::known("pwdPolicySubentry");
const ACCOUNT_USABILITY: &str = "1.3.6.1.4.1.42.2.27.9.5.8";

pub async fn check_policy(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let profile = check.server.profile;
    for resource_type in needs::writable_types(check.mapping) {
        let flag = match &resource_type.active {
            Some(active) if active.needs_verification() => &active.attribute,
            _ => continue,
        };

        if profile.disable_check != DisableCheck::AccountUsability {
            let product = profile.name;
            let message =
                format!("`active` is mapped to OpenLDAP's {flag}, and this is {product}.");
            let fix = "Extend the mapping for this product, or map `active` to its own flag.";
            check.report.fail(CHECK, message, fix);
        } else if !check.has_attribute(flag) || !check.server.supports(ACCOUNT_USABILITY) {
            let message = "Nobody can be disabled: the server lacks the ppolicy overlay of \
                           OpenLDAP 2.5 or later.";
            let fix = "Load the ppolicy overlay, and set olcPPolicyDefault to a pwdPolicy entry.";
            check.report.fail(CHECK, message, fix);
        } else {
            check_default_policy(check, resource_type, flag).await?;
        }
    }
    Ok(())
}

/// The server says whether an account is usable only if the account has a password and a policy.
async fn check_default_policy(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    flag: &AttributeName,
) -> Result<(), Error> {
    let Some(account) = account_without_own_policy(check, resource_type).await? else {
        let message =
            "No account shows whether a password policy applies. `doctor --write` proves it.";
        check.report.skip(CHECK, message);
        return Ok(());
    };

    if check.searcher.is_usable(&account.dn).await?.is_some() {
        let message = format!("A default password policy applies, which gives {flag} its effect.");
        check.report.pass(CHECK, message);
    } else {
        let message = format!(
            "Nobody can be disabled: no default password policy applies, so {flag} has no effect."
        );
        let fix = "Create a pwdPolicy entry, and name it in the overlay's olcPPolicyDefault.";
        check.report.fail(CHECK, message, fix);
    }
    Ok(())
}

/// Finds an account that has a password and no policy of its own: the gateway's, or else a user's.
async fn account_without_own_policy(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Result<Option<Entry>, Error> {
    let filter = Filter::Present(PASSWORD).and(Filter::Present(OWN_POLICY).negated());

    if let Some(own_dn) = &check.server.own_dn
        && own_dn.is_within(&check.server.naming_context)
        && let Some(entry) = check.searcher.entry(own_dn, filter.clone(), &[]).await?
    {
        return Ok(Some(entry));
    }

    let search = Search::subtree(&resource_type.base, filter, &[]);
    check.searcher.any(&search).await
}
