//! Chooses numbers such as `uidNumber`. A counter entry is advanced by compare-and-swap, so no two
//! gateways get the same number, and a deleted user's number is not used again.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::planned::Reservation;
use crate::gateway::finder::Finder;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, Step};
use crate::mapping::ResourceMapping;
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
) -> Result<(u32, Reservation), Error> {
    let server = finder.server_for(resource_type).await?;
    let name = format!("scim2ldap-next-{attribute}");
    let dn = resource_type.base.child(vec![(COUNTER_NAME, name.clone())]);
    let counter = finder
        .searcher
        .entry(&dn, Filter::Always, &[NEXT_NUMBER])
        .await?;
    let stored = counter
        .as_ref()
        .and_then(|counter| counter.text(&NEXT_NUMBER)?.parse().ok());

    let Some(number) =
        free_number(finder, &server.naming_context, attribute, range, stored).await?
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
        None => Step::add(
            &dn,
            &[
                (AttributeName::OBJECT_CLASS, "device"),
                (COUNTER_NAME, &name),
                (NEXT_NUMBER, &next),
            ],
        ),
    };
    Ok((number, Reservation { take, give_back }))
}

/// The first number from the counter's on that no entry has, since other tools hand out numbers
/// too. A new counter starts above all of theirs.
async fn free_number(
    finder: &mut Finder<'_>,
    base: &Dn,
    attribute: &AttributeName,
    range: &RangeInclusive<u32>,
    stored: Option<u32>,
) -> Result<Option<u32>, Error> {
    let next = stored.map(|stored| stored.max(*range.start()));
    if let Some(next) = next
        && range.contains(&next)
    {
        let holders = Search::subtree(base, Filter::equal(attribute, next.to_string()), &[]);
        if finder.searcher.search(&holders).await?.is_empty() {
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
    let used = finder.searcher.fold(&all, gather).await?;

    let above_all = match used.range(range.clone()).last() {
        Some(highest) if highest < range.end() => highest + 1,
        _ => *range.start(),
    };
    Ok((next.unwrap_or(above_all)..=*range.end()).find(|number| !used.contains(number)))
}
