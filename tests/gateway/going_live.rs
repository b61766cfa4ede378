//! `init --adopt-by` and the printed rights are all that a first sync on an old directory needs. It
//! duplicates nobody, renames nobody and takes nothing away.

use std::collections::HashSet;
use std::fs;

use serde_json::json;

use crate::harness::Reply;
use crate::old_directory::{
    Cycle, FoundBy, Hazard, Installation, OldDirectory, OldKind, Person, Roster, Service, Snapshot,
    State, replay_cycle, replay_push,
};

/// The attributes whose values give way to what the identity provider sends.
const UPDATED: [&str; 2] = ["title", "displayname"];

#[test]
fn entra_id_goes_live_on_an_old_openldap() {
    entra_id_goes_live(OldKind::OpenLdap);
}

#[test]
fn entra_id_goes_live_on_an_old_active_directory() {
    entra_id_goes_live(OldKind::ActiveDirectory);
}

#[test]
fn okta_goes_live_on_an_old_openldap() {
    okta_goes_live(OldKind::OpenLdap);
}

#[test]
fn okta_goes_live_on_an_old_active_directory() {
    okta_goes_live(OldKind::ActiveDirectory);
}

#[test]
fn without_adoption_init_says_whom_it_would_miss_or_duplicate() {
    let directory = OldDirectory::start(OldKind::OpenLdap);
    let installation = Installation::new(&directory);

    let report = installation.init(&[]).stderr;

    for expected in [
        "273 of the 273 people in scope do not sign in by their email address",
        "--adopt-by email",
        "will not see 39 of the people in scope",
        "will not see 3 of the groups in scope",
        "--user-base \"ou=Contractors,dc=example,dc=com\" (30)",
    ] {
        assert!(report.contains(expected), "no {expected:?} in {report}");
    }
    let read = |name| fs::read_to_string(installation.folder().join(name)).unwrap();
    assert!(!read("mapping.toml").contains("adopt_by"));
    assert!(!read("scim2ldap.toml").contains("[brake]"));
}

