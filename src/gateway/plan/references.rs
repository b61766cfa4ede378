//! Plans changes of `members`, `manager` and their like, as adds and deletes of single values.
//! Values that name something outside the scope are never touched.

use std::collections::HashSet;

use serde_json::Value;
use uuid::Uuid;

use super::headcount::people_behind;
use super::memberships::further_member_lists;
use super::mentions::{self, Mention, Mentioned, MentionedEntry, find_mentioned, mentions_in};
use super::planned::WriteDraft;
use super::planner::Planner;
use crate::directory;
use crate::gateway::caller::Access;
use crate::gateway::finder::{BATCH_SIZE, Finder};
use crate::gateway::read::current_attribute;
use crate::gateway::references::{Hidden, holds_each, keys_in, resolve};
use crate::ldap::{Bytes, Filter, Step};
use crate::mapping::{Draft, Mark, Reference, ResourceMapping, WriteKind};
use crate::scim::patch::{self, Action, Operation};
use crate::scim::{Error, Mutability, Resource, ScimType, elements};

/// What a request wants of a reference.
pub struct ReferenceChange {
    /// In the order of the request. A target's last mention counts.
    mentions: Vec<Mention>,
    /// Whether the targets that are not mentioned are to be removed.
    replaces_all: bool,
}

/// The keys to add to a reference, and those to remove.
struct KeyChanges {
    added: Vec<Bytes>,
    removed: Vec<Bytes>,
    /// The ids behind removed keys that the request does not mention.
    unmentioned: Vec<(Bytes, Uuid)>,
}

/// Whether a list of members may gain some, or only lose them.
#[derive(Clone, Copy, PartialEq)]
enum Joining {
    Allowed,
    Ignored,
}

/// Who a change takes out of one list of members.
#[derive(Default)]
struct Leavers {
    /// Those who are to leave, whether or not this list holds them.
    ids: Vec<Uuid>,
    /// How many people lose their access.
    people: usize,
}

impl ReferenceChange {
    /// The change that adds the targets in this SCIM value. A single one replaces the old.
    pub fn add(value: &Value, reference: &Reference) -> Self {
        Self {
            replaces_all: !reference.is_multi_valued,
            ..Self::replace_with(Some(value))
        }
    }

    /// The change that leaves exactly the targets in this SCIM value.
    pub fn replace_with(value: Option<&Value>) -> Self {
        Self {
            mentions: mentions_in(elements(value), true),
            replaces_all: true,
        }
    }

    fn remove(ids: &[Uuid]) -> Self {
        let unwanted = |id: &Uuid| Mention {
            value: id.to_string(),
            is_wanted: false,
        };
        Self {
            mentions: ids.iter().map(unwanted).collect(),
            replaces_all: false,
        }
    }
}

/// What the operations of a PATCH do to one reference, if any names it.
///
/// Adds and removes of given values need no read of the list, so they cost the same for any size of
/// group.
pub async fn change_by_patch<'g>(
    planner: &mut Planner<'_, 'g>,
    id: Uuid,
    reference: &Reference,
    operations: &[Operation<'g>],
) -> Result<Option<ReferenceChange>, Error> {
    let key = &reference.attribute_key;
    let operations: Vec<&Operation<'_>> = operations
        .iter()
        .filter(|operation| key.is(&operation.path))
        .collect();
    let Some(first) = operations.first() else {
        return Ok(None);
    };

    let is_writable = reference.mutability != Mutability::ReadOnly;
    let listed = if is_writable {
        listed_change(&operations)
    } else {
        None
    };
    if reference.is_multi_valued && listed.is_some() {
        return Ok(listed);
    }

    require_visible_labels(planner, reference, &operations)?;
    let overwrites_all = first.filter.is_none()
        && first.path.sub.is_none()
        && match first.action {
            Action::Replace(_) | Action::Remove => true,
            Action::Add(_) => !reference.is_multi_valued,
            Action::RemoveListed(_) => false,
        };
    let mut resource = if overwrites_all && is_writable {
        Resource::new()
    } else {
        current_attribute(
            planner.finder,
            planner.context,
            planner.resource_type,
            id,
            key,
        )
        .await?
    };

    // A remove may name the manager by `match_by`, which only a search can compare. A manager
    // that no reply shows, such as a retired one, is cleared like any other.
    if let Some(listed) = listed
        && key.get(&resource).is_some()
        && listed.mentions.iter().all(|mention| !mention.is_wanted)
    {
        return Ok(Some(listed));
    }

    patch::apply_all(operations, &mut resource)?;
    Ok(Some(ReferenceChange::replace_with(key.get(&resource))))
}

