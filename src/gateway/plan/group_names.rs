//! Keeps a new name from giving a group the rights of another.
//!
//! Unix machines and many applications know a group by its name alone, wherever it lies.

use super::unique::whole_directory;
use crate::gateway::finder::Finder;
use crate::ldap::login::is_privileged_group_name;
use crate::ldap::{AttributeName, Filter, GroupKind, Search, is_same_name};
use crate::mapping::{Draft, WriteKind};
use crate::scim::{Error, ScimType};

const COMMON_NAME: AttributeName = AttributeName::known("cn");
const POSIX_GROUP: &str = "posixGroup";

/// Refuses a name that makes a `posixGroup` the twin of another. Under `keep_existing` that holds for
/// groups of every kind, and a `posixGroup` cannot be named like one that grants root either.
pub async fn refuse_taken_names(finder: &mut Finder<'_>, draft: &Draft<'_>) -> Result<(), Error> {
    let resource_type = draft.resource_type;
    let server = finder.server_for(resource_type).await?;
    let is_posix = draft
        .entry
        .texts(&AttributeName::OBJECT_CLASS)
        .any(|class| class.eq_ignore_ascii_case(POSIX_GROUP));
    // An undo gives back a name that the group has had.
    if resource_type.name() != "Group"
        || draft.write_kind() == WriteKind::Restore
        || server.profile.only_membership_attribute.is_some()
        || !(is_posix || resource_type.keeps_existing)
    {
        return Ok(());
    }

    let old_names = draft.original.values(&COMMON_NAME);
    let is_new = |name: &&str| {
        !old_names
            .iter()
            .any(|old| is_same_name(old, name.as_bytes()))
    };
    for name in draft.entry.texts(&COMMON_NAME).filter(is_new) {
        let quoted = Error::quote(name);
        if is_posix && resource_type.keeps_existing && is_privileged_group_name(name) {
            return Err(ScimType::Uniqueness.error(format!(
                "The group name {quoted} grants root on Unix machines. Choose another, or make \
                 this group in the directory itself."
            )));
        }

        let rivals = if resource_type.keeps_existing {
            GroupKind::any_group()
        } else {
            Filter::equal(&AttributeName::OBJECT_CLASS, POSIX_GROUP)
        };
        let base = whole_directory(finder, &server);
        let search = Search::subtree(&base, rivals.and(Filter::equal(&COMMON_NAME, name)), &[]);
        let namesakes = finder.searcher.search(&search).await?;
        // A group at the new DN itself is found by the checks of the type's own unique values.
        if namesakes.iter().any(|group| group.dn != draft.entry.dn) {
            return Err(ScimType::Uniqueness.error(format!(
                "Another group in the directory already has the name {quoted}."
            )));
        }
    }
    Ok(())
}
