//! What the directory already holds that matters for going live, with the lines that protect it.
//!
//! The survey reads `base_dn` once, page by page, and works on that in linear time. It only warns:
//! no finding makes a set-up fail, and neither does a search that the server refuses.

mod advice;
mod delegation;
mod duplicates;
mod inventory;
mod matching;
mod overwrites;
mod power;
mod scope;
mod security_descriptor;
mod stale_members;

pub use advice::counted;

use super::lookups::is_limit;
use super::report::listed;
use super::server_check::ServerCheck;
use crate::directory::Error;
use advice::CHECK;
use inventory::Inventory;

pub async fn run(check: &mut ServerCheck<'_>) {
    if let Err(error) = survey(check).await {
        let mut message = format!("The survey of existing entries is not complete: {error}.");
        if is_limit(&error) {
            message += " The gateway's account has a size limit. Apply `doctor --rights`, and run \
                `doctor` again.";
        }
        check.report.skip(CHECK, message);
    }
}

async fn survey(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let inventory = Inventory::read(check).await?;
    let delegation = delegation::read(check, &inventory).await?;

    let mut unseen = vec![
        "sudoers files",
        "netgroups",
        "entries that the account may not read",
    ];
    unseen.extend(delegation.unread);
    let message = format!(
        "Survey of {}. Accounts: {}. Groups: {}. Not covered: {}.",
        inventory.base,
        inventory.accounts().count(),
        inventory.groups().count(),
        listed(unseen, "; ")
    );
    check.report.pass(CHECK, message);

    scope::check_scope(check, &inventory);
    duplicates::check_duplicates(check, &inventory);
    matching::check_matching(check, &inventory);
    overwrites::check_overwrites(check, &inventory);
    stale_members::check_members(check, &inventory);
    power::check_groups(check, &inventory, &delegation.trustees).await;
    Ok(())
}