/// Adds the change to the draft. The draft must have its DN, since an entry may refer to itself.
pub async fn draft_reference<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    reference: &'g Reference,
    change: &ReferenceChange,
) -> Result<(), Error> {
    if reference.mutability == Mutability::ReadOnly {
        return Ok(());
    }

    let mut all = Leavers::default();
    for kind in reference.kinds_of(&write.draft.entry) {
        let leavers = draft_one_kind(planner, write, kind, change, Joining::Allowed).await?;
        all.people = all.people.max(leavers.people);
        all.ids.extend(leavers.ids);
    }
    all.ids.sort_unstable();
    all.ids.dedup();

    // Whoever leaves a group has to leave each of its lists. A client sees only the served ones, so
    // a replace must not clear the others.
    let server = planner.finder.server_for(planner.resource_type).await?;
    let mapping = planner.finder.mapping;
    let removal = ReferenceChange::remove(&all.ids);
    for list in further_member_lists(mapping, &server, reference, &write.draft.original) {
        let is_served = reference
            .kinds()
            .any(|kind| kind.attribute == list.attribute);
        let change = if is_served { change } else { &removal };
        let leavers = draft_one_kind(planner, write, list, change, Joining::Ignored).await?;
        all.people = all.people.max(leavers.people);
    }
    write.removals += all.people;
    if !change.replaces_all {
        planner.notes.unwanted_members.clone_from(&all.ids);
    }

    if reference.is_multi_valued
        && let Some(users) = mapping.named("User")
    {
        for batch in all.ids.chunks(BATCH_SIZE) {
            let leavers = Filter::any(batch.iter().map(|id| users.ids.filter(*id)));
            planner
                .warn_of_posix_members(&write.draft.original, leavers)
                .await?;
        }
    }
    Ok(())
}

/// Drafts the change for one of the attributes that the reference is stored in.
async fn draft_one_kind<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    reference: &'g Reference,
    change: &ReferenceChange,
    joining: Joining,
) -> Result<Leavers, Error> {
    let draft = &mut write.draft;
    let skipped = planner.notes.skipped.clone();
    let Mentioned {
        entries: targets,
        mut unknown,
    } = find_mentioned(planner, reference, &change.mentions).await?;
    let are_all_unknown = targets.is_empty() && !unknown.is_empty();
    write.has_nested_members |= targets
        .iter()
        .any(|target| !target.resource_type.is_account());
    let mut targets = mentions::without_primary_members(draft, reference, targets)?;
    skip_unlistable(planner, reference, &mut targets).await?;
    // What a list cannot hold is no loss if nobody joins it.
    if joining == Joining::Ignored {
        planner.notes.skipped = skipped;
    }

    // A manager who cannot be found is skipped, which leaves the one that is there.
    let names_nobody = targets.is_empty() && !change.mentions.is_empty();
    if names_nobody && !reference.is_multi_valued && !draft.is_new() {
        return Ok(Leavers::default());
    }

    let KeyChanges {
        mut added,
        mut removed,
        unmentioned,
    } = if change.replaces_all {
        changes_to_replace(planner.finder, draft, reference, &targets).await?
    } else {
        changes_to_apply(planner.finder, draft, reference, &targets).await?
    };
    let is_placeholder = |key: &Bytes| Some(key) == reference.placeholder.as_ref();
    let leavers = removed.iter().filter(|key| !is_placeholder(key)).count();

    if joining == Joining::Ignored {
        added.clear();
    }

    if reference.is_multi_valued {
        let drops_members = change.replaces_all && leavers > 0;
        unknown.retain(|mention| drops_members || !mention.is_wanted);
        mentions::refuse_names_as_ids(planner, reference, &unknown).await?;
        if drops_members && are_all_unknown {
            mentions::refuse_if_all_unknown(planner.finder, reference, &unknown).await?;
        }
    }

    let changes_existing =
        !draft.is_new() && (leavers > 0 || (reference.is_multi_valued && !added.is_empty()));
    if changes_existing && reference.mutability == Mutability::Immutable {
        return Err(ScimType::Mutability.error(format!(
            "{} cannot be changed, because the mapping makes it immutable.",
            reference.path
        )));
    }

    // A value that a replace leaves as it is needs no check, but a remove that found nothing does.
    let added_keys: HashSet<&Bytes> = added.iter().collect();
    let is_added = |target: &MentionedEntry<'_>| {
        reference
            .key_of(&target.entry)
            .is_some_and(|key| added_keys.contains(&key))
    };
    let to_verify: Vec<&MentionedEntry<'_>> = targets
        .iter()
        .filter(|target| target.entry.dn != draft.original.dn)
        .filter(|target| !change.replaces_all || is_added(target))
        .collect();
    add_rename_checks(planner.finder, draft, &to_verify);

    // With their ids, undo finds the targets under any later name.
    let changed_keys: HashSet<&Bytes> = added.iter().chain(&removed).collect();
    for target in &targets {
        if let Some(key) = reference.key_of(&target.entry)
            && changed_keys.contains(&key)
        {
            planner.notes.references.push((key, target.id));
        }
    }
    let unwanted = targets.iter().filter(|target| !target.is_wanted);
    let mut ids: Vec<Uuid> = unwanted.map(|target| target.id).collect();
    ids.extend(unmentioned.iter().map(|(_, id)| id));
    planner.notes.references.extend(unmentioned);
    use_new_name_for_self(draft, reference, &mut added);

    if !reference.is_multi_valued {
        if draft.is_new() || !added.is_empty() || leavers > 0 {
            let kept = targets
                .iter()
                .find(|target| target.is_wanted)
                .and_then(|target| reference.key_of(&target.entry));
            draft.set_reference(reference, added.pop().or(kept), &removed);
        }
        return Ok(Leavers::default());
    }

    // The placeholder leaves only when a member comes, and a new group without members needs it.
    if added.is_empty() {
        removed.retain(|key| !is_placeholder(key));
        if draft.is_new() {
            added.extend(reference.placeholder.clone());
        }
    }
    let people = people_behind(planner, reference, &removed).await?;
    draft.change_reference(reference, added, removed);
    Ok(Leavers { ids, people })
}

