//! Chooses numbers such as `uidNumber`. A counter entry is advanced by compare-and-swap, so no two
//! gateways get the same number, and a deleted user's number is not used again.
//!
//! Another tool may have given out a number that the counter has not reached. If its entry is
//! purged, a second entry beside the counter lists the number.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::planned::NumberReservation;
use crate::gateway::finder::Finder;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, Step};
use crate::mapping::{ComputedSource, ResourceMapping};
use crate::scim::{Error, ErrorKind};

const COUNTER_NAME: AttributeName = AttributeName::known("cn");
const NEXT_NUMBER: AttributeName = AttributeName::known("serialNumber");

/// The next free number, and its reservation. Each of its steps fails if another gateway has
/// advanced the counter meanwhile.
pub async fn next_number(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    attribute: &AttributeName,
    range: &RangeInclusive<u32>,
) -> Result<(u32, NumberReservation), Error> {
    let server = finder.server_for(resource_type).await?;
    let (name, dn) = counter_of(resource_type, attribute);
    let counter = finder
        .searcher
        .entry(&dn, Filter::Always, &[NEXT_NUMBER])
        .await?;
    let stored = counter
        .as_ref()
        .and_then(|counter| counter.text(&NEXT_NUMBER)?.parse().ok());

    let Some(number) = free_number(
        finder,
        resource_type,
        &server.naming_context,
        attribute,
        range,
        stored,
    )
    .await?
    else {
        return Err(ErrorKind::Configuration.error(format!(
            "No {attribute} from {} to {} is left. Widen the mapping's `allocate`, or lower the \
             {NEXT_NUMBER} of {dn}.",
            range.start(),
            range.end()
        )));
    };

    let next = (u64::from(number) + 1).to_string();
    let old = vec![number.to_string().into_bytes()];
    let give_back = Step::change_values(
        &dn,
        &NEXT_NUMBER,
        old,
        vec![next.clone().into_bytes()],
        None,
    );
    let take = match counter {
        Some(counter) => {
            let old = counter.values(&NEXT_NUMBER).to_vec();
            Step::change_values(&dn, &NEXT_NUMBER, vec![next.into_bytes()], old, None)
        }
        None => add_device(&dn, &name, &next),
    };
    Ok((number, NumberReservation { take, give_back }))
}

/// The steps that keep the entry's numbers from being handed out once it is gone.
pub async fn never_again(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    entry: &Entry,
) -> Result<Vec<Step>, Error> {
    let mut steps = Vec::new();
    for computed in &resource_type.computed {
        let attribute = &computed.attribute;
        let ComputedSource::Allocate(_) = &computed.source else {
            continue;
        };
        let Some(number) = entry
            .text(attribute)
            .and_then(|text| text.parse::<u32>().ok())
        else {
            continue;
        };

        let (_, counter) = counter_of(resource_type, attribute);
        let next = numbers_in(finder, &counter).await?.unwrap_or_default();
        if next.first().is_some_and(|next| number < *next) {
            continue;
        }

        let (name, dn) = skip_list_of(resource_type, attribute);
        let text = number.to_string();
        match numbers_in(finder, &dn).await? {
            Some(skipped) if skipped.contains(&number) => {}
            Some(_) => steps.push(Step::change_values(
                &dn,
                &NEXT_NUMBER,
                vec![text.into_bytes()],
                Vec::new(),
                None,
            )),
            None => steps.push(add_device(&dn, &name, &text)),
        }
    }
    Ok(steps)
}

/// The first number from the counter's on that no entry has, since other tools hand out numbers
/// too. A new counter starts above all of theirs.
async fn free_number(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    base: &Dn,
    attribute: &AttributeName,
    range: &RangeInclusive<u32>,
    stored: Option<u32>,
) -> Result<Option<u32>, Error> {
    // A purge lists a number before it removes the entry, so the list is read after the entries.
    let (_, skip_list) = skip_list_of(resource_type, attribute);

    let next = stored.map(|stored| stored.max(*range.start()));
    if let Some(next) = next
        && range.contains(&next)
    {
        let holders = Search::subtree(base, Filter::equal(attribute, next.to_string()), &[]);
        if finder.searcher.search(&holders).await?.is_empty()
            && !numbers_in(finder, &skip_list)
                .await?
                .is_some_and(|skipped| skipped.contains(&next))
        {
            return Ok(Some(next));
        }
    }

    let gather = |used: &mut BTreeSet<u32>, page: Vec<Entry>| {
        let texts = page.iter().flat_map(|entry| entry.texts(attribute));
        used.extend(texts.filter_map(|text| text.parse::<u32>().ok()));
    };
    let all = Search::subtree(
        base,
        Filter::Present(attribute.clone()),
        std::slice::from_ref(attribute),
    );
    let mut used = finder.searcher.fold(&all, gather).await?;
    used.extend(numbers_in(finder, &skip_list).await?.unwrap_or_default());

    let above_all = match used.range(range.clone()).last() {
        Some(highest) if highest < range.end() => highest + 1,
        _ => *range.start(),
    };
    Ok((next.unwrap_or(above_all)..=*range.end()).find(|number| !used.contains(number)))
}

/// The name and the DN of the entry that holds the next number.
fn counter_of(resource_type: &ResourceMapping, attribute: &AttributeName) -> (String, Dn) {
    in_base(resource_type, format!("scim2ldap-next-{attribute}"))
}

/// The name and the DN of the entry that lists the numbers of purged entries.
fn skip_list_of(resource_type: &ResourceMapping, attribute: &AttributeName) -> (String, Dn) {
    in_base(resource_type, format!("scim2ldap-next-{attribute}-skips"))
}

fn in_base(resource_type: &ResourceMapping, name: String) -> (String, Dn) {
    let dn = resource_type.base.child(vec![(COUNTER_NAME, name.clone())]);
    (name, dn)
}

/// The numbers that a counter or a list holds, if it exists.
async fn numbers_in(finder: &mut Finder<'_>, dn: &Dn) -> Result<Option<BTreeSet<u32>>, Error> {
    let entry = finder
        .searcher
        .entry(dn, Filter::Always, &[NEXT_NUMBER])
        .await?;
    Ok(entry.map(|entry| {
        entry
            .texts(&NEXT_NUMBER)
            .filter_map(|text| text.parse().ok())
            .collect()
    }))
}

fn add_device(dn: &Dn, name: &str, number: &str) -> Step {
    let attributes = [
        (AttributeName::OBJECT_CLASS, "device"),
        (COUNTER_NAME, name),
        (NEXT_NUMBER, number),
    ];
    Step::add(dn, &attributes)
}
