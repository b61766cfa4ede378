//! Joins the directory's accounts with their history.

use jiff::Timestamp;
use uuid::Uuid;

use super::history::History;
use super::sections::{Leaver, LeftoverAccess, RefusedDisable, Report, Subject, TimeSource};
use crate::gateway::{Account, AccountState, Gateway};
use crate::scim::Error;

const SECONDS_PER_DAY: u64 = 24 * 60 * 60;
const MAX_NAMED_ACCOUNTS: usize = 10;

/// Reads the directory, and fails only if that does. `directory` is its name in the configuration.
pub async fn compile(
    gateway: &Gateway,
    directory: &str,
    mut history: History,
) -> Result<Report, Error> {
    let mut refused_ids: Vec<Uuid> = Vec::new();
    for (id, past) in &history.accounts {
        if !past.refusals.is_empty() {
            refused_ids.push(*id);
        }
    }
    let mut accounts = gateway.inventory(&refused_ids).await?;
    accounts.sort_by_cached_key(|account| (account.name.to_lowercase(), account.dn.to_string()));

    let now = Timestamp::now();
    let mut report = Report {
        directory: directory.to_owned(),
        time: now,
        accounts: 0,
        audit_log_since: history.since,
        refused_disables: None,
        leftover_access: Vec::new(),
        unclaimed: Vec::new(),
        disabled: Vec::new(),
        retired: Vec::new(),
        warnings: history.warnings,
    };
    let mut refused_disables = Vec::new();
    let mut unclear = Vec::new();

    for account in accounts {
        let past = history.accounts.remove(&account.id).unwrap_or_default();
        if account.can_sign_in {
            if past.has_unclear_refusal && past.refusals.is_empty() {
                unclear.push(account.name.clone());
            }
            for refusal in past.refusals.into_values() {
                refused_disables.push(RefusedDisable {
                    account: subject(&account),
                    age_days: days_between(refusal.since, now),
                    refusal,
                });
            }
        }
        if !account.is_in_scope {
            continue;
        }

        report.accounts += 1;
        match account.state {
            AccountState::Disabled => report.disabled.push(leaver(&account, past.disabled, now)),
            AccountState::Retired => report.retired.push(leaver(&account, past.retired, now)),
            AccountState::Active | AccountState::Pending => {}
        }
        // A retired or pending entry is the gateway's own.
        let is_visible = matches!(account.state, AccountState::Active | AccountState::Disabled);
        if is_visible && !account.is_claimed {
            report.unclaimed.push(subject(&account));
        }
        if account.state.has_left() && (account.can_sign_in || !account.grants.is_empty()) {
            report.leftover_access.push(LeftoverAccess {
                account: subject(&account),
                can_sign_in: account.can_sign_in,
                access: account.grants,
            });
        }
    }

    report.refused_disables = history.is_known.then_some(refused_disables);
    if !unclear.is_empty() {
        report.warnings.push(unclear_warning(unclear));
    }
    Ok(report)
}

fn subject(account: &Account) -> Subject {
    Subject {
        name: account.name.clone(),
        dn: account.dn.to_string(),
        id: account.id.to_string(),
        state: account.state,
    }
}

fn leaver(account: &Account, logged: Option<Timestamp>, now: Timestamp) -> Leaver {
    let since_source = match (logged, account.modified) {
        (Some(_), _) => Some(TimeSource::AuditLog),
        (None, Some(_)) => Some(TimeSource::ModificationTime),
        (None, None) => None,
    };
    let since = logged.or(account.modified);
    Leaver {
        account: subject(account),
        since,
        age_days: since.map(|since| days_between(since, now)),
        since_source,
    }
}

fn days_between(start: Timestamp, end: Timestamp) -> u64 {
    u64::try_from(end.duration_since(start).as_secs()).unwrap_or_default() / SECONDS_PER_DAY
}

fn unclear_warning(mut names: Vec<String>) -> String {
    if names.len() > MAX_NAMED_ACCOUNTS {
        let more = names.split_off(MAX_NAMED_ACCOUNTS).len();
        names.push(format!("and {more} more"));
    }
    format!(
        "A write to these accounts was refused, and the audit log does not say whether it asked \
         for a disable: {}.",
        names.join(", ")
    )
}
