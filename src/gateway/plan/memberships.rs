//! Finds the groups that name an entry, of every kind and whether or not the mapping serves them.

use crate::gateway::finder::Finder;
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, GroupKind, Search, ServerInfo};
use crate::mapping::{Mapping, Reference, ResourceMapping};
use crate::scim::Error;

/// An attribute that can name entries of some type.
#[derive(Clone, Copy)]
pub struct Referrer<'g> {
    /// The type whose entries hold the attribute, if the mapping serves it.
    pub owner: Option<&'g ResourceMapping>,
    pub reference: &'g Reference,
}

/// The mapping's references to the type, and the standard kinds of group that it does not serve.
pub fn referrers<'g>(
    finder: &Finder<'g>,
    server: &ServerInfo,
    target: &'g ResourceMapping,
) -> Vec<Referrer<'g>> {
    let mut all: Vec<Referrer<'g>> = finder
        .mapping
        .references_to(target)
        .map(|(owner, reference)| Referrer {
            owner: Some(owner),
            reference,
        })
        .collect();

    for reference in &finder.mapping.standard_groups {
        let is_served = all
            .iter()
            .any(|known| known.reference.attribute == reference.attribute);
        let is_possible = match server.profile.only_membership_attribute {
            Some(only) => reference.attribute.is(only),
            None => !server.schema.lacks(&reference.attribute),
        };
        if is_possible && !is_served {
            all.push(Referrer {
                owner: None,
                reference,
            });
        }
    }
    all
}

/// Those of the [`referrers`] that list members.
pub fn memberships<'g>(
    finder: &Finder<'g>,
    server: &ServerInfo,
    target: &'g ResourceMapping,
) -> Vec<Referrer<'g>> {
    let mut all = referrers(finder, server, target);
    all.retain(|referrer| referrer.reference.is_multi_valued);
    all
}

/// The standard lists of members that the group may have besides those that `members` writes, as a
/// `groupOfNames` that also has `memberUid`.
pub fn further_member_lists<'g>(
    mapping: &'g Mapping,
    server: &ServerInfo,
    members: &'g Reference,
    group: &Entry,
) -> Vec<&'g Reference> {
    let is_group_list = |list: &Reference| {
        list.is_multi_valued
            && GroupKind::with_attribute(&list.attribute).is_some_and(|kind| kind.is_group)
    };
    if !is_group_list(members) || server.profile.only_membership_attribute.is_some() {
        return Vec::new();
    }

    let classes = group.texts(&AttributeName::OBJECT_CLASS);
    let classes: Vec<String> = classes.map(str::to_owned).collect();
    let written = members.kinds_of(group);
    let mut further: Vec<&Reference> = Vec::new();
    for list in members.kinds().chain(&mapping.standard_groups) {
        let attribute = &list.attribute;
        let mut known = written.iter().chain(&further);
        if is_group_list(list)
            && !known.any(|known| known.attribute == *attribute)
            && !server.schema.lacks(attribute)
            && server.schema.allows(&classes, attribute)
        {
            further.push(list);
        }
    }
    further
}

/// The subtree in which a key of this reference means an entry of ours. A DN means the same
/// everywhere, while a bare name may mean someone else in another tenant's tree.
pub fn reach(finder: &Finder<'_>, server: &ServerInfo, reference: &Reference) -> Dn {
    match reference.by {
        Some(_) => finder.base_dn.clone(),
        None => server.naming_context.clone(),
    }
}

/// The groups anywhere in the directory that hold one of these keys.
pub async fn groups_holding(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    keys: &[(&Reference, Bytes)],
) -> Result<Vec<Entry>, Error> {
    let holding = |by_name: bool| {
        let keys = keys
            .iter()
            .filter(|(reference, _)| reference.by.is_some() == by_name);
        Filter::any(keys.map(|(reference, key)| reference.holders_filter(key)))
    };
    let attributes = [ServerInfo::SID];
    let everywhere = Search::subtree(
        &server.naming_context,
        Filter::any([holding(false), holding(true)]),
        &attributes,
    );
    let found = finder.searcher.search(&everywhere).await?;
    if found.iter().all(|group| group.dn.is_within(finder.base_dn)) {
        return Ok(found);
    }

    // Some lie outside the base DN, where only a DN counts. See `reach`.
    let by_dn = Search::subtree(&server.naming_context, holding(false), &attributes);
    let mut groups = finder.searcher.search(&by_dn).await?;
    groups.retain(|group| !group.dn.is_within(finder.base_dn));
    groups.extend(
        found
            .into_iter()
            .filter(|group| group.dn.is_within(finder.base_dn)),
    );
    Ok(groups)
}
