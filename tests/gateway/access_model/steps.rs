//! The requests of a run. Each checks its reply, and changes the model if it succeeded.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::world::{Group, Person, State, World, logins};
use crate::harness::Reply;

const ROLE_GROUP: usize = 0;

/// Sends one random request, and returns the position of the person that it was for.
pub fn take_one(world: &mut World) -> Option<usize> {
    let person = world.random.usize(..world.people.len());
    let name = World::NAMES[world.random.usize(..World::NAMES.len())];

    match world.random.u8(..20) {
        0..3 => return create(world, name, None),
        3..6 => return create_under_deleted_name(world, name),
        6..10 => rename(world, person, name),
        10..13 => change_members(world, person),
        13 => set_role(world, person),
        14..17 if world.setup.can_disable() => set_active(world, person),
        14..19 => delete(world, person),
        _ => {
            add_or_rename_group(world);
            return None;
        }
    }
    Some(person)
}

/// Someone returns, or a newcomer asks for the name of someone who has left.
fn create_under_deleted_name(world: &mut World, other_name: &str) -> Option<usize> {
    let deleted: Vec<&Person> = world
        .people
        .iter()
        .filter(|person| person.state == State::Deleted)
        .collect();
    let Some(leaver) = world.random.choice(deleted) else {
        return create(world, other_name, None);
    };

    let name = leaver.name.clone();
    let is_same_person = world.random.u8(..4) > 0;
    let external_id = if is_same_person {
        leaver.external_id.clone()
    } else {
        None
    };
    create(world, &name, external_id)
}

fn create(world: &mut World, name: &str, known_external_id: Option<String>) -> Option<usize> {
    let step = world.steps.len();
    let mut external_id = known_external_id;
    if external_id.is_none() && world.random.bool() {
        external_id = Some(format!("x{step}"));
    }
    let is_active = !world.setup.can_disable() || world.random.u8(..4) > 0;
    let is_admin = world.random.u8(..4) == 0;
    let password = format!("Step-{step}-Passw0rd");
    let is_own_retired = |person: &Person| {
        person.state == State::Deleted
            && person.name == name
            && world.entry(&person.id).is_some()
            && external_id.is_some()
            && person.external_id == external_id
    };
    let must_succeed = is_free(world, name) || world.people.iter().any(is_own_retired);

    let body = json!({
        "userName": world.site.directory.user_name(name),
        "externalId": external_id,
        "active": is_active,
        "password": password,
        "roles": roles(is_admin),
    });
    let reply = world.site.post("/Users", body);
    note(
        world,
        &format!("create {name}, externalId {external_id:?}, active {is_active}, admin {is_admin}"),
        &reply,
    );
    if reply.status == 409 && !must_succeed {
        return None;
    }

    let mut person = Person {
        id: reply.id(201),
        name: name.to_owned(),
        external_id,
        password,
        state: state_of(is_active),
        groups: BTreeSet::new(),
    };
    set_membership(&mut person, ROLE_GROUP, is_admin);
    let Some(position) = world.people.iter().position(|known| known.id == person.id) else {
        world.people.push(person);
        return Some(world.people.len() - 1);
    };

    // Only an externalId shows that the groups which a retirement leaves are this person's own.
    let leaver = &world.people[position];
    assert_eq!(leaver.state, State::Deleted, "a POST took over {leaver:?}");
    if leaver.external_id.is_some() {
        assert_eq!(
            leaver.external_id, person.external_id,
            "a POST took over {leaver:?}"
        );
        person.groups.extend(&leaver.groups);
    }
    world.people[position] = person;
    Some(position)
}

fn rename(world: &mut World, person: usize, name: &str) {
    let must_succeed = is_free(world, name);
    let user_name = world.site.directory.user_name(name);
    let id = &world.people[person].id;
    let reply = if world.random.bool() {
        world.site.set(id, "userName", user_name)
    } else {
        let body = json!({ "userName": user_name, "externalId": world.people[person].external_id });
        world.site.put(&format!("/Users/{id}"), body)
    };

    note(
        world,
        &format!("rename {} to {name}", world.people[person].name),
        &reply,
    );
    if (reply.status != 409 || must_succeed) && is_done(world, person, &reply, 200) {
        world.people[person].name = name.to_owned();
    }
}

