//! Grants as the ACIs of 389 Directory Server.
//!
//! The server refuses to add a value that exists, and a `replace` would drop other people's ACIs.
//! So the ACIs let the account read them, and the script deletes the earlier ones by value.

use super::escape::escape_dn;
use super::required::{ContainerGrant, Exclusion, Grants};
use crate::config::sha256;
use crate::directory::Error;
use crate::doctor::needs;
use crate::doctor::report::listed;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::ldif::{head, line};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo};

const ACI: AttributeName = AttributeName::known("aci");
const READ: &str = "read, search, compare";
const LIMITS: [&str; 2] = ["nsPagedSizeLimit", "nsPagedLookThroughLimit"];

/// One rule for an entry and all below it.
struct Aci<'g> {
    entry: &'g Dn,
    purpose: String,
    /// An empty list stands for all attributes.
    attributes: Vec<AttributeName>,
    /// Narrows the rule to the entries that match.
    filter: Option<String>,
    permission: Permission,
}

enum Permission {
    /// The gateway's account gets these rights.
    Allow(&'static str),
    /// The gateway's account may write nothing, whatever another rule allows.
    DenyWrites,
    /// Nobody may write the attributes of their own entry.
    DenySelfWrite,
}

pub async fn script(
    check: &mut ServerCheck<'_>,
    grants: &Grants<'_>,
    account: &Dn,
) -> Result<String, Error> {
    let server = check.server.clone();
    let label = label(account, &check.gateway.directory().settings().base_dn);
    let wanted = acis(grants, &server, &label);
    let earlier = entries_with_own_acis(check, &label).await?;

    let wanted_dns = wanted.iter().map(|aci| aci.entry);
    let earlier_dns = earlier.iter().map(|entry| &entry.dn);
    let mut records = Vec::new();
    for dn in needs::distinct(wanted_dns.chain(earlier_dns)) {
        let deleted = earlier
            .iter()
            .filter(|entry| entry.dn == dn)
            .flat_map(|entry| entry.texts(&ACI))
            .filter(|text| text.contains(&label));
        let added = wanted
            .iter()
            .filter(|aci| *aci.entry == dn)
            .map(|aci| aci.text(&label, account));
        records.push(head(&dn, "modify") + &change("delete", deleted) + &change("add", added));
    }

    let limits = LIMITS.map(|name| format!("replace: {name}\n{name}: -1\n-\n"));
    records.push(head(account, "modify") + &limits.concat());

    Ok(format!(
        "# Apply with: scim2ldap doctor --rights | \
         ldapmodify -x -H URL -D \"cn=Directory Manager\" -W\n\
         # This replaces the ACIs of the last run, so print it afresh each time.\n{}",
        records.join("\n")
    ))
}

/// The start of each ACI's name. It differs for each account and base, so that the script for one
/// directory of the configuration leaves the ACIs of another alone.
fn label(account: &Dn, base_dn: &Dn) -> String {
    let hash = sha256(format!("{}\n{}", account.comparable(), base_dn.comparable()).as_bytes());
    let digits: String = hex::encode(hash).chars().take(8).collect();
    format!("scim2ldap-{digits}")
}

/// The account sees none before the first run, and may then be refused the search itself.
async fn entries_with_own_acis(
    check: &mut ServerCheck<'_>,
    label: &str,
) -> Result<Vec<Entry>, Error> {
    // The presence of `aci` is indexed, and a part of its text is not.
    let attributes = [ACI];
    let search = Search::subtree(
        &check.server.naming_context,
        Filter::Present(ACI),
        &attributes,
    );
    let mut entries = match check.searcher.search(&search).await {
        Err(Error::Refused(_)) => Vec::new(),
        outcome => outcome?,
    };

    entries.retain(|entry| entry.texts(&ACI).any(|text| text.contains(label)));
    Ok(entries)
}

fn acis<'g>(grants: &'g Grants<'_>, server: &'g ServerInfo, label: &str) -> Vec<Aci<'g>> {
    // The denials come first, so that a script which stops at one has granted nothing.
    let mut acis = Vec::new();
    for exclusion in &grants.exclusions {
        if !exclusion.resource_type.is_read_only {
            acis.push(exclusion_aci(grants, exclusion, server));
        }
    }

    let naming_context = &server.naming_context;
    let everywhere = &grants.read_everywhere;
    acis.extend([
        Aci::allow(naming_context, "finds references", everywhere, READ),
        Aci {
            filter: Some(format!("(aci=*{label}*)")),
            ..Aci::allow(naming_context, "reads these ACIs", &[ACI], READ)
        },
    ]);

    for grant in &grants.containers {
        acis.extend(container_acis(grant));
    }
    for (group, member) in &grants.groups {
        let attributes = std::slice::from_ref(member);
        acis.push(Aci::allow(group, "assigns", attributes, "write"));
    }
    acis
}

