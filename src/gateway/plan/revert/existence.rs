//! Plans removing an entry that a write created, and adding one again that it deleted.

use super::locate::{is_in_scope, type_of};
use super::usage::signs_of_use;
use crate::gateway::finder::Finder;
use crate::gateway::plan::planned::{Decision, PlannedWrite, WriteDraft};
use crate::gateway::plan::planner::Planner;
use crate::gateway::plan::{delete, password, protect};
use crate::gateway::reversal::{Creation, Identity, Reversal, Verdict};
use crate::ldap::{AttributeName, Edits, Entry, Filter, Plan, Search, Step};
use crate::mapping::{ComputedSource, Draft, WriteKind};
use crate::scim::{Error, ScimType};

/// Removes the entry and the references to it, unless someone has used it since.
pub async fn plan_removal(
    planner: &mut Planner<'_, '_>,
    entry: &Entry,
    creation: &Creation<Identity>,
    reversal: &Reversal<'_>,
) -> Result<(Decision, Verdict), Error> {
    let leave = |reason: String| {
        Ok((
            Decision::Write(PlannedWrite::default()),
            Verdict::LeftAlone(reason),
        ))
    };
    let Some(resource_type) = type_of(planner.finder, &entry.dn).await? else {
        if is_container(planner.finder, entry) {
            return plan_container_removal(planner, entry).await;
        }
        return leave("The entry stays, because it is outside the mapping's scope.".to_owned());
    };
    planner.resource_type = resource_type;
    if resource_type.is_read_only {
        return leave("The entry stays, because the mapping makes it read-only.".to_owned());
    }

    let signs = signs_of_use(planner.finder, resource_type, &entry.dn, creation, reversal).await?;
    if !signs.is_empty() {
        return leave(format!(
            "The entry stays, because it has been changed or used since: {}.",
            signs.join("; ")
        ));
    }
    let decision = delete::plan_removal(planner, resource_type.id_of(entry)?, None).await?;
    Ok((decision, Verdict::Reverted("Remove the entry.".to_owned())))
}

/// Starts the draft of a deleted entry, with all that the server does not give it itself.
pub async fn draft_deleted<'g>(
    planner: &mut Planner<'_, 'g>,
    held: &Entry,
) -> Result<WriteDraft<'g>, Error> {
    let resource_type = planner.resource_type;
    let server = planner.finder.server_for(resource_type).await?;
    let mut write = planner
        .start_draft(Entry::default(), WriteKind::Restore)
        .await?;
    let draft = &mut write.draft;

    draft.entry.dn = held.dn.clone();
    for (attribute, values) in &held.attributes {
        let is_mapped = !resource_type.paths_of(attribute).is_empty();
        let known = server.schema.attribute_type(attribute.as_str());
        let is_operational = known.is_some_and(|known| known.is_operational);
        let is_barred =
            server.is_own_attribute(attribute) || is_operational || attribute.may_be_secret();
        // An account must not come back without the date on which it expires.
        let is_limit = resource_type
            .active
            .iter()
            .flat_map(|active| active.attributes())
            .any(|name| name == attribute);
        if (is_mapped || is_limit || !is_barred) && !attribute.is_secret() {
            draft.entry.set(attribute, values.clone());
        }
    }
    if draft.lacks_password() {
        draft.scramble_password(password::random_pair()?);
    }

    refuse_taken_numbers(planner.finder, draft).await?;
    write.closing_steps.push(Step::ReadBack {
        dn: held.dn.clone(),
        filter: resource_type.filter.clone(),
        attributes: resource_type.ids.0.clone(),
    });
    Ok(write)
}

/// Two accounts with one `uidNumber` would own each other's files.
async fn refuse_taken_numbers(finder: &mut Finder<'_>, draft: &Draft<'_>) -> Result<(), Error> {
    let resource_type = draft.resource_type;
    for computed in &resource_type.computed {
        let attribute = &computed.attribute;
        if let ComputedSource::Allocate(_) = computed.source
            && let Some(number) = draft.entry.text(attribute)
        {
            let filter = Filter::equal(attribute, number).and(resource_type.filter.clone());
            if let Some(holder) = finder
                .searcher
                .any(&Search::subtree(finder.base_dn, filter, &[]))
                .await?
            {
                return Err(ScimType::Uniqueness
                    .error(format!("{} has the {attribute} {number} now.", holder.dn)));
            }
        }
    }
    Ok(())
}

/// Whether the entry is of the kind that the gateway makes to hold others.
fn is_container(finder: &Finder<'_>, entry: &Entry) -> bool {
    let mut classes = entry.texts(&AttributeName::OBJECT_CLASS);
    let mut bases = finder
        .mapping
        .types
        .iter()
        .flat_map(|resource_type| resource_type.bases());
    let is_disabled_container = finder
        .mapping
        .types
        .iter()
        .any(|resource_type| resource_type.disabled_container.as_ref() == Some(&entry.dn));
    classes.any(|class| class.eq_ignore_ascii_case("organizationalUnit"))
        && (is_in_scope(finder.mapping, &entry.dn) || is_disabled_container)
        && bases.all(|base| *base != entry.dn)
}

async fn plan_container_removal(
    planner: &mut Planner<'_, '_>,
    container: &Entry,
) -> Result<(Decision, Verdict), Error> {
    let dn = &container.dn;
    let everything = Search::subtree(dn, Filter::Always, &[]);
    let found = planner
        .finder
        .searcher
        .search_at_most(&everything, 2)
        .await?;
    if found.is_none_or(|entries| entries.len() > 1) {
        let verdict =
            Verdict::LeftAlone("The container stays, because it is not empty.".to_owned());
        return Ok((Decision::Write(PlannedWrite::default()), verdict));
    }

    protect::refuse_protected(planner.finder, planner.resource_type, container).await?;
    let planned = PlannedWrite {
        plan: Plan::of(vec![Step::Delete {
            dn: dn.clone(),
            held: Edits::default(),
        }]),
        ..PlannedWrite::default()
    };
    Ok((
        Decision::Write(planned),
        Verdict::Reverted("Remove the container.".to_owned()),
    ))
}