fn change_members(world: &mut World, person: usize) {
    let served: Vec<usize> = (0..world.groups.len())
        .filter(|group| world.groups[*group].is_served)
        .collect();
    let group = world.random.choice(served).unwrap();
    let op = world
        .random
        .choice(["add", "add", "add", "remove", "remove", "replace"])
        .unwrap();

    let reply = world
        .site
        .change_members(&world.groups[group].id, op, &[&world.people[person].id]);
    note(
        world,
        &format!("{op} {} in group {group}", world.people[person].name),
        &reply,
    );
    // A list of nothing but unknown ids must not empty the group.
    if op == "replace" && reply.status == 400 {
        assert!(
            world
                .site
                .directory
                .find(&world.people[person].id)
                .is_none()
        );
        return;
    }
    reply.expect(204);

    if op == "replace" {
        for other in &mut world.people {
            other.groups.remove(&group);
        }
    }
    let person = &mut world.people[person];
    let is_member = op != "remove" && person.state != State::Deleted;
    set_membership(person, group, is_member);
}

fn set_role(world: &mut World, person: usize) {
    let is_admin = !world.people[person].groups.contains(&ROLE_GROUP);
    let reply = world
        .site
        .set(&world.people[person].id, "roles", roles(is_admin));

    note(
        world,
        &format!("set admin {is_admin} for {}", world.people[person].name),
        &reply,
    );
    if is_done(world, person, &reply, 200) {
        set_membership(&mut world.people[person], ROLE_GROUP, is_admin);
    }
}

fn set_active(world: &mut World, person: usize) {
    let is_active = world.people[person].state != State::Active;
    let password = format!("Step-{}-Passw0rd", world.steps.len());
    let has_password = world.random.bool();
    let mut changes = json!({ "active": is_active });
    if has_password {
        changes["password"] = json!(password);
    }

    let path = format!("/Users/{}", world.people[person].id);
    let reply = world
        .site
        .patch(&path, json!([{ "op": "replace", "value": changes }]));
    note(
        world,
        &format!("set {changes} for {}", world.people[person].name),
        &reply,
    );
    if is_done(world, person, &reply, 200) {
        world.people[person].state = state_of(is_active);
        if has_password {
            world.people[person].password = password;
        }
    }
}

fn delete(world: &mut World, person: usize) {
    let reply = world
        .site
        .delete(&format!("/Users/{}", world.people[person].id));

    note(
        world,
        &format!("delete {}", world.people[person].name),
        &reply,
    );
    if is_done(world, person, &reply, 204) {
        let person = &mut world.people[person];
        person.state = State::Deleted;
        person
            .groups
            .retain(|group| !world.groups[*group].is_in_base);
    }
}

fn add_or_rename_group(world: &mut World) {
    let body =
        json!({ "displayName": world.site.directory.name(&format!("g{}", world.steps.len())) });
    let newest = world
        .groups
        .iter()
        .rposition(|group| group.is_served)
        .unwrap();

    if world.random.bool() {
        let reply = world
            .site
            .put(&format!("/Groups/{}", world.groups[newest].id), body);
        note(world, &format!("rename group {newest}"), &reply);
        reply.expect(200);
    } else {
        let reply = world.site.post("/Groups", body);
        note(
            world,
            &format!("create group {}", world.groups.len()),
            &reply,
        );
        world.groups.push(Group {
            id: reply.id(201),
            is_served: true,
            is_in_base: true,
        });
    }
}

/// Whether no entry has the name and no group lists it, so that a refusal would have no reason.
fn is_free(world: &World, name: &str) -> bool {
    let login = world.site.directory.user_name(name);
    !world.entries.iter().any(|entry| {
        let mut keys = ["member", "uniqueMember", "memberUid"]
            .into_iter()
            .flat_map(|attribute| entry.all(attribute));
        logins(entry).contains(&login)
            || keys.any(|key| key == login || key.starts_with(&format!("uid={login},")))
    })
}

/// Asserts that a request for a deleted person finds nobody, and that any other succeeds.
#[track_caller]
fn is_done(world: &World, person: usize, reply: &Reply, success: u16) -> bool {
    let is_visible = world.people[person].state != State::Deleted;
    reply.expect(if is_visible { success } else { 404 });
    is_visible
}

fn note(world: &mut World, request: &str, reply: &Reply) {
    world.steps.push(format!("{request}: {}", reply.status));
}

fn set_membership(person: &mut Person, group: usize, is_member: bool) {
    if is_member {
        person.groups.insert(group);
    } else {
        person.groups.remove(&group);
    }
}

fn state_of(is_active: bool) -> State {
    if is_active {
        State::Active
    } else {
        State::Disabled
    }
}

fn roles(is_admin: bool) -> Value {
    if is_admin {
        json!([{ "value": "admin" }])
    } else {
        json!([])
    }
}