/// A denial outweighs every permission, so it has to spare what other grants allow in the subtree.
fn exclusion_aci<'g>(
    grants: &Grants<'g>,
    exclusion: &Exclusion<'g>,
    server: &ServerInfo,
) -> Aci<'g> {
    let mut spared = Vec::new();
    for grant in grants.surviving_in(exclusion.subtree) {
        if grant.writes() {
            spared.push(grant.resource_type.filter.clone());
        }
    }
    for (group, _) in &grants.groups {
        if group.is_within(exclusion.subtree) {
            spared.push(server.finding(group));
        }
    }

    let filter = if spared.is_empty() {
        None
    } else {
        Some(
            Filter::any(spared)
                .negated()
                .to_string()
                .replace('"', "\\22"),
        )
    };
    Aci {
        entry: exclusion.subtree,
        purpose: format!(
            "is kept from the excluded {}",
            exclusion.resource_type.name()
        ),
        attributes: Vec::new(),
        filter,
        permission: Permission::DenyWrites,
    }
}

fn container_acis<'g>(grant: &'g ContainerGrant<'_>) -> Vec<Aci<'g>> {
    let name = grant.resource_type.name();
    let purpose = format!("reads {name}");
    let mut acis = vec![Aci::allow(grant.base, &purpose, &grant.read, READ)];

    if grant.writes() {
        let mut attributes = grant.written.clone();
        if grant.sets_passwords {
            attributes.push(AttributeName::known("userPassword"));
        }
        let rights = if grant.moves_entries() {
            "write, add, delete, moddn"
        } else {
            "write, add, delete"
        };
        let purpose = format!("writes {name}");
        acis.push(Aci::allow(grant.base, &purpose, &attributes, rights));
    }

    if grant.detects_passwords {
        let password = [AttributeName::known("userPassword")];
        let purpose = format!("sees which {name} has a password");
        acis.push(Aci::allow(grant.base, &purpose, &password, "search"));
    }

    if !grant.denied_to_self.is_empty() {
        acis.push(Aci {
            entry: grant.base,
            purpose: format!("guards the marks and locks of {name}"),
            attributes: grant.denied_to_self.clone(),
            filter: None,
            permission: Permission::DenySelfWrite,
        });
    }
    acis
}

/// One change of a modify record. It is empty without values, since a bare `delete` would remove
/// every ACI of the entry.
fn change(verb: &str, acis: impl Iterator<Item = impl AsRef<str>>) -> String {
    let values: String = acis
        .map(|aci| line("aci", aci.as_ref().as_bytes()))
        .collect();
    if values.is_empty() {
        return String::new();
    }
    format!("{verb}: aci\n{values}-\n")
}

impl<'g> Aci<'g> {
    fn allow(
        entry: &'g Dn,
        purpose: &str,
        attributes: &[AttributeName],
        rights: &'static str,
    ) -> Self {
        Self {
            entry,
            purpose: purpose.to_owned(),
            attributes: attributes.to_vec(),
            filter: None,
            permission: Permission::Allow(rights),
        }
    }

    fn text(&self, label: &str, account: &Dn) -> String {
        let attributes = if self.attributes.is_empty() {
            "*".to_owned()
        } else {
            listed(&self.attributes, " || ")
        };
        let mut target = format!("(targetattr=\"{attributes}\")");
        if let Some(filter) = &self.filter {
            target += &format!("(targetfilter=\"{filter}\")");
        }
        let permission = match self.permission {
            Permission::Allow(rights) => {
                format!("allow ({rights}) userdn=\"ldap:///{}\"", escape_dn(account))
            }
            Permission::DenyWrites => format!(
                "deny (write, add, delete, moddn) userdn=\"ldap:///{}\"",
                escape_dn(account)
            ),
            Permission::DenySelfWrite => "deny (write) userdn=\"ldap:///self\"".to_owned(),
        };

        let purpose = &self.purpose;
        format!("{target}(version 3.0; acl \"{label} {purpose}\"; {permission};)")
    }
}
