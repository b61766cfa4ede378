//! Plans a PUT or a PATCH, as the smallest change that makes the entry what was asked for.

use jiff::Timestamp;
use serde_json::Value;
use uuid::Uuid;

use super::password_hash::usable_password;
use super::planned::{Decision, PlannedWrite, Workaround, WriteDraft};
use super::planner::Planner;
use super::references::ReferenceChange;
use super::{groups, invitation, naming, password, references, repair, unique};
use crate::gateway::read::current_attribute;
use crate::ldap::{Entry, Step};
use crate::mapping::{
    Draft, Mark, Roles, Selection, WriteKind, keep_one_patched_role, keep_one_role,
};
use crate::scim::patch::{self, Operation};
use crate::scim::{AttributeKey, Error, ErrorKind, Resource, ScimType};

/// What a PUT or a PATCH asks for.
pub enum Change<'g> {
    Replace(Resource),
    Patch(Vec<Operation<'g>>),
}

impl Change<'_> {
    /// Whether this is a PATCH of nothing but `active`.
    pub fn names_only_active(&self) -> bool {
        let is_active = |operation: &Operation<'_>| operation.path.names() == ["active"];
        matches!(self, Self::Patch(operations) if operations.iter().all(is_active))
    }
}

pub async fn plan_update<'g>(
    planner: &mut Planner<'_, 'g>,
    id: Uuid,
    change: &Change<'g>,
    if_match: Option<&str>,
) -> Result<Decision, Error> {
    planner.notes.first_link = None;
    let entry = planner
        .read_entry(id, planner.resource_type.visible_filter())
        .await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }
    let is_conditional = planner.check_version(id, if_match).await?;

    let (resource, write_kind) = match change {
        Change::Replace(sent) => {
            let resource_type = planner.resource_type;
            let mut resource = sent.clone();
            resource_type.remove_echoed_defaults(&entry, id, &mut resource);
            keep_one_role(resource_type, &mut resource, &mut planner.notes.skipped);
            (resource, WriteKind::Replace)
        }
        Change::Patch(operations) => (
            apply_patch(planner, id, &entry, operations).await?,
            WriteKind::Patch,
        ),
    };
    let mut write = planner.start_draft(entry, write_kind).await?;
    write.draft.is_conditional = is_conditional;

    let unique_values = write
        .draft
        .set_values(&resource, &mut planner.notes.skipped)?;
    draft_account(planner, &mut write, &resource)?;
    invitation::draft_for_update(planner, &mut write.draft, id).await?;
    unique::refuse_taken(planner.finder, &write.draft, &unique_values).await?;
    naming::assign_dn(planner, &mut write, &unique_values).await?;
    draft_references(planner, &mut write, id, change).await?;
    if let Some(roles) = Roles::attribute_key().get(&resource) {
        groups::draft_roles(planner, &mut write, roles).await?;
    }

    add_retirement_check(planner, &mut write.draft, id);
    planner.refuse_skipped_if_strict()?;
    planner.check_and_plan(write).await
}

/// Also a hidden entry is disabled, since its mark may not be the gateway's own.
pub async fn plan_disable(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
    if_match: Option<&str>,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let marks = &resource_type.marks;
    let entry = planner.read_entry(id, resource_type.filter.clone()).await?;
    let is_falsely_pending = planner.is_falsely_pending(&entry).await?;

    let mut write = planner.start_draft(entry, WriteKind::Patch).await?;
    let draft = &mut write.draft;
    if is_falsely_pending {
        marks.flag(&mut draft.entry, &Mark::Pending, false);
    }
    planner.notes.is_hidden = marks.is_hidden(&draft.entry);
    if planner.notes.is_hidden {
        let server = planner.finder.server_for(resource_type).await?;
        if !resource_type.is_enabled(&draft.entry, &server, Timestamp::now()) {
            return Ok(Decision::Write(PlannedWrite::default()));
        }
    } else {
        draft.is_conditional = planner.check_version(id, if_match).await?;
    }
    draft.set_active(false)?;

    if draft.changes_shadow() {
        if planner.earlier.workaround.is_none() {
            write.workaround = Some(Workaround::OmitShadow);
        } else {
            draft.omit_shadow();
            planner.notes.has_omitted_shadow = true;
        }
    }
    finish_even_without_marks(planner, write).await
}

/// Plans the expiry alone, for an account that was disabled without it.
pub async fn plan_shadow_expiry(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
) -> Result<Decision, Error> {
    let entry = planner
        .read_entry(id, planner.resource_type.filter.clone())
        .await?;
    let active = planner.resource_type.active.as_ref();
    if !active.is_some_and(|active| active.is_disabled(&entry, Timestamp::now())) {
        return Err(ErrorKind::Conflict.error("It has been enabled meanwhile."));
    }

    let mut write = planner.start_draft(entry, WriteKind::Patch).await?;
    write.draft.expire_shadow();
    finish_even_without_marks(planner, write).await
}

