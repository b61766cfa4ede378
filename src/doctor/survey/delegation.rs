//! The groups to which the directory's own access rules give more than reading.

use std::collections::HashMap;

use super::inventory::{ACI, Inventory};
use super::security_descriptor;
use crate::directory::Error;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::profile::AccessRules;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo};

const OLC_ACCESS: AttributeName = AttributeName::known("olcAccess");
const CONTAINER_CLASSES: [&str; 3] = ["domain", "organizationalUnit", "container"];
const CHANGING_ACI_RIGHTS: [&str; 6] = ["write", "add", "delete", "moddn", "proxy", "all"];
const CHANGING_ACCESS_LEVELS: [&str; 4] = ["write", "add", "delete", "manage"];

/// What the readable access rules delegate.
#[derive(Default)]
pub struct Delegation {
    /// Each group, with the first entry found whose rules name it.
    pub trustees: HashMap<Dn, Dn>,
    /// The rules that were not read, in words.
    pub unread: Option<&'static str>,
}

pub async fn read(check: &mut ServerCheck<'_>, inventory: &Inventory) -> Result<Delegation, Error> {
    match check.server.profile.setup.access_rules {
        AccessRules::Dsacls | AccessRules::SambaTool => read_descriptors(check, inventory).await,
        AccessRules::OlcAccess => read_olc_access(check).await,
        AccessRules::Aci => Ok(Delegation {
            trustees: trustees_in(&inventory.entries, &ACI, groups_in_aci),
            unread: Some("ACIs that lie higher up, or that the account may not read"),
        }),
        AccessRules::Unknown => Ok(Delegation {
            unread: Some("the server's access rules"),
            ..Delegation::default()
        }),
    }
}

/// Rights are delegated on containers, whose descriptors also show what they inherit.
async fn read_descriptors(
    check: &mut ServerCheck<'_>,
    inventory: &Inventory,
) -> Result<Delegation, Error> {
    let classes = CONTAINER_CLASSES.map(|class| Filter::equal(&AttributeName::OBJECT_CLASS, class));
    let attributes = [ServerInfo::SECURITY_DESCRIPTOR];
    let search = Search::subtree(&inventory.base, Filter::any(classes), &attributes);
    let containers = check.searcher.search(&search).await?;

    let mut groups_by_sid = HashMap::new();
    for group in inventory.groups() {
        for sid in group.values(&ServerInfo::SID) {
            groups_by_sid.insert(sid.as_slice(), &group.dn);
        }
    }

    let mut trustees = HashMap::new();
    let mut unread = "rights on single accounts and groups";
    for container in &containers {
        let Some(descriptor) = container.values(&ServerInfo::SECURITY_DESCRIPTOR).first() else {
            unread = "rights on single accounts and groups, and on containers that hide them";
            continue;
        };
        for sid in security_descriptor::writers(descriptor) {
            if let Some(&group) = groups_by_sid.get(sid) {
                trustees
                    .entry(group.clone())
                    .or_insert_with(|| container.dn.clone());
            }
        }
    }
    Ok(Delegation {
        trustees,
        unread: Some(unread),
    })
}

async fn read_olc_access(check: &mut ServerCheck<'_>) -> Result<Delegation, Error> {
    let config = Dn::default().child(vec![(AttributeName::known("cn"), "config".to_owned())]);
    let attributes = [OLC_ACCESS];
    let search = Search::subtree(&config, Filter::Present(OLC_ACCESS), &attributes);
    let databases = match check.searcher.search(&search).await {
        Err(Error::Refused(_)) => Vec::new(),
        outcome => outcome?,
    };

    let unread = "the groups that olcAccess names, since cn=config is closed to the account";
    Ok(Delegation {
        trustees: trustees_in(&databases, &OLC_ACCESS, groups_in_olc_access),
        unread: databases.is_empty().then_some(unread),
    })
}

fn trustees_in(
    entries: &[Entry],
    attribute: &AttributeName,
    groups_in: fn(&str) -> Vec<Dn>,
) -> HashMap<Dn, Dn> {
    let mut trustees = HashMap::new();
    for entry in entries {
        for rule in entry.texts(attribute) {
            for group in groups_in(&rule.to_lowercase()) {
                trustees.entry(group).or_insert_with(|| entry.dn.clone());
            }
        }
    }
    trustees
}

/// Reads clauses such as `allow (write) groupdn = "ldap:///cn=a,dc=b || ldap:///cn=c,dc=b";`.
fn groups_in_aci(aci: &str) -> Vec<Dn> {
    let mut groups = Vec::new();
    for clause in aci.split(';') {
        let permission = clause.trim_start().strip_prefix("allow");
        let Some((rights, subjects)) = permission.and_then(|rest| rest.split_once(')')) else {
            continue;
        };
        if !CHANGING_ACI_RIGHTS
            .iter()
            .any(|right| rights.contains(right))
        {
            continue;
        }

        for subject in subjects.split("groupdn").skip(1) {
            let mut parts = subject.split('"');
            if let (Some("="), Some(urls)) = (parts.next().map(str::trim), parts.next()) {
                let dns = urls
                    .split("||")
                    .filter_map(|url| url.trim().strip_prefix("ldap:///"));
                groups.extend(dns.filter_map(|dn| dn.parse::<Dn>().ok()));
            }
        }
    }
    groups
}

/// Reads clauses such as `by group.exact="cn=a,dc=b" write`.
fn groups_in_olc_access(rule: &str) -> Vec<Dn> {
    let mut groups = Vec::new();
    for clause in rule.split(" by ").skip(1) {
        let Some((who, rest)) = clause.trim_start().split_once('=') else {
            continue;
        };
        let dn_and_access = match rest.strip_prefix('"') {
            Some(quoted) => quoted.split_once('"'),
            None => rest.split_once(' '),
        };
        let Some((dn, access)) = dn_and_access else {
            continue;
        };

        if who.starts_with("group") && access.split_whitespace().any(allows_changes) {
            groups.extend(dn.parse::<Dn>().ok());
        }
    }
    groups
}

/// Access is given as a level, or as letters such as `=wrscd`.
fn allows_changes(access: &str) -> bool {
    match access.strip_prefix(['=', '+']) {
        Some(letters) => letters.contains(['m', 'w', 'a', 'z']),
        None => CHANGING_ACCESS_LEVELS.contains(&access),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_groups_that_may_change_something_are_trustees() {
        let expected: [Dn; 2] = ["cn=a,dc=x", "cn=b,dc=x"].map(|dn| dn.parse().unwrap());

        let aci = r#"(targetattr="*")(version 3.0; acl "help";
            allow (read) groupdn="ldap:///cn=readers,dc=x";
            allow (read, write) groupdn = "ldap:///cn=a,dc=x || ldap:///cn=b,dc=x";
            deny (write) groupdn="ldap:///cn=denied,dc=x";)"#;
        assert_eq!(groups_in_aci(aci), expected);

        let rule = concat!(
            r#"{0}to * by group.exact="cn=a,dc=x" write by group=cn=b,dc=x =wx"#,
            r#" by group="cn=readers,dc=x" read by dn="cn=admin,dc=x" manage"#
        );
        assert_eq!(groups_in_olc_access(rule), expected);
    }
}
