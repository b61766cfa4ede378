//! Finds the existing account of the person in a POST, and plans its adoption.
//!
//! It never guesses. Whatever is unclear is refused, since a wrong link hands one person's account
//! to another, and a missed one gives a person two accounts.

use jiff::Timestamp;
use serde_json::Value;
use uuid::Uuid;

use super::person::{NAME_ATTRIBUTES, Person};
use super::planned::WriteDraft;
use super::planner::Planner;
use super::references::ReferenceChange;
use super::{groups, naming, references, unique};
use crate::ldap::{AttributeName, Entry, Filter, Search, ServerInfo, is_same_name};
use crate::mapping::{
    AdoptionRule, Draft, Mark, ResourceMapping, Roles, Selection, UniqueValue, WriteKind,
};
use crate::scim::{Error, Resource, ScimType};

/// The rules by which a create looks like a duplicate where adoption is off. They use attributes
/// that most directories index.
const DUPLICATE_RULES: [AdoptionRule; 2] = [AdoptionRule::Email, AdoptionRule::UserName];

/// Every entry in the directory that has one of the unique values or could be the person's account.
/// Most creates find none, and then need no further search.
pub async fn similar_entries(
    planner: &mut Planner<'_, '_>,
    server: &ServerInfo,
    person: &Person<'_>,
    unique_values: &[UniqueValue<'_>],
) -> Result<Vec<Entry>, Error> {
    let resource_type = planner.resource_type;
    let mut filters: Vec<Filter> = DUPLICATE_RULES.map(|rule| person.filter(rule)).into();
    if resource_type.adopts() {
        filters.push(person.filter(AdoptionRule::EmployeeNumber));
        filters.push(person.filter(AdoptionRule::ImplicitUpn));
        filters.push(person.namesake_filter());
    }
    filters.extend(
        unique_values
            .iter()
            .map(|unique| unique.value_mapping.equal(&unique.value)),
    );

    let mut selection = Selection::values(resource_type);
    let logins = server
        .profile
        .login_attributes
        .iter()
        .copied()
        .map(AttributeName::known);
    let addresses = server.address_attributes().map(|(attribute, _)| attribute);
    for attribute in logins
        .chain(addresses)
        .chain(NAME_ATTRIBUTES)
        .chain([AttributeName::OBJECT_CLASS])
    {
        selection.fetch(&attribute);
    }

    let base = unique::whole_directory(planner.finder, server);
    let search = Search::subtree(&base, Filter::any(filters), &selection.attributes);
    Ok(planner.finder.searcher.search(&search).await?)
}

/// The id of the one account to adopt, or `None` if the person has none.
pub fn choose(
    planner: &mut Planner<'_, '_>,
    server: &ServerInfo,
    person: &Person<'_>,
    similar: &[Entry],
) -> Result<Option<Uuid>, Error> {
    let resource_type = planner.resource_type;
    let accounts = live_accounts(resource_type, server, similar);

    for rule in &resource_type.adopt_by {
        let filter = person.filter(*rule);
        let mut matches = accounts.clone();
        matches.retain(|account| filter.evaluate(account) == Some(true));

        let reason = match matches.as_slice() {
            [] => continue,
            [_, _, ..] => format!(
                "{} accounts have this person's {rule}, and the gateway does not guess. Leave it \
                 on one of them.",
                matches.len()
            ),
            [only] => match (
                resource_type.ids.read(only),
                obstacle(resource_type, person, only),
            ) {
                (Some(id), None) => {
                    warn_of_differences(planner, person, only);
                    return Ok(Some(id));
                }
                (_, obstacle) => format!(
                    "An account has this person's {rule}, but {}.",
                    obstacle.unwrap_or(OUT_OF_SCOPE)
                ),
            },
        };
        return Err(refuse(planner, &reason, &matches));
    }

    let mut unclaimed = accounts;
    unclaimed.retain(|account| !is_claimed(resource_type, account));
    let mut lookalikes = unclaimed.clone();
    lookalikes.retain(|account| person.resembles(account));
    if !lookalikes.is_empty() {
        let rules: Vec<String> = resource_type
            .adopt_by
            .iter()
            .map(AdoptionRule::to_string)
            .collect();
        let reason = format!(
            "An account looks like this person's, but no rule of `adopt_by` links the two. Give \
             that account the {} of its owner, whoever that is.",
            rules.join(" or ")
        );
        return Err(refuse(planner, &reason, &lookalikes));
    }

    // A namesake with another address is usually another person, but the address may be an old one.
    let mut namesakes = unclaimed;
    namesakes.retain(|account| person.has_name_of(account) && !person.contradicts(account));
    let reason = "the same name and another address. If that account is this person's, give it \
        the new address, and undo the create";
    note_lookalikes(planner, &namesakes, reason);
    Ok(None)
}

/// Tells the administrator that a create may give a person a second account.
pub fn warn_of_duplicate(
    planner: &mut Planner<'_, '_>,
    server: &ServerInfo,
    person: &Person<'_>,
    similar: &[Entry],
) {
    let filter = Filter::any(DUPLICATE_RULES.map(|rule| person.filter(rule)));
    let mut accounts = live_accounts(planner.resource_type, server, similar);
    accounts.retain(|account| filter.evaluate(account) == Some(true));

    let reason = "the same address or login. Set `adopt_by` in the mapping to link such accounts";
    note_lookalikes(planner, &accounts, reason);
}

/// The entry that [`choose`] picked, read for a draft, unless the type's filter leaves it out.
pub async fn read_chosen(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
    similar: &[Entry],
) -> Result<Entry, Error> {
    let resource_type = planner.resource_type;
    match planner
        .find_entry(id, resource_type.visible_filter())
        .await?
    {
        Some(entry) if !is_claimed(resource_type, &entry) => Ok(entry),
        found => {
            let mut chosen: Vec<&Entry> = similar.iter().collect();
            chosen.retain(|entry| resource_type.ids.read(entry) == Some(id));
            let obstacle = if found.is_some() {
                CLAIMED
            } else if chosen
                .iter()
                .any(|entry| resource_type.marks.is_hidden(entry))
            {
                "it is marked as retired or unfinished although it is enabled. Remove the mark"
            } else {
                OUT_OF_SCOPE
            };
            Err(refuse(
                planner,
                &format!("This person has an account, but {obstacle}."),
                &chosen,
            ))
        }
    }
}

/// Applies what was sent to the account, and takes nothing away that was not.
pub async fn draft_adoption<'g>(
    planner: &mut Planner<'_, 'g>,
    entry: Entry,
    resource: &Resource,
) -> Result<WriteDraft<'g>, Error> {
    let resource_type = planner.resource_type;
    let server = planner.finder.server_for(resource_type).await?;
    let mut write = planner.start_draft(entry, WriteKind::Adopt).await?;

    let unique_values = write
        .draft
        .set_values(resource, &mut planner.notes.skipped)?;
    if let Some(is_active) = resource.get("active").and_then(Value::as_bool) {
        write.draft.set_active(is_active)?;
    }
    // Okta sends a random password with every create, which would lock the person out.
    if resource.contains_key("password") {
        planner.notes.skipped.note("password");
    }
    // Of two concurrent adoptions, only one can add this mark.
    resource_type
        .marks
        .set(&mut write.draft.entry, &Mark::Claimed, Some(Mark::ADOPTED));

    unique::refuse_taken(planner.finder, &write.draft, &unique_values).await?;
    naming::assign_dn(planner, &mut write, &unique_values).await?;
    refuse_new_login(&write.draft, &server)?;
    warn_of_shared_login(planner, &server, &write.draft.original).await?;

    for reference in &resource_type.references {
        if let Some(value) = reference.attribute_key.get(resource) {
            let change = ReferenceChange::add(value, reference);
            references::draft_reference(planner, &mut write, reference, &change).await?;
        }
    }
    groups::draft_added_roles(planner, &mut write, Roles::attribute_key().get(resource)).await?;
    Ok(write)
}

