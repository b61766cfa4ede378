use serde_json::{Value, json};

use super::*;
use crate::scim::normalize::Skipped;
use crate::scim::standard;

fn patched(type_name: &str, resource: Value, operation: Value) -> Value {
    let resource_type = standard::fully_mapped(type_name);
    let body = json!({ "Operations": [operation] });
    let operations = parse(&resource_type, &body, &mut Skipped::default()).unwrap();

    let mut resource = resource.as_object().unwrap().clone();
    apply_all(&operations, &mut resource).unwrap();
    resource.into()
}

#[test]
fn only_a_remove_without_a_value_empties_a_group() {
    let group = json!({ "members": [{ "value": "a" }, { "value": "b" }] });
    for (operation, expected) in [
        (
            json!({ "op": "Remove", "path": "members", "value": [{ "$ref": null, "value": "A" }] }),
            json!({ "members": [{ "value": "b" }] }),
        ),
        (
            json!({ "op": "remove", "path": "members", "value": [] }),
            group.clone(),
        ),
        (
            json!({ "op": "add", "path": "members", "value": [] }),
            group.clone(),
        ),
        (
            json!({ "op": "replace", "value": { "members": null } }),
            group.clone(),
        ),
        (json!({ "op": "remove", "path": "members" }), json!({})),
    ] {
        assert_eq!(
            patched("Group", group.clone(), operation.clone()),
            expected,
            "{operation}"
        );
    }
}

#[test]
fn a_new_primary_element_takes_that_from_the_old_one() {
    let user = json!({ "emails": [{ "value": "a", "primary": true }] });
    let added = patched(
        "User",
        user,
        json!({ "op": "add", "path": "emails", "value": { "value": "b", "primary": true } }),
    );
    assert_eq!(
        added,
        json!({ "emails": [{ "value": "a", "primary": false }, { "value": "b", "primary": true }] })
    );
}

#[test]
fn the_last_word_on_active_decides_whether_a_body_disables() {
    let set = |value: Value| json!({ "op": "Replace", "path": "Active", "value": value });
    for (body, expected) in [
        (
            json!({ "Operations": [set(json!("False")), "nonsense"] }),
            true,
        ),
        (
            json!({ "Operations": [set(json!(false)), set(json!(true))] }),
            false,
        ),
        (
            json!({ "Operations": [{ "op": "add", "value": { "active": false, "titel": 1 } }] }),
            true,
        ),
        (json!({ "active": false }), true),
        (json!({ "title": "active" }), false),
    ] {
        assert_eq!(
            asks_to_disable(&standard::fully_mapped("User"), &body),
            expected,
            "{body}"
        );
    }
}

#[test]
fn a_remove_that_names_a_value_leaves_any_other() {
    let user = json!({
        "title": "Analyst",
        "name": { "givenName": "Ada", "familyName": "King" },
        "addresses": [{ "type": "work", "locality": "London", "primary": true }],
        standard::ENTERPRISE_USER: { "department": "Notes", "manager": { "value": "boss" } },
    });
    for (path, other, own) in [
        ("title", json!("Countess"), json!("analyst")),
        ("name.givenName", json!("Bob"), json!("Ada")),
        (
            "name",
            json!({ "givenName": "Bob" }),
            json!({ "givenName": "Ada" }),
        ),
        (
            "manager",
            json!("other"),
            json!([{ "$ref": null, "value": "boss" }]),
        ),
        ("manager.value", json!("other"), json!("boss")),
        (
            "addresses",
            json!([{ "locality": "Paris" }]),
            json!([{ "locality": "London" }]),
        ),
        ("addresses.locality", json!("Paris"), json!("London")),
    ] {
        let remove = |value| {
            let operation = json!({ "op": "remove", "path": path, "value": value });
            patched("User", user.clone(), operation)
        };
        assert_eq!(remove(other), user, "{path}");

        let after = remove(own);
        assert_ne!(after, user, "{path}");
        assert_eq!(after["name"]["familyName"], "King", "{path}");
        assert_eq!(
            after[standard::ENTERPRISE_USER]["department"],
            "Notes",
            "{path}"
        );
    }
}

#[test]
fn a_value_that_an_element_of_that_type_already_has_overwrites_no_other() {
    let user =
        json!({ "emails": [{ "type": "work", "value": "a" }, { "type": "work", "value": "b" }] });
    let operation = json!({ "op": "add", "path": "emails[type eq \"work\"].value", "value": "b" });
    assert_eq!(patched("User", user.clone(), operation), user);
}
