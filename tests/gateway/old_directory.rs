//! Two directories that have been in use for ten years, and the verbs for going live on them.
//!
//! tests/lab/old describes their entries. Each test starts a server of its own, because it grants
//! rights and changes people that every other test would see.

mod entra;
mod installation;
mod okta;
mod roster;
mod server;
mod snapshot;

use serde_json::json;

pub use entra::{Cycle, replay_cycle};
pub use installation::{Installation, Service};
pub use okta::replay_push;
pub use roster::{FoundBy, Hazard, Person, Roster, State};
pub use server::{OldDirectory, OldKind};
pub use snapshot::Snapshot;

use crate::harness::PASSWORD;

#[test]
fn the_printed_rights_are_enough_on_an_old_openldap() {
    the_printed_rights_are_enough(OldKind::OpenLdap);
}

#[test]
fn the_printed_rights_are_enough_on_an_old_active_directory() {
    the_printed_rights_are_enough(OldKind::ActiveDirectory);
}

fn the_printed_rights_are_enough(kind: OldKind) {
    let directory = OldDirectory::start(kind);
    let before = directory.snapshot();
    assert_roster_is_true(&directory, &before);

    let user_base = kind.user_bases()[0];
    let group_base = kind.group_bases()[0];
    let installation = Installation::new(&directory);
    installation.init(&["--user-base", user_base, "--group-base", group_base]);
    installation.run(&["doctor", "--write"]).expect(1);
    directory.grant(&installation.printed_rights());
    installation.run(&["doctor", "--write"]).expect(0);

    let service = installation.serve();
    let mut roster = directory.roster();
    roster.people.retain(is_ordinary_new_hire);
    roster.groups.retain(|group| group.dn.is_none());
    let first = replay_cycle(&service, &roster);
    assert_eq!(first.failures(), []);

    let after = directory.snapshot();
    let hire = after.entry(first.id_of(&roster.people[0].user_name));
    let group = after.entry(first.id_of(&roster.groups[0].display_name));
    assert_eq!(hire.all("mail"), [&roster.people[0].mail]);
    assert_eq!(group.all("member").len() + group.all("memberUid").len(), 1);

    let changes = after.changes_since(&before);
    assert!(changes.added.contains(&hire.dn), "{changes:#?}");
    assert!(changes.deleted.is_empty(), "{changes:#?}");
    assert!(changes.renamed.is_empty(), "{changes:#?}");
    assert_eq!(changes.values_added, []);
    assert_eq!(changes.values_removed, []);
    assert_eq!(replay_cycle(&service, &roster).writes, 0);

    set_password(&service, hire.id());
    assert!(directory.can_bind(&hire.dn, PASSWORD));
    roster.people[0].enabled = false;
    let offboarding = replay_cycle(&service, &roster);
    assert_eq!(offboarding.writes, 1);
    assert!(!directory.can_bind(&hire.dn, PASSWORD));
}

/// Checks what the roster says of each account against the directory.
fn assert_roster_is_true(directory: &OldDirectory, snapshot: &Snapshot) {
    let Roster { people, groups } = directory.roster();
    for person in &people {
        let Some(dn) = &person.dn else { continue };
        let entry = snapshot.at(dn);
        let login = entry.one("sAMAccountName").or(entry.one("uid"));
        assert_eq!(login, person.login.as_deref());

        let has_mail = !entry.all("mail").is_empty();
        let is_found_by_address = matches!(
            person.found_by,
            Some(FoundBy::Upn | FoundBy::Mail | FoundBy::Alias)
        );
        assert_eq!(has_mail, is_found_by_address, "{dn}");

        let is_admin = entry.all("memberOf").concat().contains("Domain Admins");
        assert_eq!(is_admin, person.hazard == Some(Hazard::DomainAdmin), "{dn}");
    }

    for state in [State::Active, State::Disabled, State::Locked] {
        let Some(person) = people.iter().find(|person| person.state == Some(state)) else {
            continue;
        };
        let can_bind = directory.can_bind(person.dn.as_ref().unwrap(), directory.password());
        assert_eq!(can_bind, state == State::Active, "{person:?}");
    }

    let kind = directory.kind();
    let group_dns = groups.iter().filter_map(|group| group.dn.as_deref());
    for dn in group_dns.chain(kind.excluded().iter().copied()) {
        assert_eq!(snapshot.at(dn).dn, dn);
    }
}

fn is_ordinary_new_hire(person: &Person) -> bool {
    person.dn.is_none() && person.hazard.is_none()
}

/// Entra ID sends no passwords, and only a bind shows that a disable works.
fn set_password(service: &Service<'_>, id: &str) {
    let operation = json!({ "op": "replace", "path": "password", "value": PASSWORD });
    service
        .patch(&format!("/Users/{id}"), &[operation])
        .expect(200);
}
