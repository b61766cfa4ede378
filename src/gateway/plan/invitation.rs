//! Plans the marks behind one-time links, and the write that sets a password by one.
//!
//! A client can cause a link only for an entry that it has just made, or that it made disabled and
//! whose password has been nobody's since. Any other account could be taken over by changing its
//! address.

use jiff::Timestamp;
use secrecy::SecretString;
use uuid::Uuid;

use super::password_stamp::{PasswordStamp, password_stamp};
use super::planned::{Decision, FirstLink};
use super::planner::Planner;
use super::protect;
use crate::gateway::link::{Invitation, InvitationMode};
use crate::ldap::Entry;
use crate::mapping::{Draft, Mark, WriteKind};
use crate::scim::{Error, ErrorKind};

const NONCE_BYTES: usize = 12;

/// Gives the account the mark that links rest on. One that it has stays, and so do its other links.
pub async fn plan_invitation(planner: &mut Planner<'_, '_>, id: Uuid) -> Result<Decision, Error> {
    let entry = read_invitee(planner, id).await?;
    let mut write = planner.start_draft(entry, WriteKind::Patch).await?;

    let marks = &planner.resource_type.marks;
    if !marks.has(&write.draft.entry, &Mark::Invited) {
        mark_as_invited(&mut write.draft)?;
    }
    planner.check_and_plan(write).await
}

/// The plan removes the link's mark before it sets the password, so of two uses only one gets there.
pub async fn plan_acceptance(
    planner: &mut Planner<'_, '_>,
    invitation: &Invitation,
    password: &SecretString,
) -> Result<Decision, Error> {
    let entry = read_invited(planner, invitation).await?;
    let mut write = planner.start_draft(entry, WriteKind::Patch).await?;
    write.draft.set_chosen_password(password.clone());
    planner.check_and_plan(write).await
}

/// Notes on a new, disabled account that nobody knows its present password.
pub async fn plan_deferral(planner: &mut Planner<'_, '_>, id: Uuid) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let entry = planner
        .read_entry(id, resource_type.visible_filter())
        .await?;
    let stamp = password_stamp(planner.finder, resource_type, &entry.dn).await?;
    let seal = planner
        .finder
        .links
        .seal_unknown_password(id, &stamp.digest);

    let mut write = planner.start_draft(entry, WriteKind::Patch).await?;
    let marks = &resource_type.marks;
    marks.set(&mut write.draft.entry, &Mark::InvitationDue, Some(&seal));
    planner.check_and_plan(write).await
}

/// Prepares the link of a create that brings no password.
pub fn draft_for_creation(
    planner: &mut Planner<'_, '_>,
    draft: &mut Draft<'_>,
    is_active: bool,
) -> Result<(), Error> {
    // A revived entry has been someone's account.
    let marks = &planner.resource_type.marks;
    if !mails_links(planner) || marks.has(&draft.original, &Mark::Retired) {
        return Ok(());
    }

    if is_active {
        mark_as_invited(draft)?;
        planner.notes.first_link = Some(FirstLink::AtCreation);
    } else {
        planner.notes.first_link = Some(FirstLink::Deferred);
    }
    Ok(())
}

/// Prepares the link of an update that enables an account for the first time.
pub async fn draft_for_update(
    planner: &mut Planner<'_, '_>,
    draft: &mut Draft<'_>,
    id: Uuid,
) -> Result<(), Error> {
    let resource_type = planner.resource_type;
    let marks = &resource_type.marks;
    let original = &draft.original;
    let is_due = mails_links(planner)
        && draft.enables()
        && !draft.changes_password()
        && marks.has(original, &Mark::InvitationDue)
        && marks.get(original, &Mark::Claimed) != Some(Mark::ADOPTED);
    if !is_due {
        return Ok(());
    }

    let stamp = password_stamp(planner.finder, resource_type, &original.dn).await?;
    let seal = planner
        .finder
        .links
        .seal_unknown_password(id, &stamp.digest);
    if marks.get(original, &Mark::InvitationDue) != Some(seal.as_str()) {
        planner.notes.warn(format!(
            "{} gets no link by mail, because it may have got a password since it was created. If \
             it needs one, run `scim2ldap invite`.",
            original.dn
        ));
        return Ok(());
    }

    mark_as_invited(draft)?;
    planner.notes.first_link = Some(FirstLink::AtEnabling(stamp));
    Ok(())
}