/// Leaves out the entries whose name the attribute cannot hold, such as `jürgen` in `memberUid`, so
/// that the others still join.
async fn skip_unlistable(
    planner: &mut Planner<'_, '_>,
    reference: &Reference,
    targets: &mut Vec<MentionedEntry<'_>>,
) -> Result<(), Error> {
    if reference.by.is_none() {
        return Ok(());
    }

    let server = planner.finder.server_for(planner.resource_type).await?;
    let attribute = &reference.attribute;
    targets.retain(|target| {
        let key = reference.key_of(&target.entry);
        let is_listable = key.is_none_or(|key| server.schema.accepts(attribute, &key));
        if !is_listable && target.is_wanted {
            let member = format!("{} {}", reference.attribute_key, target.id);
            let reason = format!("{attribute} cannot hold its name");
            planner.notes.skipped.note_unfit(member, "left out", reason);
        }
        is_listable
    });
    Ok(())
}

/// The changes after which the targets in scope are exactly these.
async fn changes_to_replace<'g>(
    finder: &mut Finder<'g>,
    draft: &Draft<'g>,
    reference: &'g Reference,
    targets: &[MentionedEntry<'g>],
) -> Result<KeyChanges, Error> {
    // A draft's entry comes without its lists of references, which can be long.
    let with_list;
    let holder = if reference.is_multi_valued && !draft.is_new() {
        let attributes = std::slice::from_ref(&reference.attribute);
        let found = finder
            .searcher
            .entry(&draft.original.dn, Filter::Always, attributes)
            .await?;
        with_list = found.ok_or(directory::Error::Raced)?;
        &with_list
    } else {
        &draft.original
    };

    let mut added: Vec<Bytes> = targets
        .iter()
        .filter_map(|target| reference.key_of(&target.entry))
        .collect();
    let mut missing: HashSet<Bytes> = added.iter().map(|key| reference.comparable(key)).collect();
    let mut unwanted = keys_in(holder, &reference.attribute);
    unwanted.retain(|(key, _)| !missing.remove(&reference.comparable(key)));
    added.retain(|key| missing.contains(&reference.comparable(key)));

    let resource_types: Vec<&ResourceMapping> = finder.mapping.targets(reference).collect();
    let in_scope = resolve(
        finder,
        &resource_types,
        reference.by.as_ref(),
        &unwanted,
        Hidden::Included,
    )
    .await?;
    let mut removed = Vec::new();
    for (key, _) in unwanted {
        match &reference.placeholder {
            Some(placeholder) if reference.is_same(key, placeholder) => {
                removed.push(placeholder.clone())
            }
            _ if in_scope.contains_key(key) => removed.push(key.clone()),
            _ => {}
        }
    }
    let unmentioned = in_scope
        .into_iter()
        .map(|(key, target)| (key, target.id))
        .collect();
    Ok(KeyChanges {
        added,
        removed,
        unmentioned,
    })
}