/// Finishes a write that shuts someone out. If the directory refuses it, it goes without its marks.
async fn finish_even_without_marks<'g>(
    planner: &mut Planner<'_, 'g>,
    mut write: WriteDraft<'g>,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let draft = &mut write.draft;

    // This write makes the gateway the entry's last writer, which must not vouch for a forged mark.
    repair::vet_rename_marks(planner.finder, resource_type, &mut draft.entry).await?;
    if let Some(attribute) = &resource_type.marks.0
        && write.workaround.is_none()
        && draft.entry.values(attribute) != draft.original.values(attribute)
    {
        write.workaround = Some(Workaround::OmitMarks);
        if planner.earlier.workaround == write.workaround {
            draft
                .entry
                .set(attribute, draft.original.values(attribute).to_vec());
        }
    }
    planner.check_and_plan(write).await
}

/// The resource after the operations. It has no references, which are changed value by value, and
/// it has `active` and `roles` only if an operation names them.
async fn apply_patch<'g>(
    planner: &mut Planner<'_, 'g>,
    id: Uuid,
    entry: &Entry,
    operations: &[Operation<'g>],
) -> Result<Resource, Error> {
    let resource_type = planner.resource_type;
    let is_named = |key: &AttributeKey| operations.iter().any(|operation| key.is(&operation.path));
    let names_active = is_named(&AttributeKey {
        extension: None,
        name: "active".to_owned(),
    });
    let names_roles = resource_type.roles.is_some() && is_named(&Roles::attribute_key());

    let mut resource = Selection::values(resource_type).resource(entry, id, Timestamp::now());
    if !names_active {
        resource.shift_remove("active");
    }

    // A default counts as absent, except to an operation that picks an element by its value.
    for operation in operations {
        let key = AttributeKey::of(&operation.path);
        let listed = operation
            .filter
            .as_ref()
            .and_then(|filter| filter.listed_values());
        if listed.is_some() && resource_type.defaults.covers(&key) && key.get(&resource).is_none() {
            let selection = Selection::new(resource_type, |wanted| *wanted == key);
            let shown = selection.resource(entry, id, Timestamp::now());
            key.set(&mut resource, key.get(&shown).cloned());
        }
    }

    // Groups and roles take searches, so they are read only for an operation that needs them.
    let mut searched: Vec<AttributeKey> = resource_type
        .back_references
        .iter()
        .map(|back| back.attribute_key.clone())
        .filter(is_named)
        .collect();
    if names_roles {
        searched.push(Roles::attribute_key());
    }
    for key in searched {
        let current =
            current_attribute(planner.finder, planner.context, resource_type, id, &key).await?;
        key.set(&mut resource, key.get(&current).cloned());
    }

    let is_reference = |operation: &Operation<'_>| {
        resource_type
            .references
            .iter()
            .any(|reference| reference.attribute_key.is(&operation.path))
    };
    let on_values = operations
        .iter()
        .filter(|operation| !is_reference(operation));
    patch::apply_all(on_values, &mut resource)?;
    let skipped = &mut planner.notes.skipped;
    keep_one_patched_role(resource_type, &mut resource, operations, skipped);

    if names_active && !resource.contains_key("active") {
        return Err(ScimType::Mutability.error(
            "active cannot be removed, because an account is either enabled or disabled. Set it \
             to true or false.",
        ));
    }
    if names_roles {
        resource
            .entry(Roles::NAME)
            .or_insert(Value::Array(Vec::new()));
    }
    Ok(resource)
}

fn draft_account<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    resource: &Resource,
) -> Result<(), Error> {
    let draft = &mut write.draft;
    if let Some(is_active) = resource.get("active").and_then(Value::as_bool) {
        draft.set_active(is_active)?;
    }

    let needs_password =
        draft.lacks_password() || planner.earlier.workaround == Some(Workaround::SetPassword);
    match usable_password(planner, resource) {
        Some(Value::String(password)) => draft.set_password(password.as_str().into())?,
        // Removing someone's password locks them out as a disable does.
        Some(_) => {
            write.removals += usize::from(!draft.disables());
            planner.revoke_password(write)?;
        }
        None if needs_password => draft.scramble_password(password::random_pair()?),
        None => {}
    }
    Ok(())
}

async fn draft_references<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    id: Uuid,
    change: &Change<'g>,
) -> Result<(), Error> {
    for reference in &planner.resource_type.references {
        let reference_change = match change {
            Change::Patch(operations) => {
                references::change_by_patch(planner, id, reference, operations).await?
            }
            Change::Replace(resource) => match reference.attribute_key.get(resource) {
                // A PUT that does not mention the members must not empty the group.
                None if reference.is_multi_valued => None,
                value => Some(ReferenceChange::replace_with(value)),
            },
        };

        if let Some(reference_change) = reference_change {
            references::draft_reference(planner, write, reference, &reference_change).await?;
        }
    }
    Ok(())
}

/// Access must not be given back to someone whom another gateway has retired meanwhile.
fn add_retirement_check(planner: &Planner<'_, '_>, draft: &mut Draft<'_>, id: Uuid) {
    let resource_type = planner.resource_type;
    let may_grant_access = draft.enables() || !draft.group_steps.is_empty();

    if resource_type.retires() && may_grant_access {
        let not_retired = resource_type.marks.filter(&Mark::Retired).negated();
        draft.follow_up_steps.push(Step::VerifyStillMatching {
            dns: vec![draft.entry.dn.clone()],
            base: planner.finder.base_dn.clone(),
            filter: resource_type.ids.filter(id).and(not_retired),
        });
    }
}
