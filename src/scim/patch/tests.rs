use serde_json::{Value, json};

use super::*;
use crate::scim::normalize::Skipped;
use crate::scim::standard;

fn patched(type_name: &str, resource: Value, operation: Value) -> Value {
    let resource_type = standard::fully_mapped(type_name);
    let body = json!({ "Operations": [operation] });
    let operations = read(&resource_type, &body, &mut Skipped::default()).unwrap();

    let mut resource = resource.as_object().unwrap().clone();
    for operation in operations {
        operation.apply(&mut resource).unwrap();
    }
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
