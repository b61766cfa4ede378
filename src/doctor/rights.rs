//! The account's rights, as far as the server shows them without a write.

use super::needs;
use super::report::listed;
use super::server_check::ServerCheck;
use crate::directory::{Error, Searcher};
use crate::ldap::{AttributeName, Dn, Entry, Filter};
use crate::mapping::ResourceMapping;

const CHECK: &str = "rights";
const CREATABLE_CLASSES: AttributeName = AttributeName::known("allowedChildClassesEffective");
const WRITABLE_ATTRIBUTES: AttributeName = AttributeName::known("allowedAttributesEffective");

pub async fn check_rights(check: &mut ServerCheck<'_>, will_probe: bool) -> Result<(), Error> {
    let shows_rights = check.server.profile.setup.shows_effective_rights;
    if shows_rights {
        for resource_type in needs::writable_types(check.mapping) {
            check_creation(check, resource_type).await?;
            check_attributes(check, resource_type).await?;
        }
        check_named_groups(check).await?;
    }

    if !will_probe && needs::writable_types(check.mapping).next().is_some() {
        let untried = if shows_rights {
            "Setting passwords, deleting"
        } else {
            "Writing"
        };
        let message =
            format!("{untried} and disabling were not tried. `doctor --write` proves them.");
        check.report.skip(CHECK, message);

        if check.mapping.types.iter().any(ResourceMapping::adopts) {
            let message = "Whether people can edit what `adopt_by` matches on was not tried. \
                           `doctor --write` shows it.";
            check.report.skip(CHECK, message);
        }
    }
    Ok(())
}

/// Those of `names` that the searcher's account may not write on an entry. Only for a server that
/// shows effective rights.
pub async fn denied_attributes(
    searcher: &mut Searcher<'_>,
    dn: &Dn,
    names: &[AttributeName],
) -> Result<Vec<AttributeName>, Error> {
    let entry = searcher
        .entry(dn, Filter::Always, &[WRITABLE_ATTRIBUTES])
        .await?
        .unwrap_or_default();
    let allowed: Vec<&str> = entry.texts(&WRITABLE_ATTRIBUTES).collect();

    let is_denied = |name: &&AttributeName| !allowed.iter().any(|allowed| name.is(allowed));
    Ok(names.iter().filter(is_denied).cloned().collect())
}

async fn check_creation(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Result<(), Error> {
    let class = check.schema.most_specific(&resource_type.classes);
    let class = class.map(|class| class.name().to_owned());

    if let Some(class) = &class {
        check_creatable(check, &resource_type.base, class).await?;
    }
    if resource_type.container.is_some() {
        check_creatable(check, &resource_type.base, "organizationalUnit").await?;
    }
    if let Some(class) = &class
        && let Some(disabled_container) = &resource_type.disabled_container
    {
        check_creatable(check, disabled_container, class).await?;
    }
    Ok(())
}

async fn check_creatable(check: &mut ServerCheck<'_>, base: &Dn, class: &str) -> Result<(), Error> {
    let entry = check
        .searcher
        .entry(base, Filter::Always, &[CREATABLE_CLASSES])
        .await?
        .unwrap_or_default();

    let mut creatable = entry.texts(&CREATABLE_CLASSES);
    if creatable.any(|allowed| allowed.eq_ignore_ascii_case(class)) {
        let message = format!("The account may create {class} entries in {base}.");
        check.report.pass(CHECK, message);
    } else {
        let message = format!("The account may not create {class} entries in {base}.");
        check.deny(CHECK, message);
    }
    Ok(())
}

/// Reads the account's rights from one existing entry in each of the type's bases.
async fn check_attributes(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Result<(), Error> {
    // A privileged entry is no fair sample, because it inherits no rights.
    let privileged = ["adminCount", "isCriticalSystemObject"]
        .map(|name| Filter::Present(AttributeName::known(name)));
    let ordinary = resource_type
        .visible_filter()
        .and(Filter::any(privileged).negated());
    let mut samples = Vec::new();
    for search in resource_type.searches(ordinary, &[]) {
        // The server's first match may lie in an excluded subtree.
        let sample = if search.excluded.is_empty() {
            check.searcher.any(&search).await?
        } else {
            check.searcher.search(&search).await?.pop()
        };
        samples.extend(sample);
    }
    if samples.is_empty() {
        let name = resource_type.name();
        let message = format!("{name}: there is no entry yet to read the account's rights from.");
        check.report.skip(CHECK, message);
    }

    let names = check.writable(resource_type);
    for Entry { dn, .. } in samples {
        let denied = denied_attributes(&mut check.searcher, &dn, &names).await?;
        if denied.is_empty() {
            let message = format!("The account may write every mapped attribute of {dn}.");
            check.report.pass(CHECK, message);
        } else {
            let denied = listed(denied, ", ");
            let message = format!("The account may not write {denied} of {dn}.");
            check.deny(CHECK, message);
        }
    }
    Ok(())
}

async fn check_named_groups(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let Some(membership) = check.mapping.membership() else {
        return Ok(());
    };

    let member = &membership.attribute;
    for group in needs::named_groups(check.mapping) {
        let denied =
            denied_attributes(&mut check.searcher, &group, std::slice::from_ref(member)).await?;
        if !denied.is_empty() {
            let message = format!("The account may not write {member} of {group}.");
            check.deny(CHECK, message);
        }
    }
    Ok(())
}
