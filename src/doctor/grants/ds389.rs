//! Grants as the ACIs of 389 Directory Server.

use super::escape::escape_dn;
use super::required::Grants;
use crate::doctor::report::listed;
use crate::ldap::ldif::{head, line};
use crate::ldap::{AttributeName, Dn};

const READ: &str = "read, search, compare";
const LIMITS: [&str; 2] = ["nsPagedSizeLimit", "nsPagedLookThroughLimit"];

/// One permission for the gateway's account, on an entry and all below it.
struct Aci<'g> {
    entry: &'g Dn,
    purpose: String,
    attributes: Vec<AttributeName>,
    rights: &'static str,
}

pub fn script(grants: &Grants<'_>, account: &Dn, naming_context: &Dn) -> String {
    let mut records = Vec::new();
    for aci in acis(grants, naming_context) {
        let value = line("aci", aci.text(account).as_bytes());
        records.push(format!("{}add: aci\n{value}-\n", head(aci.entry, "modify")));
    }

    let limits = LIMITS.map(|name| format!("replace: {name}\n{name}: -1\n-\n"));
    records.push(head(account, "modify") + &limits.concat());

    format!(
        "# Apply with: ldapmodify -x -H URL -D \"cn=Directory Manager\" -W -f FILE\n{}",
        records.join("\n")
    )
}

fn acis<'g>(grants: &'g Grants<'_>, naming_context: &'g Dn) -> Vec<Aci<'g>> {
    let mut acis = vec![Aci {
        entry: naming_context,
        purpose: "finds references".to_owned(),
        attributes: grants.read_everywhere.clone(),
        rights: READ,
    }];

    for grant in &grants.containers {
        let name = grant.resource_type.name();
        acis.push(Aci {
            entry: grant.base,
            purpose: format!("reads {name}"),
            attributes: grant.read.clone(),
            rights: READ,
        });
        if !grant.writes() {
            continue;
        }

        let mut attributes = grant.written.clone();
        if grant.sets_passwords {
            attributes.push(AttributeName::known("userPassword"));
        }
        let rights = if grant.moves_entries() {
            "write, add, delete, moddn"
        } else {
            "write, add, delete"
        };
        acis.push(Aci {
            entry: grant.base,
            purpose: format!("writes {name}"),
            attributes,
            rights,
        });
    }

    for (group, member) in &grants.groups {
        acis.push(Aci {
            entry: group,
            purpose: "assigns".to_owned(),
            attributes: vec![member.clone()],
            rights: "write",
        });
    }
    acis
}

impl Aci<'_> {
    fn text(&self, account: &Dn) -> String {
        format!(
            "(targetattr=\"{}\")(version 3.0; acl \"scim2ldap {}\"; allow ({}) \
             userdn=\"ldap:///{}\";)",
            listed(&self.attributes, " || "),
            self.purpose,
            self.rights,
            escape_dn(account)
        )
    }
}
