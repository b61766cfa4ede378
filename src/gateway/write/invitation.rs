//! Runs the jobs that make an invitation, check one and use one up.

use std::time::Duration;

use secrecy::SecretString;
use uuid::Uuid;

use super::write_loop::WriteLoop;
use crate::gateway::link::Invitation;
use crate::gateway::plan::{EarlierAttempts, FirstLink, Job, current_invitation, read_invited};
use crate::ldap::AttributeName;
use crate::ldap::profile::PasswordFault;
use crate::scim::Error;

/// Long enough for a directory's clock to reach its next second.
const CLOCK_TICK: Duration = Duration::from_millis(1050);

/// What came of a password that a person chose.
pub enum Acceptance {
    Done,
    /// The directory's policy refused it.
    Refused {
        fault: PasswordFault,
        error: Error,
        /// The invitation to try again with. It is another one only where the directory shows no
        /// more than an entry's last write, which the attempt itself has been.
        invitation: Invitation,
    },
}

pub async fn invite(write_loop: &mut WriteLoop<'_, '_>, id: Uuid) -> Result<Invitation, Error> {
    write_loop.run(&Job::Invite { id }).await?;
    let earlier = EarlierAttempts::default();
    let (invitation, stamp) = current_invitation(&mut write_loop.planner(&earlier), id).await?;

    // Once the link is out, no new password may get the time that the link was signed with.
    if stamp.is_coarse {
        write_loop.finder.searcher.release();
        tokio::time::sleep(CLOCK_TICK).await;
    }
    Ok(invitation)
}

/// The names by which the account signs in, if the invitation still holds.
pub async fn logins(
    write_loop: &mut WriteLoop<'_, '_>,
    invitation: &Invitation,
) -> Result<Vec<String>, Error> {
    let earlier = EarlierAttempts::default();
    let entry = read_invited(&mut write_loop.planner(&earlier), invitation).await?;
    let server = write_loop.finder.searcher.server().await?;

    let mut logins = Vec::new();
    for name in server.profile.login_attributes {
        logins.extend(entry.text(&AttributeName::known(name)).map(str::to_owned));
    }
    if logins.is_empty() {
        logins.push(entry.dn.to_string());
    }
    Ok(logins)
}

pub async fn accept(
    write_loop: &mut WriteLoop<'_, '_>,
    invitation: &Invitation,
    password: &SecretString,
) -> Result<Acceptance, Error> {
    let job = Job::Accept {
        invitation,
        password,
    };
    let Err(error) = write_loop.run(&job).await else {
        return Ok(Acceptance::Done);
    };
    let Some(refusal) = write_loop.password_refusal.take() else {
        return Err(error);
    };

    let server = write_loop.finder.searcher.server().await?;
    let earlier = EarlierAttempts::default();
    let current = current_invitation(&mut write_loop.planner(&earlier), invitation.account).await;
    let invitation = match current {
        Ok((renewed, stamp)) if stamp.is_of_last_write => renewed,
        _ => *invitation,
    };
    Ok(Acceptance::Refused {
        fault: server.profile.password_fault(&refusal.diagnostic),
        error,
        invitation,
    })
}

/// Follows a create or an update that succeeded, and leaves in the notes the invitation that is
/// to be mailed. The write stands whatever becomes of this.
pub async fn finish_first_link(write_loop: &mut WriteLoop<'_, '_>, id: Uuid) {
    let Some(first_link) = write_loop.notes.first_link.take() else {
        return;
    };

    match Box::pin(first_invitation(write_loop, id, first_link)).await {
        Ok(invitation) => write_loop.notes.invitation = invitation,
        Err(error) => {
            let name = &write_loop.notes.summary.name;
            let warning =
                format!("{name} gets no link by mail. Run `scim2ldap invite` for it. {error}");
            write_loop.notes.warn(warning);
        }
    }
}

async fn first_invitation(
    write_loop: &mut WriteLoop<'_, '_>,
    id: Uuid,
    first_link: FirstLink,
) -> Result<Option<Invitation>, Error> {
    // Only now is there a stamp to seal: Active Directory gives a new account's random password one.
    if matches!(first_link, FirstLink::Deferred) {
        write_loop.run(&Job::DeferInvitation { id }).await?;
        return Ok(None);
    }
    if !write_loop.has_written || write_loop.finder.searcher.is_simulated() {
        return Ok(None);
    }

    let earlier = EarlierAttempts::default();
    let (invitation, stamp) = current_invitation(&mut write_loop.planner(&earlier), id).await?;
    match first_link {
        FirstLink::AtEnabling(checked) if checked != stamp => Ok(None),
        _ => Ok(Some(invitation)),
    }
}