const OUT_OF_SCOPE: &str = "it lies outside the gateway's scope";
const CLAIMED: &str = "another identity has claimed it";

/// Why the account that a rule found cannot be adopted.
fn obstacle(
    resource_type: &ResourceMapping,
    person: &Person<'_>,
    account: &Entry,
) -> Option<&'static str> {
    if !resource_type.contains(&account.dn) {
        Some(OUT_OF_SCOPE)
    } else if is_claimed(resource_type, account) {
        Some(CLAIMED)
    } else if !person.contradicts(account) {
        None
    } else if resource_type
        .adopt_by
        .contains(&AdoptionRule::EmployeeNumber)
    {
        Some("it has another employee number")
    } else if person.is_named_unlike(account) {
        // Without that rule the two sides may number people differently, so it takes a second sign.
        Some("it has another employee number and another name")
    } else {
        None
    }
}

fn note_lookalikes(planner: &mut Planner<'_, '_>, accounts: &[&Entry], what_they_have: &str) {
    planner.notes.lookalikes = accounts.iter().map(|account| account.dn.clone()).collect();
    if !accounts.is_empty() {
        planner.notes.warn(format!(
            "This create looks like a duplicate of {}, which has {what_they_have}.",
            dns(accounts)
        ));
    }
}

/// A rule may find the wrong account, as through the alias of a shared mailbox.
fn warn_of_differences(planner: &mut Planner<'_, '_>, person: &Person<'_>, account: &Entry) {
    let difference = if person.is_named_unlike(account) {
        "name"
    } else if person.contradicts(account) {
        "employee number"
    } else {
        return;
    };
    planner.notes.doubt_adoption(format!(
        "The account {} matches, but it has another {difference}. Check that it is this person's.",
        account.dn
    ));
}

