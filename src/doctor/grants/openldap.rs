//! Grants as olcAccess rules. They go before the existing ones, and `break` passes everyone else on to those.

use super::{Grants, inert};
use crate::doctor::{listed, needs};
use crate::ldap::Dn;
use crate::ldap::ldif::line;

pub fn script(grants: &Grants<'_>, account: &Dn, top: &Dn) -> String {
    // The first rule that matches decides, so every write comes before any read.
    let mut rules: Vec<(&str, &Dn, String, &str)> = Vec::new();
    for grant in grants
        .containers
        .iter()
        .filter(|grant| !grant.written.is_empty())
    {
        rules.push(("subtree", grant.base, "children".into(), "write"));
        rules.push((
            "children",
            grant.base,
            format!("entry,{}", listed(&grant.written, ",")),
            "write",
        ));
        if grant.sets_passwords {
            // Without `r`: it may set a password and prove a disable, and cannot read a hash.
            rules.push(("children", grant.base, "userPassword".into(), "=wsc"));
        }
    }
    rules.extend(
        grants
            .groups
            .iter()
            .map(|(group, member)| ("base", group, member.to_string(), "write")),
    );
    if grants.containers.iter().any(|grant| grant.sets_passwords) {
        // Its own entry shows whether a default policy applies.
        rules.push(("base", account, "userPassword".into(), "=scx"));
    }
    let has_policies = grants.containers.iter().any(|grant| {
        grant
            .read
            .iter()
            .any(|name| name.as_str().starts_with("pwd"))
    });
    let policy = if has_policies {
        ",pwdPolicySubentry"
    } else {
        ""
    };
    for grant in &grants.containers {
        let rest = grant
            .read
            .iter()
            .filter(|name| !grant.written.contains(name) && !grants.everywhere.contains(name));
        rules.push((
            "subtree",
            grant.base,
            listed(rest.map(|name| name.as_str()).chain(["entryCSN"]), ","),
            "read",
        ));
    }
    rules.push((
        "subtree",
        top,
        format!("entry,entryDN,{}{policy}", listed(&grants.everywhere, ",")),
        "read",
    ));

    let who = format!("dn.exact=\"{}\"", inert(account));
    let rules = needs::distinct(&rules).into_iter().enumerate().map(
        |(position, (scope, dn, names, access))| {
            let rule = format!(
                "{{{position}}}to dn.{scope}=\"{}\" attrs={names} by {who} {access} by * break",
                inert(dn)
            );
            line("olcAccess", rule.as_bytes())
        },
    );
    format!(
        "# Apply with: ldapmodify -Y EXTERNAL -H ldapi:/// -f FILE\n\
         # Check first that this is your database's DN, and that it has olcAccess rules for everyone else.\n\
         dn: olcDatabase={{1}}mdb,cn=config\nchangetype: modify\nadd: olcAccess\n{}-\nadd: olcLimits\n{}-\n",
        rules.collect::<String>(),
        line(
            "olcLimits",
            format!("{{0}}{who} size.prtotal=unlimited").as_bytes()
        ),
    )
}
