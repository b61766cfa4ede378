//! Grants as olcAccess rules. They go before the existing rules, and `break` passes everyone else
//! on to those.

use super::escape::escape_dn;
use super::required::Grants;
use crate::doctor::needs;
use crate::doctor::report::listed;
use crate::ldap::Dn;
use crate::ldap::ldif::line;

/// The account's access to some attributes of some entries.
#[derive(Clone, PartialEq)]
struct Rule {
    /// The `<what>` clause of slapd.access(5).
    target: String,
    access: &'static str,
}

pub fn script(grants: &Grants<'_>, account: &Dn, naming_context: &Dn) -> String {
    // The first rule that matches decides, so every write comes before any read.
    let mut rules = write_rules(grants, account);
    rules.extend(read_rules(grants, naming_context));

    let who = format!("dn.exact=\"{}\"", escape_dn(account));
    let mut values = String::new();
    for (position, Rule { target, access }) in needs::distinct(&rules).iter().enumerate() {
        let rule = format!("{{{position}}}to {target} by {who} {access} by * break");
        values += &line("olcAccess", rule.as_bytes());
    }
    let limit = format!("{{0}}{who} size.prtotal=unlimited");
    let limit = line("olcLimits", limit.as_bytes());

    format!(
        "# Apply with: ldapmodify -Y EXTERNAL -H ldapi:/// -f FILE\n\
         # Check first that this is your database's DN, and that it has olcAccess rules for \
         everyone else.\n\
         dn: olcDatabase={{1}}mdb,cn=config\n\
         changetype: modify\n\
         add: olcAccess\n{values}-\n\
         add: olcLimits\n{limit}-\n"
    )
}

fn write_rules(grants: &Grants<'_>, account: &Dn) -> Vec<Rule> {
    let mut rules = Vec::new();
    for grant in grants.containers.iter().filter(|grant| grant.writes()) {
        let attributes = format!("entry,{}", listed(&grant.written, ","));
        rules.push(Rule::new("subtree", grant.base, "children", "write"));
        rules.push(Rule::new("children", grant.base, &attributes, "write"));
        if grant.sets_passwords {
            // The account may set a password and verify a disable, and cannot read a hash.
            rules.push(Rule::new("children", grant.base, "userPassword", "=wsc"));
        }
    }

    for (group, member) in &grants.groups {
        rules.push(Rule::new("base", group, member.as_str(), "write"));
    }

    if grants.containers.iter().any(|grant| grant.sets_passwords) {
        // The account's own entry shows whether a default policy applies.
        rules.push(Rule::new("base", account, "userPassword", "=scx"));
    }
    rules
}

fn read_rules(grants: &Grants<'_>, naming_context: &Dn) -> Vec<Rule> {
    let mut rules = Vec::new();
    let mut uses_policies = false;
    for grant in &grants.containers {
        let mut attributes = Vec::new();
        for name in &grant.read {
            uses_policies |= name.as_str().starts_with("pwd");
            if !grant.written.contains(name) && !grants.read_everywhere.contains(name) {
                attributes.push(name.as_str());
            }
        }
        attributes.push("entryCSN");
        let attributes = attributes.join(",");
        rules.push(Rule::new("subtree", grant.base, &attributes, "read"));
    }

    let mut everywhere = format!("entry,entryDN,{}", listed(&grants.read_everywhere, ","));
    if uses_policies {
        everywhere += ",pwdPolicySubentry";
    }
    rules.push(Rule::new("subtree", naming_context, &everywhere, "read"));
    rules
}

impl Rule {
    fn new(scope: &str, dn: &Dn, attributes: &str, access: &'static str) -> Self {
        Self {
            target: format!("dn.{scope}=\"{}\" attrs={attributes}", escape_dn(dn)),
            access,
        }
    }
}
