//! Plans writes. Planning reads the directory and returns steps, and it has no means to write.

mod adopt;
mod allocate;
mod create;
mod delete;
mod group_names;
mod groups;
mod headcount;
mod inheritance;
mod invitation;
mod logins;
mod memberships;
mod mentions;
mod naming;
mod password;
mod password_hash;
mod password_stamp;
mod person;
mod planned;
mod planner;
mod primary_groups;
mod protect;
mod purge;
mod references;
mod repair;
mod revert;
mod unique;
mod update;

use secrecy::SecretString;
use uuid::Uuid;

pub use adopt::is_claimed;
pub use create::Creation;
pub use headcount::people_in_scope;
pub use invitation::{current_invitation, read_invited};
pub use memberships::{memberships, reach};
pub use password::random as random_password;
pub use planned::{Decision, EarlierAttempts, FirstLink, PlannedWrite, Workaround};
pub use planner::{Planner, PlanningNotes};
pub use purge::{PurgeRule, RetirementAge};
pub use revert::reference_in;
pub use update::Change;

use super::link::Invitation;
use super::reversal::Reversal;
use crate::scim::Error;

/// A piece of work that one plan can do. A request may take several, as a DELETE does.
pub enum Job<'a, 'g> {
    /// Creates an entry, adopts an existing one, or restores a retired one.
    Create(Creation<'a>),
    /// Applies a PUT or a PATCH.
    Update {
        id: Uuid,
        change: &'a Change<'g>,
        if_match: Option<&'a str>,
    },
    /// Sets the disable flag and does nothing else, so that nothing else can stand in its way.
    Disable { id: Uuid, if_match: Option<&'a str> },
    /// Expires a disabled POSIX account that is not expired yet.
    ExpireShadow { id: Uuid },
    /// Deletes a retired entry and the references to it, if the rule covers it.
    Purge { id: Uuid, rule: PurgeRule },
    /// Hides a disabled account or a group, and ends its memberships.
    Retire { id: Uuid, if_match: Option<&'a str> },
    /// Takes away what a retired entry has been granted meanwhile.
    RevokeLateGrants { id: Uuid },
    /// Deletes the entry and the references to it.
    Remove { id: Uuid, if_match: Option<&'a str> },
    /// Lets one-time links be made for the account.
    Invite { id: Uuid },
    /// Notes that a new, disabled account gets a link when it is enabled.
    DeferInvitation { id: Uuid },
    /// Sets the password that a person chose by a link.
    Accept {
        invitation: &'a Invitation,
        password: &'a SecretString,
    },
    /// Takes back what an earlier write did to one entry.
    Revert(&'a Reversal<'a>),
}

/// Plans the job from a fresh read.
pub async fn plan<'g>(planner: &mut Planner<'_, 'g>, job: &Job<'_, 'g>) -> Result<Decision, Error> {
    match *job {
        Job::Create(creation) => Box::pin(create::plan_create(planner, creation)).await,
        Job::Update {
            id,
            change,
            if_match,
        } => Box::pin(update::plan_update(planner, id, change, if_match)).await,
        Job::Disable { id, if_match } => {
            Box::pin(update::plan_disable(planner, id, if_match)).await
        }
        Job::ExpireShadow { id } => Box::pin(update::plan_shadow_expiry(planner, id)).await,
        Job::Purge { id, rule } => Box::pin(purge::plan_purge(planner, id, rule)).await,
        Job::Retire { id, if_match } => {
            Box::pin(delete::plan_retirement(planner, id, if_match)).await
        }
        Job::Invite { id } => Box::pin(invitation::plan_invitation(planner, id)).await,
        Job::DeferInvitation { id } => Box::pin(invitation::plan_deferral(planner, id)).await,
        Job::Accept {
            invitation,
            password,
        } => Box::pin(invitation::plan_acceptance(planner, invitation, password)).await,
        Job::Revert(reversal) => Box::pin(revert::plan_reversal(planner, reversal)).await,
        Job::RevokeLateGrants { id } => {
            Box::pin(delete::plan_revoking_late_grants(planner, id)).await
        }
        Job::Remove { id, if_match } => Box::pin(delete::plan_removal(planner, id, if_match)).await,
    }
}