fn entra_id_goes_live(kind: OldKind) {
    let directory = OldDirectory::start(kind);
    let installation = install(&directory, &["email"]);
    let service = installation.serve();
    let mut roster = directory.roster();
    let before = directory.snapshot();

    let first = replay_cycle(&service, &roster);

    let after = directory.snapshot();
    // Active Directory links an account without an address by its implicit UPN.
    let is_unlinkable = |person: &Person| {
        kind == OldKind::OpenLdap && matches!(person.found_by, Some(FoundBy::Login | FoundBy::Name))
    };
    let is_refused = |person: &Person| is_unlinkable(person) || must_stay_as_it_is(person);
    assert_people_are_linked(&roster, &first, &after, is_refused);
    assert_groups_are_linked(&roster, &first, &after);
    assert_nobody_is_harmed(&directory, &roster, &before, &after);

    let audit_log = fs::read_to_string(installation.folder().join("audit.jsonl")).unwrap();
    assert_eq!(audit_log.lines().count(), first.writes);
    assert!(audit_log.contains(r#""before":["Trainee"]"#));

    // Entra ID tries again what was refused, and sends nothing else.
    let before_second = directory.snapshot();
    let second = replay_cycle(&service, &roster);
    let changes = directory.snapshot().changes_since(&before_second);
    assert_eq!(changes, Default::default());
    for (name, outcome) in &second.outcomes {
        assert_eq!(outcome.statuses.len(), outcome.errors.len(), "{name}");
    }
    summarize(&roster, &first, &second);

    // The administrator gives an account its address, as the refusal says.
    roster.people.retain(is_unlinkable);
    roster.people.truncate(1);
    roster.groups.clear();
    for person in &roster.people {
        give_address(&directory, person);
    }
    let third = replay_cycle(&service, &roster);
    assert_people_are_linked(&roster, &third, &after, |_| false);

    leavers_are_shut_out(&directory, &installation, &service, &first);
}

/// The same set-up and rights serve to the end of an account's life.
fn leavers_are_shut_out(
    directory: &OldDirectory,
    installation: &Installation<'_>,
    service: &Service<'_>,
    cycle: &Cycle,
) {
    let is_posix = directory.kind() == OldKind::OpenLdap;
    let roster = directory.roster();
    let is_ordinary = |person: &&Person| {
        person.state == Some(State::Active)
            && person.hazard.is_none()
            && person.found_by == Some(FoundBy::Mail)
    };
    let id = cycle.id_of(&roster.people.iter().find(is_ordinary).unwrap().user_name);
    let path = format!("/Users/{id}");
    let set_active = |is_active: bool| {
        let operation = json!({ "op": "replace", "path": "active", "value": is_active });
        service.patch(&path, &[operation]).expect(200);
    };

    let before = directory.snapshot();
    set_active(false);
    let expiry = is_posix.then_some("1");
    assert_eq!(directory.snapshot().entry(id).one("shadowExpire"), expiry);
    set_active(true);
    assert_eq!(
        directory.snapshot().changes_since(&before),
        Default::default()
    );

    if is_posix {
        installation.run(&["expire-disabled", "--apply"]).expect(0);
        let snapshot = directory.snapshot();
        let mut disabled = roster
            .people
            .iter()
            .filter(|person| person.state == Some(State::Disabled));
        let has_expired = |dn: &String| snapshot.at(dn).one("shadowExpire") == expiry;
        assert!(disabled.any(|person| person.dn.as_ref().is_some_and(has_expired)));
        let rest = installation.run(&["expire-disabled"]).expect(0);
        assert_eq!(rest.stdout, "0 to expire.\n");
    }

    Reply::from(service.request("DELETE", &path)).expect(204);
    installation
        .run(&["purge", "--older-than", "0s", "--apply"])
        .expect(0);
    let deleted = directory.snapshot().changes_since(&before).deleted;
    assert_eq!(deleted, [before.entry(id).dn.as_str()]);
}

fn okta_goes_live(kind: OldKind) {
    let directory = OldDirectory::start(kind);
    let installation = install(&directory, &["email", "user-name"]);
    let service = installation.serve();
    let mut roster = directory.roster();
    roster.groups.clear();
    // The first seventy people and the new hires have every trait but one among them.
    let new_hires = roster.people.iter().position(|person| person.dn.is_none());
    roster.people.drain(70..new_hires.unwrap());
    let before = directory.snapshot();

    let first = replay_push(&service, &roster);
    // The first PUT leaves name.formatted out, so a mark then says that cn is a placeholder.
    let second = replay_push(&service, &roster);
    let between = directory.snapshot();
    replay_push(&service, &roster);

    let after = directory.snapshot();
    assert_people_are_linked(&roster, &first, &after, must_stay_as_it_is);
    assert_people_are_linked(&roster, &second, &after, must_stay_as_it_is);
    assert_nobody_is_harmed(&directory, &roster, &before, &between);
    assert_eq!(after.changes_since(&between), Default::default());
}

/// Runs `init` with every branch, and grants the rights that `doctor` prints.
fn install<'a>(directory: &'a OldDirectory, rules: &[&str]) -> Installation<'a> {
    let kind = directory.kind();
    let mut flags = Vec::new();
    for (flag, values) in [
        ("--adopt-by", rules),
        ("--user-base", kind.user_bases()),
        ("--group-base", kind.group_bases()),
        ("--exclude", kind.excluded()),
    ] {
        for value in values {
            flags.extend([flag, *value]);
        }
    }

    let installation = Installation::new(directory);
    installation.init(&flags);
    directory.grant(&installation.printed_rights());
    installation.run(&["doctor", "--write"]).expect(0);
    installation
}

/// Whether the account is protected, or an administrator has closed it against the roster's word.
fn must_stay_as_it_is(person: &Person) -> bool {
    let is_closed = matches!(person.state, Some(State::Disabled | State::Expired));
    person.hazard == Some(Hazard::DomainAdmin) || (is_closed && person.enabled)
}

#[track_caller]
fn assert_people_are_linked(
    roster: &Roster,
    cycle: &Cycle,
    after: &Snapshot,
    is_refused: impl Fn(&Person) -> bool,
) {
    for person in &roster.people {
        let outcome = &cycle.outcomes[&person.user_name];
        if is_refused(person) {
            let (_, status) = outcome.statuses[0];
            assert!([403, 409].contains(&status), "{person:?}: {outcome:?}");
            continue;
        }

        assert!(outcome.errors.is_empty(), "{person:?}: {outcome:?}");
        let entry = after.entry(cycle.id_of(&person.user_name));
        match &person.dn {
            Some(dn) => assert_eq!(after.at(dn).id(), entry.id(), "{person:?}"),
            None => assert_eq!(entry.all("mail"), [&person.mail]),
        }
    }
}

