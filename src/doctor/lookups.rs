//! Searches as the gateway does, to check that a list is whole and that a lookup is quick.

use std::time::{Duration, Instant};

use uuid::Uuid;

use super::needs;
use super::report::listed;
use super::server_check::ServerCheck;
use crate::directory::{Error, code};
use crate::ldap::identifier::IdAttributes;
use crate::ldap::{AttributeName, Entry, Filter, Search, ServerInfo};
use crate::mapping::ResourceMapping;

/// How much longer than a read by DN a lookup may take. An index answers in a small part of this.
const MAX_LOOKUP_DELAY: Duration = Duration::from_millis(25);
/// From this many entries on, a lookup without an index is worth a warning.
const MANY_ENTRIES: usize = 1000;
/// A search is timed this often and the best time counts, so that one delay raises no alarm.
const TIMINGS: usize = 3;

/// The classes of entries that are usual in a container, and are neither users nor groups.
const STRUCTURE_CLASSES: [&str; 6] = [
    "organizationalUnit",
    "organization",
    "domain",
    "container",
    "nsContainer",
    "device",
];

#[derive(Default)]
struct EntryCount {
    total: usize,
    without_id: usize,
}

pub async fn check_searches(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let mut has_hit_limit = false;
    for resource_type in &check.mapping.types {
        let entries = check_listing(check, resource_type).await?;
        has_hit_limit |= entries.is_none();
        if entries == Some(0) {
            check_empty_list(check, resource_type).await?;
        }
        check_lookups(check, resource_type, entries.unwrap_or(MANY_ENTRIES)).await?;
    }

    if !has_hit_limit && check.server.profile.setup.limits_paged_searches {
        check_size_limit(check).await?;
    }
    Ok(())
}

