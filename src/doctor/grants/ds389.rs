//! Grants as the ACIs of 389 Directory Server.

use super::{Grants, inert};
use crate::doctor::listed;
use crate::ldap::Dn;
use crate::ldap::ldif::{head, line};

const READ: &str = "read, search, compare";

pub fn script(grants: &Grants<'_>, account: &Dn, top: &Dn) -> String {
    let aci = |dn: &Dn, purpose: &str, names: String, rights: &str| {
        let account = inert(account);
        let aci = format!(
            "(targetattr=\"{names}\")(version 3.0; acl \"scim2ldap {purpose}\"; allow ({rights}) \
             userdn=\"ldap:///{account}\";)"
        );
        format!(
            "{}add: aci\n{}-\n",
            head(dn, "modify"),
            line("aci", aci.as_bytes())
        )
    };
    let mut records = vec![aci(
        top,
        "finds references",
        listed(&grants.everywhere, " || "),
        READ,
    )];
    for grant in &grants.containers {
        let name = grant.resource_type.name();
        records.push(aci(
            grant.base,
            &format!("reads {name}"),
            listed(&grant.read, " || "),
            READ,
        ));
        if !grant.written.is_empty() {
            let password = grant.sets_passwords.then_some("userPassword");
            let names = listed(
                grant
                    .written
                    .iter()
                    .map(|name| name.as_str())
                    .chain(password),
                " || ",
            );
            let rights = if grant.moves_entries() {
                "write, add, delete, moddn"
            } else {
                "write, add, delete"
            };
            records.push(aci(grant.base, &format!("writes {name}"), names, rights));
        }
    }
    records.extend(
        grants
            .groups
            .iter()
            .map(|(group, member)| aci(group, "assigns", member.to_string(), "write")),
    );
    let limits = ["nsPagedSizeLimit", "nsPagedLookThroughLimit"]
        .map(|name| format!("replace: {name}\n{name}: -1\n-\n"));
    records.push(head(account, "modify") + &limits.concat());
    format!(
        "# Apply with: ldapmodify -x -H URL -D \"cn=Directory Manager\" -W -f FILE\n{}",
        records.join("\n")
    )
}