/// The invitation that fits the account as it is now, with the stamp that it rests on.
pub async fn current_invitation(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
) -> Result<(Invitation, PasswordStamp), Error> {
    let resource_type = planner.resource_type;
    let entry = planner
        .read_entry(id, resource_type.visible_filter())
        .await?;
    let Some(nonce) = resource_type.marks.get(&entry, &Mark::Invited) else {
        return Err(ErrorKind::Conflict.error("The account was changed at the same moment."));
    };

    let stamp = password_stamp(planner.finder, resource_type, &entry.dn).await?;
    let invitation = planner.finder.links.invitation(id, nonce, &stamp.digest);
    Ok((invitation, stamp))
}

/// The account of an invitation that still holds. For any other the error's kind is `NotFound`.
pub async fn read_invited(
    planner: &mut Planner<'_, '_>,
    invitation: &Invitation,
) -> Result<Entry, Error> {
    let resource_type = planner.resource_type;
    let id = invitation.account;
    let entry = match read_invitee(planner, id).await {
        Err(error) if matches!(error.kind, ErrorKind::Conflict | ErrorKind::Forbidden) => {
            return Err(ErrorKind::NotFound.error(error.detail));
        }
        outcome => outcome?,
    };

    let stamp = password_stamp(planner.finder, resource_type, &entry.dn).await?;
    let links = planner.finder.links;
    let holds = resource_type
        .marks
        .all(&entry, &Mark::Invited)
        .any(|nonce| invitation.is_same(&links.invitation(id, nonce, &stamp.digest)));
    if !holds {
        let detail = if stamp.is_of_last_write {
            "The link has ended: the entry has changed since it was made, and the directory does \
             not show whether its password has."
        } else {
            "The link has ended: the password has changed since it was made, or the account has \
             been disabled in between."
        };
        return Err(ErrorKind::NotFound.error(detail));
    }
    Ok(entry)
}

/// The account, unless it is hidden, disabled, expired or protected.
async fn read_invitee(planner: &mut Planner<'_, '_>, id: Uuid) -> Result<Entry, Error> {
    let resource_type = planner.resource_type;
    let server = planner.finder.server_for(resource_type).await?;
    let entry = planner
        .read_entry(id, resource_type.visible_filter())
        .await?;
    let login = entry.text(&server.login_attribute()).map(str::to_owned);
    let name = login.or_else(|| resource_type.label(&entry));
    planner.notes.summary.name = name.unwrap_or_default();

    if let Some(active) = &resource_type.active
        && !active.is_active(&entry, Timestamp::now())
    {
        return Err(ErrorKind::Conflict.error(format!("{} is disabled.", entry.dn)));
    }
    let mut limits = resource_type
        .active
        .iter()
        .flat_map(|active| &active.limits);
    if let Some(limit) = limits.find(|limit| limit.excludes(&entry, Timestamp::now())) {
        let detail = format!("{} has expired by its {}.", entry.dn, limit.attribute);
        return Err(ErrorKind::Conflict.error(detail));
    }
    protect::refuse_protected(planner.finder, resource_type, &entry).await?;
    Ok(entry)
}

fn mails_links(planner: &Planner<'_, '_>) -> bool {
    planner.finder.links.mode == InvitationMode::Mailed && planner.resource_type.takes_invitations()
}

fn mark_as_invited(draft: &mut Draft<'_>) -> Result<(), Error> {
    let mut nonce = [0; NONCE_BYTES];
    aws_lc_rs::rand::fill(&mut nonce)
        .map_err(|_| ErrorKind::Internal.error("The system has no random numbers for a link."))?;

    let marks = &draft.resource_type.marks;
    marks.set(&mut draft.entry, &Mark::Invited, Some(&hex::encode(nonce)));
    Ok(())
}
