//! The least rights that a mapping needs, written as each product takes them.

mod active_directory;
mod ds389;
mod escape;
mod openldap;
mod required;

use super::report::listed;
use super::server_check::ServerCheck;
use crate::directory::Error;
use crate::ldap::Filter;
use crate::ldap::profile::AccessRules;
use required::Grants;

/// The commands or the LDIF that give the gateway's account those rights.
pub async fn script(check: &mut ServerCheck<'_>) -> Result<String, Error> {
    let server = check.server.clone();
    let Some(account) = &server.own_dn else {
        let comment =
            "# The gateway's own entry was not found, so there is nobody to grant them to.";
        return Ok(format!("{comment}\n"));
    };
    let grants = Grants::required_by(check);

    let access_rules = server.profile.setup.access_rules;
    let script = match access_rules {
        AccessRules::OlcAccess => openldap::script(&grants, account, &server.naming_context),
        AccessRules::Aci => ds389::script(check, &grants, account).await?,
        AccessRules::Dsacls | AccessRules::SambaTool => {
            let account = check
                .searcher
                .entry(
                    account,
                    Filter::Always,
                    &active_directory::ACCOUNT_ATTRIBUTES,
                )
                .await?
                .unwrap_or_default();
            active_directory::script(&grants, &account, &check.schema, access_rules)
        }
        AccessRules::Unknown => in_words(&grants),
    };
    Ok(script)
}

fn in_words(grants: &Grants<'_>) -> String {
    let mut text = String::new();
    for grant in &grants.containers {
        let read = listed(&grant.read, ", ");
        text += &format!("# Under {}, read {read}.\n", grant.base);

        if grant.writes() {
            let written = listed(&grant.written, ", ");
            text += &format!("# Add, rename and delete entries, write {written}");
            if grant.sets_passwords {
                text += ", and set passwords";
            }
            text += ".\n";
        }
        if !grant.denied_to_self.is_empty() {
            let denied = listed(&grant.denied_to_self, ", ");
            text += &format!("# Let nobody there write their own {denied}.\n");
        }
    }

    for exclusion in &grants.exclusions {
        let name = exclusion.resource_type.name();
        text += &format!("# Under {}, write no {name}.\n", exclusion.subtree);
    }

    let everywhere = listed(&grants.read_everywhere, ", ");
    text += &format!("# In the whole directory, read {everywhere}.\n");
    text
}