/// The changes that add the wanted targets that are missing, and remove the others that are present.
async fn changes_to_apply<'g>(
    finder: &mut Finder<'g>,
    draft: &Draft<'g>,
    reference: &Reference,
    targets: &[MentionedEntry<'g>],
) -> Result<KeyChanges, Error> {
    let mut joining = Vec::new();
    let mut leaving = Vec::new();
    for target in targets {
        if target.is_wanted {
            joining.extend(reference.key_of(&target.entry));
        } else {
            leaving.extend(finder.keys_of(reference, target.resource_type, &target.entry));
        }
    }
    // The search that tests the new members also shows whether the placeholder has to make way.
    if !joining.is_empty() {
        joining.extend(reference.placeholder.clone());
    }

    let dn = &draft.original.dn;
    let joining_are_held = holds_each(finder, dn, reference, &joining, false).await?;
    let leaving_are_held = holds_each(finder, dn, reference, &leaving, true).await?;

    let mut changes = KeyChanges {
        added: Vec::new(),
        removed: Vec::new(),
        unmentioned: Vec::new(),
    };
    for (key, is_held) in leaving.into_iter().zip(leaving_are_held) {
        if is_held {
            changes.removed.push(key);
        }
    }
    for (key, is_held) in joining.into_iter().zip(joining_are_held) {
        let is_placeholder = Some(&key) == reference.placeholder.as_ref();
        if is_placeholder && is_held {
            changes.removed.push(key);
        } else if !is_placeholder && !is_held {
            changes.added.push(key);
        }
    }
    Ok(changes)
}

/// Adds the steps that notice a rename or a delete between our read and our write. Without them the
/// change would miss its target unnoticed.
fn add_rename_checks(finder: &Finder<'_>, draft: &mut Draft<'_>, targets: &[&MentionedEntry<'_>]) {
    for batch in targets.chunks(BATCH_SIZE) {
        let mut dns: Vec<_> = batch.iter().map(|target| target.entry.dn.clone()).collect();
        let mut filters = Vec::new();
        for resource_type in &finder.mapping.types {
            for (is_wanted, hidden) in [(true, Hidden::Excluded), (false, Hidden::Included)] {
                let ids = batch
                    .iter()
                    .filter(|target| {
                        target.resource_type.name() == resource_type.name()
                            && target.is_wanted == is_wanted
                    })
                    .map(|target| resource_type.ids.filter(target.id));
                filters.push(Filter::any(ids).and(hidden.filter(resource_type)));
            }
        }
        if let Some(own_id) = draft.resource_type.ids.read(&draft.original) {
            dns.push(draft.entry.dn.clone());
            let mut own = draft.resource_type.ids.filter(own_id);
            // Another gateway may have retired the group meanwhile.
            if draft.resource_type.retires() && draft.write_kind() != WriteKind::Create {
                own = own.and(draft.resource_type.marks.filter(&Mark::Retired).negated());
            }
            filters.push(own);
        }

        draft.follow_up_steps.push(Step::VerifyStillMatching {
            dns,
            base: finder.base_dn.clone(),
            filter: Filter::any(filters),
        });
    }
}

/// An entry that refers to itself was found under its old name, and this request may rename it.
fn use_new_name_for_self(draft: &Draft<'_>, reference: &Reference, added: &mut [Bytes]) {
    if draft.is_new() || !reference.targets.contains(&reference.owner) {
        return;
    }
    let old_key = reference.key_of(&draft.original);
    if let Some(own) = added
        .iter_mut()
        .find(|key| Some(&**key) == old_key.as_ref())
        && let Some(new_key) = reference.key_of(&draft.entry)
    {
        *own = new_key;
    }
}

/// The change that the operations make, if each only adds or removes given values.
fn listed_change(operations: &[&Operation<'_>]) -> Option<ReferenceChange> {
    let mut mentions = Vec::new();
    for operation in operations {
        mentions.extend(listed_by(operation)?);
    }
    Some(ReferenceChange {
        mentions,
        replaces_all: false,
    })
}

/// A filter on `display` would match nobody for a caller who may not see it, and so remove nobody.
fn require_visible_labels(
    planner: &Planner<'_, '_>,
    reference: &Reference,
    operations: &[&Operation<'_>],
) -> Result<(), Error> {
    let filters = operations
        .iter()
        .filter_map(|operation| operation.filter.as_ref());
    let mut tested = filters.flat_map(|filter| filter.paths());
    if tested.any(|path| path.attribute.is("display")) {
        for target in &reference.targets {
            planner.context.caller.require(Access::Read, target)?;
        }
    }
    Ok(())
}

/// The targets that the operation adds or removes, if it only lists them.
fn listed_by(operation: &Operation<'_>) -> Option<Vec<Mention>> {
    match (&operation.action, &operation.filter, operation.path.sub) {
        (Action::Add(added), None, None) => Some(mentions_in(elements(Some(added)), true)),
        (Action::RemoveListed(listed), None, None) => Some(mentions_in(listed, false)),
        _ => None,
    }
}
