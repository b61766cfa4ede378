//! Finds the entries that a request names in `members`, `manager` and their like.

use std::collections::{HashMap, HashSet};

use serde_json::Value;
use uuid::Uuid;

use super::planner::Planner;
use crate::gateway::caller::Access;
use crate::gateway::finder::Finder;
use crate::gateway::references::{Hidden, targets_by_id};
use crate::ldap::{Entry, ServerInfo, identifier};
use crate::mapping::{Draft, Reference, ResourceMapping};
use crate::scim::{Error, ScimType};

/// A client that sends names in place of ids does so throughout, so a few values show it.
const MAX_CHECKED_NAMES: usize = 5;

/// A target as the client wrote it, usually by its id.
#[derive(Clone)]
pub struct Mention {
    pub value: String,
    pub is_wanted: bool,
}

/// The entry that a mention names.
pub struct MentionedEntry<'g> {
    pub resource_type: &'g ResourceMapping,
    pub id: Uuid,
    pub entry: Entry,
    pub is_wanted: bool,
}

/// What a request's mentions have turned out to be.
pub struct Mentioned<'g> {
    /// Each entry once.
    pub entries: Vec<MentionedEntry<'g>>,
    /// The mentions that name nothing.
    pub unknown: Vec<Mention>,
}

pub fn mentions_in(elements: &[Value], is_wanted: bool) -> Vec<Mention> {
    elements
        .iter()
        .filter_map(|element| element.get("value")?.as_str())
        .map(|value| Mention {
            value: value.trim().to_owned(),
            is_wanted,
        })
        .collect()
}

/// Looks the mentions up. A wanted value that names nothing is skipped.
pub async fn find_mentioned<'g>(
    planner: &mut Planner<'_, 'g>,
    reference: &'g Reference,
    mentions: &[Mention],
) -> Result<Mentioned<'g>, Error> {
    let distinct: HashSet<Uuid> = mentions
        .iter()
        .filter_map(|mention| identifier::parse(&mention.value))
        .collect();
    let mut found = targets_by_id(
        planner.finder,
        reference,
        &Vec::from_iter(distinct),
        Hidden::Included,
    )
    .await?;
    // A hidden entry can leave a group, since its mark may not be the gateway's own. It cannot join.
    for mention in mentions.iter().filter(|mention| mention.is_wanted) {
        if let Some(id) = identifier::parse(&mention.value)
            && found
                .get(&id)
                .is_some_and(|(resource_type, entry)| resource_type.marks.is_hidden(entry))
        {
            found.remove(&id);
        }
    }

    let mut ids = Vec::new();
    let mut unknown = Vec::new();
    let mut is_wanted_at_last: HashMap<Uuid, bool> = HashMap::new();
    for mention in mentions {
        let mut id = identifier::parse(&mention.value).filter(|id| found.contains_key(id));
        if id.is_none() {
            id = id_by_other_attribute(planner.finder, reference, &mention.value).await?;
            found.extend(
                targets_by_id(planner.finder, reference, id.as_slice(), Hidden::Excluded).await?,
            );
        }

        if let Some(id) = id {
            ids.push(id);
            is_wanted_at_last.insert(id, mention.is_wanted);
            continue;
        }
        unknown.push(mention.clone());
        if mention.is_wanted {
            let value = Error::quote(&mention.value);
            planner
                .notes
                .skipped
                .note(format_args!("{} {value}", reference.attribute_key));
        }
    }

    let take_entry = |id: Uuid| {
        let (resource_type, entry) = found.remove(&id)?;
        Some(MentionedEntry {
            resource_type,
            id,
            entry,
            is_wanted: *is_wanted_at_last.get(&id)?,
        })
    };
    Ok(Mentioned {
        entries: ids.into_iter().filter_map(take_entry).collect(),
        unknown,
    })
}

/// Refuses a value that is someone's `userName` or `externalId` in place of their id. To skip it
/// would keep a member who was to leave, or drop one who was to stay.
pub async fn refuse_names_as_ids<'g>(
    planner: &mut Planner<'_, 'g>,
    reference: &'g Reference,
    unknown: &[Mention],
) -> Result<(), Error> {
    let names = ["userName".to_owned(), "externalId".to_owned()];
    let caller = planner.context.caller;
    let mut readable: Vec<&ResourceMapping> = planner.finder.mapping.targets(reference).collect();
    readable.retain(|target| target.is_account() && caller.may(Access::Read, target.name()));

    for mention in unknown.iter().take(MAX_CHECKED_NAMES) {
        for target in &readable {
            let finder = &mut *planner.finder;
            if let Some(id) = finder
                .ids_by_value(target, &names, &mention.value)
                .await?
                .first()
            {
                return Err(ScimType::InvalidValue.error(format!(
                    "{} is not an id, so nothing was changed. Name that element of {} by its id, \
                     {id}, or set `match_by` in the mapping.",
                    Error::quote(&mention.value),
                    reference.path
                )));
            }
        }
    }
    Ok(())
}

/// Refuses a list in which no value is the id of an entry, not even of a retired one. Such a client
/// uses ids of another system, and does not mean to empty the group.
pub async fn refuse_if_all_unknown(
    finder: &mut Finder<'_>,
    reference: &Reference,
    unknown: &[Mention],
) -> Result<(), Error> {
    let ids: Vec<Uuid> = unknown
        .iter()
        .filter_map(|mention| identifier::parse(&mention.value))
        .collect();
    for resource_type in &finder.mapping.types {
        let attributes = &resource_type.ids.0;
        let found = finder
            .by_ids(resource_type, &ids, &resource_type.filter, attributes)
            .await?;
        if !found.is_empty() {
            return Ok(());
        }
    }

    Err(ScimType::InvalidValue.error(format!(
        "None of the values of {} is the id of a resource, so this would empty the list. Nothing \
         was changed. Send the ids that this service gave, or [] to empty it.",
        reference.path
    )))
}

/// Active Directory keeps a user's primary group on the user. They are in it already, and no change
/// to the group takes them out.
pub fn without_primary_members<'g>(
    draft: &Draft<'_>,
    reference: &Reference,
    targets: Vec<MentionedEntry<'g>>,
) -> Result<Vec<MentionedEntry<'g>>, Error> {
    let group_rid = ServerInfo::rid_of(&draft.original);
    if group_rid.is_none() || !reference.attribute.is("member") {
        return Ok(targets);
    }

    let (primary_members, others): (Vec<MentionedEntry<'_>>, _) = targets
        .into_iter()
        .partition(|target| ServerInfo::primary_rid_of(&target.entry) == group_rid);
    match primary_members.iter().find(|target| !target.is_wanted) {
        Some(leaver) => Err(ScimType::Mutability.error(format!(
            "The member {} cannot leave, because this is their primary group. Give them another \
             primary group in Active Directory first.",
            leaver.id
        ))),
        None => Ok(others),
    }
}

/// Finds the target by the reference's `match_by`. A value that fits several resources names none.
async fn id_by_other_attribute<'g>(
    finder: &mut Finder<'g>,
    reference: &'g Reference,
    value: &str,
) -> Result<Option<Uuid>, Error> {
    if reference.match_by.is_empty() {
        return Ok(None);
    }

    let resource_types: Vec<&ResourceMapping> = finder.mapping.targets(reference).collect();
    let mut ids = Vec::new();
    for resource_type in resource_types {
        ids.extend(
            finder
                .ids_by_value(resource_type, &reference.match_by, value)
                .await?,
        );
    }
    match ids.as_slice() {
        [only] => Ok(Some(*only)),
        _ => Ok(None),
    }
}