/// An old directory may have two entries with one login, and a disable reaches only one of them.
async fn warn_of_shared_login(
    planner: &mut Planner<'_, '_>,
    server: &ServerInfo,
    account: &Entry,
) -> Result<(), Error> {
    let attribute = server.login_attribute();
    if server
        .profile
        .unique_attributes
        .iter()
        .any(|name| attribute.is(name))
    {
        return Ok(());
    }

    let logins = account.values(&attribute).iter();
    let filter = Filter::any(logins.map(|login| Filter::equal(&attribute, login)));
    let base = unique::whole_directory(planner.finder, server);
    let search = Search::subtree(&base, filter, &[]);
    let holders = planner.finder.searcher.search(&search).await?;

    let others: Vec<&Entry> = holders
        .iter()
        .filter(|holder| holder.dn != account.dn)
        .collect();
    if !others.is_empty() {
        planner.notes.doubt_adoption(format!(
            "The account {} shares its login with {}, which no disable of it reaches. Rename or \
             remove that entry.",
            account.dn,
            dns(&others)
        ));
    }
    Ok(())
}

/// Whether an identity provider has created or adopted the account, or given it an `externalId`.
pub fn is_claimed(resource_type: &ResourceMapping, account: &Entry) -> bool {
    resource_type.marks.has(account, &Mark::Claimed)
        || resource_type.value_of("externalId", account).is_some()
}

/// The entries that someone can sign in to, or could if they were enabled. Groups, contacts and
/// retired entries may have a person's address too.
fn live_accounts<'e>(
    resource_type: &ResourceMapping,
    server: &ServerInfo,
    entries: &'e [Entry],
) -> Vec<&'e Entry> {
    let is_live_account = |entry: &&Entry| {
        let mut classes = entry.texts(&AttributeName::OBJECT_CLASS);
        let is_other_kind = classes.any(|class| ["group", "computer"].contains(&class));
        let has_login = entry.text(&server.login_attribute()).is_some();
        let is_retired = resource_type.contains(&entry.dn)
            && resource_type.marks.is_hidden(entry)
            && !resource_type.is_enabled(entry, server, Timestamp::now());
        has_login && !is_other_kind && !is_retired
    };
    entries.iter().filter(is_live_account).collect()
}

/// An adoption must not change the name that the person signs in by.
fn refuse_new_login(draft: &Draft<'_>, server: &ServerInfo) -> Result<(), Error> {
    let is_lost = |attribute: &AttributeName| {
        let is_kept = |old: &Vec<u8>| {
            draft
                .entry
                .values(attribute)
                .iter()
                .any(|new| is_same_name(old, new))
        };
        !draft.original.values(attribute).iter().all(is_kept)
    };
    let mut logins = server
        .profile
        .login_attributes
        .iter()
        .copied()
        .map(AttributeName::known);

    if draft.entry.dn != draft.original.dn || logins.any(|attribute| is_lost(&attribute)) {
        return Err(ScimType::Uniqueness.error(
            "This person has an account, but adopting it would change its login or its DN. Map \
             userName to an attribute of its own, with the login as its `fallback`.",
        ));
    }
    Ok(())
}

/// The DNs go to the log and the console, since some may lie outside what the client may see.
fn refuse(planner: &mut Planner<'_, '_>, reason: &str, accounts: &[&Entry]) -> Error {
    planner
        .notes
        .warn(format!("Not adopted: {}. {reason}", dns(accounts)));
    ScimType::Uniqueness.error(format!(
        "{reason} Nothing was created. The gateway's log names the accounts."
    ))
}

fn dns(accounts: &[&Entry]) -> String {
    const MAX_LISTED: usize = 10;

    let dns: Vec<String> = accounts
        .iter()
        .take(MAX_LISTED)
        .map(|account| account.dn.to_string())
        .collect();
    dns.join(" and ")
}
