//! The mapping file of a set-up that adopts nobody, so that `userName` is the login itself.

use super::layout::{GroupClass, Layout};
use super::mapping_lines::{NS_PERSON_ATTRIBUTES, member_options, quoted, scope, user_classes};

const POSIX_ATTRIBUTES: &str = r#"
[User.computed]
uidNumber = { allocate = [10000, 59999] }
gidNumber = "100"
homeDirectory = { template = "/home/{{ userName | ascii | file_name }}", unique = true, on = "create" }
loginShell = "/bin/bash"
"#;

const SEARCHED_GROUPS: &str = r#"# memberOf does not follow these groups, so the gateway searches them.
groups = { ldap = false, inverse_of = "Group.members" }
"#;

pub fn text(layout: &Layout) -> String {
    let ns_person_attributes = if layout.has_ns_persons {
        NS_PERSON_ATTRIBUTES
    } else {
        ""
    };
    let searched_groups = if layout.other_group_class.is_some() {
        SEARCHED_GROUPS
    } else {
        ""
    };

    format!(
        r#"# Only what differs from the built-in mapping. docs/mappings.md describes every key.
extends = {extends}

[User]
{user_scope}# What DELETE does: "retire", "disable", "anonymize" or "delete".
on_delete = "retire"
{users}
# On the left stands the SCIM attribute, on the right the directory's. `false` drops an inherited line.
[User.attributes]
#"enterprise:costCenter" = "departmentNumber"
#password = false
{ns_person_attributes}{searched_groups}
[Group]
{group_scope}{groups}"#,
        extends = quoted(&layout.extends),
        user_scope = scope(&layout.users.bases, &layout.users.excluded, &layout.base_dn),
        group_scope = scope(
            &layout.groups.bases,
            &layout.groups.excluded,
            &layout.base_dn
        ),
        users = user_settings(layout),
        groups = group_settings(layout),
    )
}

/// The rest of the mapping's [User], where the users' classes differ from the built-in mapping's.
fn user_settings(layout: &Layout) -> String {
    let mut settings = user_classes(layout);
    if layout.has_ns_persons {
        settings += "filter = \"(&(|(objectClass=nsPerson)(objectClass=inetOrgPerson))(uid=*))\"\n";
    }
    if layout.adds_posix_accounts {
        settings += POSIX_ATTRIBUTES;
    }
    settings
}

/// The rest of the mapping's [Group], where the groups' class differs from the built-in mapping's.
fn group_settings(layout: &Layout) -> String {
    let members = member_options(layout, layout.group_class());
    match layout.other_group_class {
        None | Some(GroupClass::Names) => String::new(),
        Some(GroupClass::Posix) => format!(
            r#"classes = ["posixGroup"]
marks = "description"

[Group.attributes]
externalId = {{ ldap = "description", prefix = "scim:externalId:" }}
members = {{ {members} }}

[Group.computed]
gidNumber = {{ allocate = [10000, 59999] }}
"#
        ),
        Some(GroupClass::UniqueNames) => format!(
            r#"classes = ["groupOfUniqueNames"]

[Group.attributes]
members = {{ {members} }}
"#
        ),
    }
}
