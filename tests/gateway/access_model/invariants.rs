//! What must hold after every step.

use std::collections::{BTreeSet, HashMap};

use super::world::{Person, State, World, logins};

/// Compares what clients read and what the directory holds with the model.
pub fn check(world: &World) {
    check_states(world);
    check_memberships(world);
    check_logins(world);
}

pub fn check_bind(world: &World, person: &Person) {
    let can_bind = world.entry(&person.id).is_some()
        && world.site.directory.can_bind(&person.id, &person.password);
    assert_eq!(
        can_bind,
        person.state == State::Active,
        "the bind of {person:?}"
    );
}

fn check_states(world: &World) {
    let list = world.site.get("/Users?attributes=active").expect(200);
    let users = list["Resources"].as_array().cloned().unwrap_or_default();

    for person in &world.people {
        let shown = match users.iter().find(|user| user["id"] == person.id) {
            None => State::Deleted,
            Some(user) if user["active"] == true => State::Active,
            Some(_) => State::Disabled,
        };
        assert_eq!(shown, person.state, "the state of {person:?}");
    }

    let visible = world
        .people
        .iter()
        .filter(|person| person.state != State::Deleted);
    assert_eq!(
        users.len(),
        visible.count(),
        "a refused request made a user: {list}"
    );
}

fn check_memberships(world: &World) {
    for person in &world.people {
        let Some(entry) = world.entry(&person.id) else {
            continue;
        };

        let mut stored = BTreeSet::new();
        for (position, group) in world.groups.iter().enumerate() {
            if world.entry(&group.id).unwrap().lists(entry) {
                stored.insert(position);
            }
        }
        assert_eq!(
            stored, person.groups,
            "the groups of {person:?} at {}",
            entry.dn
        );
    }
}

fn check_logins(world: &World) {
    let mut holders = HashMap::new();
    for entry in &world.entries {
        for login in logins(entry) {
            let earlier = holders.insert(login.clone(), &entry.dn);
            assert_eq!(earlier, None, "{} also signs in as {login}", entry.dn);
        }
    }
}