#[track_caller]
fn assert_groups_are_linked(roster: &Roster, cycle: &Cycle, after: &Snapshot) {
    for group in &roster.groups {
        let outcome = &cycle.outcomes[&group.display_name];
        assert!(outcome.errors.is_empty(), "{group:?}: {outcome:?}");
        let entry = after.entry(cycle.id_of(&group.display_name));
        if let Some(dn) = &group.dn {
            assert_eq!(after.at(dn).id(), entry.id());
        }

        let listed = ["member", "uniqueMember", "memberUid"].map(|name| entry.all(name));
        let listed = listed.concat();
        for name in &group.members {
            let Some(id) = &cycle.outcomes[name].id else {
                continue;
            };
            let member = after.entry(id);
            let is_listed = listed
                .iter()
                .any(|key| key.eq_ignore_ascii_case(&member.dn) || member.one("uid") == Some(*key));
            assert!(is_listed, "{} lacks {}", entry.dn, member.dn);
        }
    }
}

#[track_caller]
fn assert_nobody_is_harmed(
    directory: &OldDirectory,
    roster: &Roster,
    before: &Snapshot,
    after: &Snapshot,
) {
    let changes = after.changes_since(before);
    assert_eq!(changes.deleted, [""; 0]);
    assert_eq!(changes.renamed, []);

    // Active Directory's mail holds one address, and proxyAddresses keeps the earlier one.
    let mut removed = changes.values_removed;
    removed.retain(|old| {
        let proxies = after.at(&old.dn).all("proxyAddresses");
        let is_proxy = proxies.iter().any(|proxy| proxy.ends_with(&old.value));
        let attribute = old.attribute.to_lowercase();
        !(UPDATED.contains(&attribute.as_str()) || (attribute == "mail" && is_proxy))
    });
    // The gateway's own counters move on with each number that they hand out.
    removed.retain(|old| !old.dn.starts_with("cn=scim2ldap-next-"));
    assert_eq!(removed, []);

    let sign_in_attributes = ["uid", "userPrincipalName", "userPassword", "uidNumber"];
    for added in &changes.values_added {
        let attribute = added.attribute.as_str();
        assert!(!sign_in_attributes.contains(&attribute), "{added:?}");
    }

    let new_logins: Vec<&str> = changes
        .added
        .iter()
        .map(|dn| after.at(dn))
        .filter(|entry| entry.one("sn").is_some())
        .filter_map(|entry| entry.one("sAMAccountName").or(entry.one("uid")))
        .collect();
    let new_hires = roster.people.iter().filter(|person| person.dn.is_none());
    assert_eq!(new_logins.len(), new_hires.count(), "{:#?}", changes.added);
    assert_logins_are_fresh(&new_logins, before, directory.kind());

    let mut tried = HashSet::new();
    for person in &roster.people {
        let (Some(dn), Some(state)) = (&person.dn, person.state) else {
            continue;
        };
        // A bind is slow, so one person of each sort is tried.
        if state != State::Expired && tried.insert(format!("{state:?} {:?}", person.found_by)) {
            let can_bind = directory.can_bind(dn, directory.password());
            assert_eq!(can_bind, state == State::Active, "{person:?}");
        }
    }
}

/// A new login is nobody else's, and no group listed it before.
#[track_caller]
fn assert_logins_are_fresh(logins: &[&str], before: &Snapshot, kind: OldKind) {
    for entry in before.entries() {
        let known = ["uid", "sAMAccountName", "memberUid"].map(|name| entry.all(name));
        for name in known.concat() {
            assert!(!logins.contains(&name), "{} had {name}", entry.dn);
        }
    }
    if kind == OldKind::OpenLdap {
        assert!(!logins.contains(&"root"), "{logins:?}");
    }
}

fn give_address(directory: &OldDirectory, person: &Person) {
    let changes = vec![
        ldap3::Mod::Add("objectClass", ["extensibleObject"].into()),
        ldap3::Mod::Add("mail", [person.mail.as_str()].into()),
    ];
    let result = directory
        .admin()
        .modify(person.dn.as_ref().unwrap(), changes);
    result.unwrap().success().unwrap();
}

/// Prints the figures of docs/going-live.md, which `--nocapture` shows.
fn summarize(roster: &Roster, first: &Cycle, second: &Cycle) {
    for (name, cycle) in [("first", first), ("second", second)] {
        let mut counts = std::collections::BTreeMap::new();
        for person in &roster.people {
            let account = if person.dn.is_some() { "old" } else { "new" };
            let first_write = cycle.outcomes[&person.user_name].statuses.first();
            *counts.entry((account, first_write)).or_insert(0) += 1;
        }
        println!("{name} cycle: {} writes; people: {counts:?}", cycle.writes);
    }
}
