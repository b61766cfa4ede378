//! Who may write which attributes of the probe's entries.
//!
//! Writing an attribute as it already is takes the right to write it, and needs no sample value.

use super::client::{CHECK, Probe, ProbeResource, Stopped};
use crate::directory::code;
use crate::doctor::report::listed;
use crate::doctor::rights::denied_attributes;
use crate::ldap::{AttributeName, Edit, EditKind, Entry, Modify, Step};

/// Checks that the gateway's account may write every mapped attribute.
pub async fn check_gateway_access(
    probe: &mut Probe<'_, '_>,
    resource: &ProbeResource<'_>,
) -> Result<(), Stopped> {
    let noun = resource.noun();
    let step = format!("write every mapped attribute of the {noun}");
    let names = probe.check.writable(resource.resource_type);
    let entry = probe.read_entry(resource, &names).await?;

    let mut denied = Vec::new();
    if probe.check.server.profile.setup.shows_effective_rights {
        let outcome = denied_attributes(&mut probe.check.searcher, &entry.dn, &names).await;
        denied = outcome.map_err(|error| probe.stop(&step, error))?;
    } else {
        for name in names {
            match probe.check.execute(rewrite(&entry, &name)).await {
                Ok(()) => {}
                Err(error) if error.code() == Some(code::INSUFFICIENT_ACCESS_RIGHTS) => {
                    denied.push(name);
                }
                Err(error) => return Err(probe.stop(&format!("write {name}"), error)),
            }
        }
    }

    if denied.is_empty() {
        probe.pass(&step);
    } else {
        let denied = listed(denied, ", ");
        let message = format!("Probe: the account may not write {denied} of a {noun}.");
        probe.check.deny(CHECK, message);
    }
    Ok(())
}

/// Replaces an attribute's values with themselves.
fn rewrite(entry: &Entry, name: &AttributeName) -> Step {
    // Made-up old values keep the edit from being dropped as one that changes nothing.
    let before = vec![Vec::new(), vec![0]];
    let edit = Edit::new(EditKind::Imposed, name, before, entry.values(name).to_vec());
    Step::Modify(Modify::new(&entry.dn, [edit].into_iter().collect()))
}
