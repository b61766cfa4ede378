//! Grants as olcAccess rules. They go before the existing rules, and `break` passes everyone else
//! on to those.
//!
//! The account cannot read `cn=config`, so the script has to apply whatever is there. The server
//! refuses a new value only if the same text stands at the same position, and the script avoids
//! that.

use super::escape::escape_dn;
use super::required::{ContainerGrant, Grants};
use crate::doctor::needs;
use crate::doctor::report::listed;
use crate::ldap::Dn;
use crate::ldap::ldif::line;

/// A rule without effect. It holds the position at which each new rule is inserted.
const PLACEHOLDER: &str = "to dn.base=\"cn=scim2ldap placeholder\" by * break";

/// A position past the end, which appends. The limit cannot use a placeholder: a running OpenLDAP
/// 2.5 appends a limit whatever its position, and a later delete then removes the wrong one.
const LAST_POSITION: usize = 9999;

/// One party's access to some attributes of some entries.
#[derive(Clone, PartialEq)]
struct Rule {
    /// The `<what>` clause of slapd.access(5).
    target: String,
    /// Its `<who>` and `<access>`.
    access: String,
}

pub fn script(grants: &Grants<'_>, account: &Dn, naming_context: &Dn) -> String {
    let who = format!("dn.exact=\"{}\"", escape_dn(account));

    // The first rule that matches decides, so an exclusion comes before the container that holds
    // it, and every write before any read.
    let mut rules = self_write_denials(grants);
    rules.extend(single_entry_rules(grants, account, &who));
    for exclusion in &grants.exclusions {
        let surviving = grants.surviving_in(exclusion.subtree);
        rules.extend(write_rules(&surviving, &who));
        rules.extend(read_rules(grants, &surviving, exclusion.subtree, &who));

        let all_else = format!("dn.subtree=\"{}\"", escape_dn(exclusion.subtree));
        rules.push(Rule::new(all_else, &who, "none"));
    }
    rules.extend(write_rules(&grants.containers, &who));
    rules.extend(read_rules(grants, &grants.containers, naming_context, &who));
    let rules = needs::distinct(&rules);

    let mut changes = change("add", "olcAccess", 0, PLACEHOLDER);
    for (position, Rule { target, access }) in rules.iter().enumerate() {
        let rule = format!("to {target} by {access} by * break");
        changes += &change("add", "olcAccess", position, &rule);
    }
    changes += &change("delete", "olcAccess", rules.len(), PLACEHOLDER);

    let limit = format!("{who} size.prtotal=unlimited");
    changes += &change("add", "olcLimits", LAST_POSITION, &limit);

    format!(
        "# Apply with: scim2ldap doctor --rights | ldapmodify -Y EXTERNAL -H ldapi:///\n\
         # Check first that this is your database's DN, and that it has olcAccess rules for \
         everyone else.\n\
         # It can be applied again. The rules of earlier runs stay behind the new ones.\n\
         dn: olcDatabase={{1}}mdb,cn=config\n\
         changetype: modify\n\
         {changes}"
    )
}

/// These rules come before any `by self write` of the administrator's, and so overrule it.
fn self_write_denials(grants: &Grants<'_>) -> Vec<Rule> {
    let mut rules = Vec::new();
    for grant in &grants.containers {
        if !grant.denied_to_self.is_empty() {
            let target = target("children", grant.base, &listed(&grant.denied_to_self, ","));
            rules.push(Rule::new(target, "self", "read"));
        }
    }
    rules
}

fn write_rules(containers: &[ContainerGrant<'_>], who: &str) -> Vec<Rule> {
    let mut rules = Vec::new();
    for grant in containers.iter().filter(|grant| grant.writes()) {
        let children = target("subtree", grant.base, "children");
        rules.push(Rule::new(children, who, "write"));

        let attributes = format!("entry,{}", listed(&grant.written, ","));
        let attributes = target("children", grant.base, &attributes);
        rules.push(Rule::new(attributes, who, "write"));

        if grant.sets_passwords {
            // The account may set a password and verify a disable, and cannot read a hash.
            let passwords = target("children", grant.base, "userPassword");
            rules.push(Rule::new(passwords, who, "=wsc"));
        }
    }
    rules
}

/// The rules for named groups and the account's own entry, which may lie in an excluded subtree.
fn single_entry_rules(grants: &Grants<'_>, account: &Dn, who: &str) -> Vec<Rule> {
    let mut rules = Vec::new();
    for (group, member) in &grants.groups {
        let members = target("base", group, member.as_str());
        rules.push(Rule::new(members, who, "write"));
    }

    if grants.containers.iter().any(|grant| grant.sets_passwords) {
        // The account's own entry shows whether a default policy applies.
        let own_password = target("base", account, "userPassword");
        rules.push(Rule::new(own_password, who, "=scx"));
    }
    rules
}

/// Reading in these containers, and of the attributes that are read everywhere below `top`.
fn read_rules(
    grants: &Grants<'_>,
    containers: &[ContainerGrant<'_>],
    top: &Dn,
    who: &str,
) -> Vec<Rule> {
    let mut rules = Vec::new();
    for grant in containers {
        let mut attributes = Vec::new();
        for name in &grant.read {
            if !grant.written.contains(name) && !grants.read_everywhere.contains(name) {
                attributes.push(name.as_str());
            }
        }
        attributes.push("entryCSN");
        let attributes = target("subtree", grant.base, &attributes.join(","));
        rules.push(Rule::new(attributes, who, "read"));
    }

    let everywhere = format!("entry,entryDN,{}", listed(&grants.read_everywhere, ","));
    let everywhere = target("subtree", top, &everywhere);
    rules.push(Rule::new(everywhere, who, "read"));
    rules
}

fn target(scope: &str, dn: &Dn, attributes: &str) -> String {
    format!("dn.{scope}=\"{}\" attrs={attributes}", escape_dn(dn))
}

/// One change to an attribute whose values are ordered.
fn change(verb: &str, attribute: &str, position: usize, value: &str) -> String {
    let value = line(attribute, format!("{{{position}}}{value}").as_bytes());
    format!("{verb}: {attribute}\n{value}-\n")
}

impl Rule {
    fn new(target: String, who: &str, level: &str) -> Self {
        Self {
            target,
            access: format!("{who} {level}"),
        }
    }
}
