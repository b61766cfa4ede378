//! Places and names an entry: its container, and the computed values that have to be free.

use super::inheritance::groups_listing_new_name;
use super::planned::WriteDraft;
use super::planner::Planner;
use super::{allocate, logins, unique};
use crate::gateway::error::missing_container;
use crate::gateway::finder::Finder;
use crate::ldap::login::is_system_name;
use crate::ldap::{AttributeName, Dn, Filter, Search, ServerInfo, Step};
use crate::mapping::{Computed, ComputedSource, Draft, ResourceMapping, UniqueValue};
use crate::scim::{Error, ScimType};

const ORGANIZATIONAL_UNIT: AttributeName = AttributeName::known("ou");
/// After this many collisions, suffixes are random, so that concurrent gateways choose differently.
const MAX_COLLISIONS_IN_ORDER: usize = 3;
const RANDOM_SUFFIXES: usize = 20;

/// Gives the draft its computed values and its DN, and adds the steps that verify that its unique
/// values are still unique after the write.
pub async fn assign_dn<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    unique_values: &[UniqueValue<'g>],
) -> Result<(), Error> {
    let resource_type = planner.resource_type;
    let server = planner.finder.server_for(resource_type).await?;
    let draft = &mut write.draft;

    let mut parent = draft.choose_parent()?;
    let original_parent = draft.original.dn.parent();
    if !draft.is_new() && parent == original_parent {
        parent = original_parent;
    } else {
        (parent, draft.preparation_steps) =
            resolve_container(planner.finder, &resource_type.base, &parent).await?;
    }

    let mut to_verify: Vec<(Dn, Filter)> = Vec::new();
    for computed in &resource_type.computed {
        let Some(stem) = draft.compute(computed, &parent)? else {
            continue;
        };
        let text = match &computed.source {
            ComputedSource::Allocate(range) => {
                let (number, reservation) = allocate::next_number(
                    planner.finder,
                    resource_type,
                    &computed.attribute,
                    range,
                )
                .await?;
                write.reservations.push(reservation);
                number.to_string()
            }
            ComputedSource::Template(_) => {
                let text = free_name(planner, draft, computed, &parent, &stem).await?;
                if is_unique_everywhere(&server, resource_type, computed)
                    && !is_kept_unique(&server, &computed.attribute)
                {
                    let filter = Filter::equal(&computed.attribute, computed.stored(&text));
                    to_verify.push((unique::whole_directory(planner.finder, &server), filter));
                }
                text
            }
        };
        computed.write(&mut draft.entry, &text);
    }
    draft.set_dn(&parent)?;
    refuse_lookalike(planner.finder, draft).await?;

    // While all entries lie in one container, the server keeps the value that names them unique.
    let is_flat = resource_type.container.is_none()
        && resource_type.disabled_container.is_none()
        && resource_type.bases().len() == 1
        && parent == resource_type.base;
    for unique_value in unique_values {
        let names_entry = draft
            .entry
            .naming_value(&unique_value.value_mapping.attribute)
            .is_some();
        if !(is_flat && names_entry) {
            to_verify.extend(unique::searches_for(
                planner.finder,
                &server,
                resource_type,
                unique_value,
            ));
        }
    }
    for (base, filter) in to_verify {
        let dn = draft.entry.dn.clone();
        draft
            .follow_up_steps
            .push(Step::VerifyUnique { dn, base, filter });
    }
    Ok(())
}

/// A value that only names an entry has to be unique in its container alone.
fn is_unique_everywhere(
    server: &ServerInfo,
    resource_type: &ResourceMapping,
    computed: &Computed,
) -> bool {
    computed.attribute != resource_type.rdn || computed.attribute == server.login_attribute()
}

fn is_kept_unique(server: &ServerInfo, attribute: &AttributeName) -> bool {
    server
        .profile
        .unique_attributes
        .iter()
        .any(|name| attribute.is(name))
}

/// The stem itself if it is free, and otherwise the stem with a number.
async fn free_name<'g>(
    planner: &mut Planner<'_, 'g>,
    draft: &Draft<'g>,
    computed: &Computed,
    parent: &Dn,
    stem: &str,
) -> Result<String, Error> {
    let type_name = planner.resource_type.name().to_lowercase();
    let stem = if stem.is_empty() { &type_name } else { stem };

    let mut suffixes = Vec::new();
    if planner.earlier.name_collisions < MAX_COLLISIONS_IN_ORDER {
        suffixes.push(String::new());
        suffixes.extend((2..10).map(|number| number.to_string()));
    }
    suffixes.extend((0..RANDOM_SUFFIXES).map(|_| fastrand::u32(10..100_000).to_string()));

    for suffix in suffixes {
        let text = computed.with_suffix(stem, &suffix);
        if is_free(planner.finder, draft, computed, parent, &text).await? {
            return Ok(text);
        }
    }
    Err(ScimType::Uniqueness.error(format!(
        "No free {} could be made from {}.",
        computed.attribute,
        Error::quote(stem)
    )))
}

