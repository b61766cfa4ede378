//! The mapping file of a set-up that adopts existing accounts. It keeps the identity provider's
//! names apart from the directory's own, so that linking the two changes neither.

use toml::Value;

use super::layout::{GroupClass, Layout};
use super::mapping_lines::{NS_PERSON_ATTRIBUTES, member_options, quoted, scope, user_classes};

const ACTIVE_DIRECTORY_USERS: &str = r#"
# On the left stands the SCIM attribute, on the right the directory's. `false` drops an inherited line.
[User.attributes]
# An existing UPN is a login and stays, so the identity provider's name is kept beside it.
# An account that no client has named yet goes by its UPN, or else by its sAMAccountName.
userName = { ldap = "extensionName", prefix = "scim:userName:", fallback = ["userPrincipalName", "sAMAccountName"], required = true, unique = true, max = 240 }
# The built-in mapping uses adminDescription, which Entra Connect reads in hybrid domains.
externalId = { ldap = "extensionName", prefix = "scim:externalId:", max = 239 }
#password = false

[User.computed]
# A new account gets its userName as the UPN. A UPN follows a change of userName only if the two were the same.
userPrincipalName = "{{ userName }}"
"#;

const ACTIVE_DIRECTORY_GROUPS: &str = r#"
[Group.attributes]
# A namesake in another OU is refused, and not made a second time as "Sales2".
displayName = { unique = "directory" }
externalId = { ldap = "extensionName", prefix = "scim:externalId:", max = 239 }
"#;

const LDAP_USER_ATTRIBUTES: &str = r#"
# On the left stands the SCIM attribute, on the right the directory's. `false` drops an inherited line.
[User.attributes]
# The identity provider's name, such as jane.doe@example.com, is kept beside the short login.
# An account that no client has named yet goes by its uid.
userName = { ldap = "businessCategory", prefix = "scim:userName:", fallback = "uid", required = true, unique = true }
#password = false
"#;

const SHADOW_EXPIRY: &str = r#"# No client can enable an account whose shadowExpire has passed.
# A disabled POSIX account gets one that has, so that SSH keys stop working. Enabling puts the old one back.
# SSSD needs three settings to honour it: see docs/joiners-and-leavers.md.
active = { valid_until = "shadowExpire", expire_shadow = true }
"#;

const COMPUTED_LOGIN: &str = r#"
# These are set for new users only.
[User.computed]
# A number is added if the login is taken anywhere in the directory, or a group still lists it.
# For logins like jdoe: "{{ (name.givenName[:1] ~ name.familyName) | login }}"
uid = { template = "{{ userName | local_part | login }}", max = 32, unique = true, on = "create" }
"#;

const COMPUTED_POSIX: &str = r#"homeDirectory = { template = "/home/{{ computed.uid }}", unique = true, on = "create" }
uidNumber = { allocate = [10000, 59999] }
# The group "users" on most systems.
gidNumber = "100"
loginShell = "/bin/bash"
"#;

const COMPUTED_GID: &str = r#"
[Group.computed]
gidNumber = { allocate = [10000, 59999] }
"#;

pub fn text(layout: &Layout) -> String {
    let mut rules: Vec<&str> = layout.adopt_by.iter().map(|rule| rule.name()).collect();
    let (users, groups) = if layout.extends == "active-directory" {
        // An account without a UPN signs in as sAMAccountName@domain, so nobody else may have that.
        rules.push("implicit-upn");
        (
            ACTIVE_DIRECTORY_USERS.to_owned(),
            ACTIVE_DIRECTORY_GROUPS.to_owned(),
        )
    } else {
        (ldap_users(layout), ldap_groups(layout))
    };

    format!(
        r#"# Only what differs from the built-in mapping. docs/mappings.md describes every key, and
# docs/going-live.md the first sync on a directory that already holds people.
extends = {extends}

[User]
{user_scope}# A POST links the one account that these rules find, in this order, and creates no second one.
# That account keeps its DN, login, password, aliases and groups. Whatever is unclear is refused.
adopt_by = {rules}
# The gateway lifts only its own disables. An account that an administrator disabled stays so.
keep_admin_disables = true
# What DELETE does: "retire", "disable", "anonymize" or "delete".
on_delete = "retire"
# A new person may take a retired person's userName, and gets nothing of the old entry.
reuse_names = true
{users}
[Group]
{group_scope}# DELETE empties and hides a group. It keeps its SID or gid, and a POST of its name brings it back.
on_delete = "retire"
# A group with another externalId may take a retired group's name, and gets a new entry.
reuse_names = true
# A write keeps a group's second name, and the spelling of its first.
keep_existing = true
{groups}"#,
        extends = quoted(&layout.extends),
        rules = Value::from(rules),
        user_scope = scope(&layout.users.bases, &layout.users.excluded, &layout.base_dn),
        group_scope = scope(
            &layout.groups.bases,
            &layout.groups.excluded,
            &layout.base_dn
        ),
    )
}

/// The rest of [User] and its tables, outside Active Directory.
fn ldap_users(layout: &Layout) -> String {
    let mut classes = vec!["inetOrgPerson", "account"];
    if layout.has_nis_schema {
        classes.push("posixAccount");
    }
    if layout.extends == "389ds" {
        classes.push("nsPerson");
    }

    let mut text = user_classes(layout);
    text += "# Existing users are served whichever of these classes they have.\n";
    text += &format!("filter = \"(&(uid=*){})\"\n", any_class(&classes));
    text += "# Added to an entry whose classes do not allow what a client sends, such as mail.\n";
    text += "extend_with = \"extensibleObject\"\n";

    text += LDAP_USER_ATTRIBUTES;
    if layout.has_nis_schema {
        text += SHADOW_EXPIRY;
    }
    if layout.has_ns_persons {
        text += NS_PERSON_ATTRIBUTES;
    }

    text += COMPUTED_LOGIN;
    if layout.makes_posix_accounts() {
        text += COMPUTED_POSIX;
    }
    text
}

/// The rest of [Group] and its tables, outside Active Directory.
fn ldap_groups(layout: &Layout) -> String {
    let class = layout.group_class();
    let mut classes = vec![GroupClass::Names.name(), GroupClass::UniqueNames.name()];
    if layout.has_nis_schema {
        classes.push(GroupClass::Posix.name());
    }
    let computed = if class == GroupClass::Posix {
        COMPUTED_GID
    } else {
        ""
    };

    format!(
        r#"# New groups get this class, and existing groups are served whichever of the filter's they have.
classes = ["{name}"]
filter = "{filter}"
# Every kind of group allows description. Its other values stay.
marks = "description"

[Group.attributes]
externalId = {{ ldap = "description", prefix = "scim:externalId:" }}
# With `all_kinds`, each group lists its members in its own way: member, uniqueMember or memberUid.
members = {{ {members}, all_kinds = true }}
{computed}"#,
        name = class.name(),
        filter = any_class(&classes),
        members = member_options(layout, class),
    )
}

fn any_class(classes: &[&str]) -> String {
    format!("(|(objectClass={}))", classes.join(")(objectClass="))
}