/// Returns how many entries the type has, or `None` if a limit cuts the list short.
async fn check_listing(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Result<Option<usize>, Error> {
    let name = resource_type.name();
    let EntryCount { total, without_id } = match count_entries(check, resource_type).await {
        Ok(count) => count,
        Err(error) if is_limit(&error) => {
            let message = format!("{name}: the server cuts the list short ({error}).");
            let fix = size_limit_advice(&check.server);
            check.report.fail("limits", message, fix);
            return Ok(None);
        }
        Err(error) => return Err(error),
    };

    if without_id == 0 {
        let message = format!("{name}: a full list works. Entries: {total}.");
        check.report.pass("listing", message);
    } else {
        let ids = listed(&resource_type.ids.0, " or ");
        let message = format!("{name}: {without_id} of {total} entries show no {ids}.");
        check.deny("listing", message);
    }
    Ok(Some(total))
}

async fn count_entries(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Result<EntryCount, Error> {
    let ids = &resource_type.ids;
    let count_page = |count: &mut EntryCount, page: Vec<Entry>| {
        let without_id = page.iter().filter(|entry| ids.read(entry).is_none());
        count.without_id += without_id.count();
        count.total += page.len();
    };

    let mut sum = EntryCount::default();
    for search in resource_type.searches(resource_type.visible_filter(), &ids.0) {
        let count = check.searcher.fold(&search, count_page).await?;
        sum.total += count.total;
        sum.without_id += count.without_id;
    }
    Ok(sum)
}

/// A wrong filter, or one on attributes that the account may not search, gives an empty list and
/// no error. Entries in the base that belong to no type are the sign of that.
async fn check_empty_list(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Result<(), Error> {
    let mapped = check.mapping.types.iter().map(|other| other.filter.clone());
    let structure = STRUCTURE_CLASSES.map(|name| Filter::equal(&AttributeName::OBJECT_CLASS, name));
    let unmapped = Filter::any(mapped.chain(structure)).negated();

    let search = Search::subtree(&resource_type.base, unmapped, &[]);
    let found = check.searcher.search_at_most(&search, 1).await?;
    if found.is_none_or(|entries| !entries.is_empty()) {
        let message = format!(
            "{}: {} holds entries, but none matches {}.",
            resource_type.name(),
            resource_type.base,
            resource_type.filter
        );
        let fix = "If clients should see them, correct `classes` and `filter`.";
        check.report.warn("listing", message, fix);
    }
    Ok(())
}

/// A size limit shows only when it is reached, so this lists the whole naming context.
async fn check_size_limit(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    let naming_context = &check.server.naming_context;
    let everything = Search::subtree(naming_context, Filter::Always, &[]);
    let count_page = |count: &mut usize, page: Vec<Entry>| *count += page.len();

    match check.searcher.fold(&everything, count_page).await {
        Ok(count) => {
            let message =
                format!("No size limit up to {count} entries, which is all that there are.");
            check.report.pass("limits", message);
        }
        Err(error) if is_limit(&error) => {
            let message =
                format!("The account has a limit that lists will reach as they grow ({error}).");
            let fix = size_limit_advice(&check.server);
            check.report.warn("limits", message, fix);
        }
        Err(error) if error.code() == Some(code::NO_SUCH_OBJECT) => {
            let message = format!("The gateway may not search under {naming_context}.");
            check.deny("rights", message);
        }
        Err(error) => return Err(error),
    }
    Ok(())
}

async fn check_lookups(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    entries: usize,
) -> Result<(), Error> {
    let base = &resource_type.base;
    let round_trip = best_time(check, &Search::entry(base, Filter::Always, &[])).await?;

    let whole_directory = check.whole_directory();
    let searched_everywhere = needs::searched_for_adoption(resource_type, &check.server);

    let mut quick = Vec::new();
    for name in needs::looked_up(resource_type, &check.server) {
        let attribute_type = check.schema.attribute_type(name.as_str());
        let is_indexed = attribute_type.and_then(|known| known.is_indexed);
        if is_indexed == Some(true) {
            quick.push(name);
            continue;
        }

        let lookup = format!("{}: a lookup by {name}", resource_type.name());
        let advice = check.server.profile.setup.index_advice;
        let fix = advice.replace("{attribute}", name.as_str());
        let reach = if searched_everywhere.contains(&name) {
            &whole_directory
        } else {
            base
        };
        let search = Search::subtree(reach, absent_value(resource_type, &name), &[]);
        match best_time(check, &search).await {
            Ok(time) if time > round_trip + MAX_LOOKUP_DELAY => {
                let message = format!("{lookup} takes {time:.0?}.");
                check.report.warn("indexes", message, fix);
            }
            Ok(_) if is_indexed == Some(false) && entries >= MANY_ENTRIES => {
                let message = format!("{lookup} has no index.");
                check.report.warn("indexes", message, fix);
            }
            Ok(_) => quick.push(name),
            Err(error) if is_limit(&error) => {
                let message = format!("{lookup} is refused ({error}).");
                check.report.fail("indexes", message, fix);
            }
            Err(error) => return Err(error),
        }
    }

    if !quick.is_empty() {
        let message = format!(
            "{}: lookups by {} are indexed, or quick at this size.",
            resource_type.name(),
            listed(quick, ", ")
        );
        check.report.pass("indexes", message);
    }
    Ok(())
}

async fn best_time(check: &mut ServerCheck<'_>, search: &Search<'_>) -> Result<Duration, Error> {
    let mut best = Duration::MAX;
    for _ in 0..TIMINGS {
        let started = Instant::now();
        check.searcher.search(search).await?;
        best = best.min(started.elapsed());
    }
    Ok(best)
}

fn size_limit_advice(server: &ServerInfo) -> String {
    let account = match &server.own_dn {
        Some(dn) => dn.to_string(),
        None => "the gateway's account".to_owned(),
    };
    let advice = server.profile.setup.size_limit_advice;
    advice.replace("{account}", &account)
}

/// A filter for a value that nobody has. The value fits the attribute's syntax, since a server
/// answers a filter for any other value without searching.
fn absent_value(resource_type: &ResourceMapping, name: &AttributeName) -> Filter {
    if resource_type.ids.0.contains(name) {
        return IdAttributes(vec![name.clone()]).filter(Uuid::max());
    }

    let holds_dns = resource_type
        .references
        .iter()
        .any(|reference| reference.attribute == *name && reference.by.is_none());
    if holds_dns {
        Filter::equal(name, format!("cn=scim2ldap-nobody,{}", resource_type.base))
    } else {
        Filter::equal(name, "2147483646")
    }
}

pub fn is_limit(error: &Error) -> bool {
    matches!(
        error.code(),
        Some(code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED | code::TIME_LIMIT_EXCEEDED)
    )
}