/// Whether the text is free as the computed attribute's value. A login name is free only if it
/// would also come with no access.
async fn is_free<'g>(
    finder: &mut Finder<'g>,
    draft: &Draft<'g>,
    computed: &Computed,
    parent: &Dn,
    text: &str,
) -> Result<bool, Error> {
    let resource_type = draft.resource_type;
    let attribute = &computed.attribute;
    let server = finder.server_for(resource_type).await?;
    let dn = parent.child(vec![(attribute.clone(), text.to_owned())]);
    // The entry's classes do not matter, since it may become a posixAccount later.
    if *attribute == logins::UID && is_system_name(text) {
        return Ok(false);
    }

    let holders = if is_unique_everywhere(&server, resource_type, computed) {
        let base = unique::whole_directory(finder, &server);
        let filter = logins::signs_in_as(
            &server,
            attribute,
            &String::from_utf8_lossy(&computed.stored(text)),
        );
        let found = finder
            .searcher
            .search(&Search::subtree(&base, filter, &[]))
            .await?;
        found.into_iter().map(|entry| entry.dn).collect()
    } else {
        Vec::from_iter(existing_dn(finder, &dn).await?)
    };
    if holders.iter().any(|holder| *holder != draft.original.dn) {
        return Ok(false);
    }
    if *attribute != logins::UID && *attribute != resource_type.rdn {
        return Ok(true);
    }

    let mut renamed = draft.original.clone();
    computed.write(&mut renamed, text);
    if *attribute == resource_type.rdn {
        renamed.dn = dn;
    }
    Ok(groups_listing_new_name(finder, draft, &renamed)
        .await?
        .is_empty())
}

/// Samba and 389 DS would take a second entry whose name differs only in its Unicode form. Neither
/// people nor the gateway could tell the two apart.
async fn refuse_lookalike(finder: &mut Finder<'_>, draft: &Draft<'_>) -> Result<(), Error> {
    if draft.entry.dn == draft.original.dn {
        return Ok(());
    }

    let Some(holder) = first_existing(finder, draft.entry.dn.other_spellings()).await? else {
        return Ok(());
    };
    if holder == draft.original.dn {
        return Ok(());
    }
    Err(ScimType::Uniqueness.error(format!(
        "Another entry in the directory already has the name {}.",
        holder.relative()
    )))
}

/// Returns the container's DN as the server spells it, and the steps that make the organisational
/// units which are missing between `base` and it, from the top down.
async fn resolve_container(
    finder: &mut Finder<'_>,
    base: &Dn,
    wanted: &Dn,
) -> Result<(Dn, Vec<Step>), Error> {
    let mut missing = Vec::new();
    let mut dn = wanted.clone();
    while dn != *base && dn.is_within(base) {
        if let Some(existing) = first_existing(finder, vec![dn.clone()]).await? {
            dn = existing;
            break;
        }
        missing.push(dn.rdn().to_vec());
        dn = dn.parent();
    }

    let mut steps = Vec::new();
    for rdn in missing.into_iter().rev() {
        dn = dn.child(rdn);
        // The unit may exist after all, if its name or its parent's has another Unicode form.
        let may_exist = steps.is_empty() && !dn.comparable().is_ascii();
        if may_exist && let Some(existing) = existing_dn(finder, &dn).await? {
            dn = existing;
        } else {
            steps.push(add_unit(&dn)?);
        }
    }
    Ok((dn, steps))
}

fn add_unit(dn: &Dn) -> Result<Step, Error> {
    let name = match dn.rdn() {
        [(attribute, name)] if *attribute == ORGANIZATIONAL_UNIT => name.as_str(),
        _ => return Err(missing_container(dn)),
    };
    let attributes = [
        (AttributeName::OBJECT_CLASS, "organizationalUnit"),
        (ORGANIZATIONAL_UNIT, name),
    ];
    Ok(Step::add(dn, &attributes))
}

/// The server's own spelling of the entry that has this name in any Unicode form.
async fn existing_dn(finder: &mut Finder<'_>, dn: &Dn) -> Result<Option<Dn>, Error> {
    let mut spellings = vec![dn.clone()];
    spellings.extend(dn.other_spellings());
    first_existing(finder, spellings).await
}

async fn first_existing(finder: &mut Finder<'_>, dns: Vec<Dn>) -> Result<Option<Dn>, Error> {
    for dn in dns {
        if let Some(entry) = finder.searcher.entry(&dn, Filter::Always, &[]).await? {
            return Ok(Some(entry.dn));
        }
    }
    Ok(None)
}
