//! Really removes what the probe created, which a DELETE may only have retired.

use crate::directory::{Error, code};
use crate::doctor::needs;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, Step};

const CHECK: &str = "cleanup";

/// The entries that the probe's writes have created.
#[derive(Default)]
pub struct CreatedEntries {
    /// Every DN at which such an entry may still exist, oldest first.
    dns: Vec<Dn>,
    has_created_any: bool,
}

impl CreatedEntries {
    /// `result` is `None` if the write got no answer. Both its old and its new DN may then exist.
    pub fn record(&mut self, write: Step, result: Option<u32>) {
        let has_succeeded = result == Some(code::SUCCESS);
        let may_have_succeeded = has_succeeded || result.is_none();

        if has_succeeded && let Step::Rename { from: dn, .. } | Step::Delete { dn, .. } = &write {
            self.dns.retain(|created| created != dn);
        }
        if may_have_succeeded && let Step::Add { dn, .. } | Step::Rename { to: dn, .. } = write {
            self.dns.push(dn);
            self.has_created_any = true;
        }
    }

    pub async fn remove_all(&self, check: &mut ServerCheck<'_>) {
        // A counter of numbers stays, since a client may have drawn from it meanwhile.
        let dns = needs::distinct(self.dns.iter().filter(|dn| !is_counter(dn)));

        let mut has_removed_all = true;
        for dn in dns.iter().rev() {
            if let Err(error) = remove(check, dn).await {
                has_removed_all = false;
                check.lacks_rights |= error.code() == Some(code::INSUFFICIENT_ACCESS_RIGHTS);
                let message = format!("Probe: could not remove {dn}: {error}.");
                let fix = "Delete that entry, and take it out of any group.";
                check.report.fail(CHECK, message, fix);
            }
        }

        if has_removed_all && self.has_created_any {
            check.report.pass(CHECK, "Probe: its entries are removed.");
        }
    }
}

fn is_counter(dn: &Dn) -> bool {
    let mut names = dn.rdn().iter();
    names.any(|(_, name)| name.starts_with("scim2ldap-next-"))
}

async fn remove(check: &mut ServerCheck<'_>, dn: &Dn) -> Result<(), Error> {
    let key_attributes: Vec<AttributeName> = check
        .mapping
        .types
        .iter()
        .flat_map(|resource_type| &resource_type.references)
        .flat_map(|reference| reference.key_attributes())
        .cloned()
        .collect();
    let entry = check
        .searcher
        .entry(dn, Filter::Always, &key_attributes)
        .await?;
    let group_outcome = match entry {
        Some(entry) => leave_groups(check, &entry).await,
        None => Ok(()),
    };

    // The delete is sent in any case, since an entry that the account cannot see may still exist.
    let delete = Step::Delete {
        dn: dn.clone(),
        held: Default::default(),
    };
    match check.execute(delete).await {
        Err(error) if error.code() != Some(code::NO_SUCH_OBJECT) => Err(error),
        _ => group_outcome,
    }
}

/// The probe user may have joined default groups, and not every server drops a deleted member.
async fn leave_groups(check: &mut ServerCheck<'_>, entry: &Entry) -> Result<(), Error> {
    let Some(members) = check.mapping.membership() else {
        return Ok(());
    };

    let base_dn = &check.gateway.directory().settings().base_dn;
    for kind in members.kinds() {
        if kind.by.is_none() && check.server.profile.updates_dn_references {
            continue;
        }
        for key in kind.current_keys(entry) {
            let search = Search::subtree(base_dn, kind.holders_filter(&key), &[]);
            for group in check.searcher.search(&search).await? {
                let removal = kind.modify(&group.dn, Vec::new(), vec![key.clone()]);
                check.execute(removal).await?;
            }
        }
    }
    Ok(())
}
