//! Random PATCHes in every form of path and value, compared with a set that is added to and
//! removed from.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::{Value, json};

use super::{Action, apply_all, asks_to_disable, parse};
use crate::scim::normalize::{self, Skipped};
use crate::scim::{Error, Resource, ResourceType, elements, standard};

const SEEDS: u64 = 1000;
const VALUES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];
const LISTS: [(&str, &str); 3] = [("Group", "members"), ("User", "emails"), ("User", "roles")];

fn pick<T: Clone>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())].clone()
}

fn some_values(random: &mut Rng) -> Vec<&'static str> {
    (0..random.usize(1..4))
        .map(|_| pick(random, &VALUES))
        .collect()
}

fn as_elements(values: &[impl AsRef<str>]) -> Value {
    values
        .iter()
        .map(|value| json!({ "value": value.as_ref() }))
        .collect()
}

fn stored(resource: &Resource, list: &str) -> BTreeSet<String> {
    let value_of = |element: &Value| Some(element.get("value")?.as_str()?.to_lowercase());
    elements(resource.get(list))
        .iter()
        .filter_map(value_of)
        .collect()
}

fn patched(resource_type: &ResourceType, before: &Value, body: &Value) -> Result<Resource, Error> {
    let mut resource = before.as_object().unwrap().clone();
    apply_all(
        &parse(resource_type, body, &mut Skipped::default())?,
        &mut resource,
    )?;
    Ok(resource)
}

/// One of the ways to write an add or a remove of exactly these values.
fn operation_on(random: &mut Rng, op: &str, list: &str, values: &[&str]) -> Value {
    let spell = |value: &&str| match random.u8(..3) {
        0 => value.to_uppercase(),
        1 if list == "roles" => json!({ "id": "1", "value": value }).to_string(),
        _ => (*value).to_owned(),
    };
    let values: Vec<String> = values.iter().map(spell).collect();
    let terms: Vec<String> = values
        .iter()
        .map(|value| format!("value eq {}", json!(value)))
        .collect();
    let filtered = format!("{list}[{}]", terms.join(" or "));
    let sub = format!("{list}.value");
    let wrapped: Value = values
        .iter()
        .map(|value| json!({ "$ref": null, "Value": value }))
        .collect();

    let mut forms = vec![
        json!({ "path": list, "value": as_elements(&values) }),
        json!({ "path": list.to_uppercase(), "value": wrapped }),
        json!({ "path": format!("urn:scim:schemas:core:1.0:{list}"), "value": wrapped }),
        json!({ "path": list, "value": { list: as_elements(&values) } }),
        json!({ "path": sub, "value": values }),
        json!({ "path": sub, "value": wrapped }),
        json!({ "path": filtered }),
        json!({ "path": filtered, "value": null }),
    ];
    if let [value] = values.as_slice() {
        forms.extend([
            json!({ "path": list, "value": { "value": value } }),
            json!({ "path": sub, "value": value }),
            json!({ "path": filtered, "value": { "value": value } }),
            json!({ "path": format!("{filtered}.value"), "value": value }),
            json!({ "path": format!("{list}[value pr]"), "value": { "value": value } }),
            json!({ "path": format!("{list}[value pr].value"), "value": value }),
        ]);
    }
    if list == "members" {
        forms.push(json!({ "path": list, "value": values }));
    }
    if op == "add" {
        forms.push(json!({ "value": { list: as_elements(&values) } }));
        forms.push(json!({ "value": { sub: values } }));
    }

    let mut operation = pick(random, &forms);
    operation["op"] = op.into();
    operation
}

#[test]
fn adds_and_removes_of_given_values_do_what_a_set_does() {
    for seed in 0..SEEDS {
        let random = &mut Rng::with_seed(seed);
        let (type_name, list) = pick(random, &LISTS);
        let resource_type = standard::fully_mapped(type_name);
        let initial = some_values(random);
        let before = json!({ list: as_elements(&initial) });

        let mut model: BTreeSet<String> = initial.into_iter().map(str::to_owned).collect();
        let mut operations = Vec::new();
        for _ in 0..random.usize(1..6) {
            let op = pick(random, &["add", "remove"]);
            let values = some_values(random);
            operations.push(operation_on(random, op, list, &values));
            for value in values {
                if op == "add" {
                    model.insert(value.to_owned());
                } else {
                    model.remove(value);
                }
            }
        }

        let body = json!({ "Operations": operations });
        let after = patched(&resource_type, &before, &body).map(|after| stored(&after, list));
        assert_eq!(after, Ok(model), "seed {seed}: {before} {body}");
    }
}

#[test]
fn no_path_and_no_value_makes_an_add_or_a_remove_lose_another_value() {
    let filters = [
        "",
        "[value eq \"a\"]",
        "[value pr]",
        "[value ne \"a\"]",
        "[not (type pr)]",
    ];
    let subs = ["", ".value", ".type", ".primary", ".display", ".$ref"];
    let naming_a = [
        json!("a"),
        json!(["a"]),
        json!({ "value": "a" }),
        json!([{ "$ref": null, "value": "a" }]),
        json!({ "display": "a" }),
        json!([["a"]]),
        json!(7),
        json!(true),
    ];
    let empty = [
        json!(null),
        json!(""),
        json!([]),
        json!({}),
        json!([null]),
        json!([{}]),
    ];

    let additions = naming_a.iter().chain(&empty).map(|value| ("add", value));
    let removals = naming_a.iter().map(|value| ("remove", value));
    let changes: Vec<(&str, &Value)> = additions.chain(removals).collect();
    for (type_name, list) in LISTS {
        let resource_type = standard::fully_mapped(type_name);
        let before = json!({ list: as_elements(&["b", "a", "c"]) });
        let paths = filters
            .iter()
            .flat_map(|filter| subs.map(|sub| format!("{list}{filter}{sub}")));
        for path in paths {
            for (op, value) in &changes {
                let body = json!({ "Operations": [{ "op": op, "path": path, "value": value }] });
                let Ok(after) = patched(&resource_type, &before, &body) else {
                    continue;
                };
                let after = stored(&after, list);
                assert!(after.contains("b") && after.contains("c"), "{body}");
                assert!(*op == "remove" || after.contains("a"), "{body}");
            }
        }
    }
}

#[test]
fn changes_of_given_members_need_no_list() {
    let group = standard::fully_mapped("Group");
    for seed in 0..SEEDS {
        let random = &mut Rng::with_seed(seed);
        let op = pick(random, &["add", "remove"]);
        let values = some_values(random);
        let body = json!({ "Operations": [operation_on(random, op, "members", &values)] });
        if op == "remove" && body.to_string().contains("[value pr]") {
            continue;
        }

        let operations = parse(&group, &body, &mut Skipped::default()).unwrap();
        let [operation] = operations.as_slice() else {
            panic!("{body}");
        };
        assert!(
            operation.filter.is_none() && operation.path.sub.is_none(),
            "{body}"
        );
        assert!(
            matches!(operation.action, Action::Add(_) | Action::RemoveListed(_)),
            "{body}"
        );
    }
}

/// A path or key, and a value that sets `active` there.
fn word_on_active(random: &mut Rng, is_active: bool) -> (String, Value) {
    let urns = [
        "urn:ietf:params:scim:schemas:core:2.0:User",
        "urn:ietf:params:scim:schemas:core:2.0",
        "urn:ietf:params:scim:schemas:core:2.0:Group",
        "urn:scim:schemas:core:2.0:User",
        "URN:SCIM:schemas:core:1.0",
        "urn:example:unknown:2.0:User",
        standard::ENTERPRISE_USER,
        "User",
    ];
    let text = if is_active { "True" } else { "False" };
    let values = [
        json!(is_active),
        json!(text),
        json!([text]),
        json!([{ "$ref": null, "value": text }]),
    ];
    let value = pick(random, &values);
    let urn = pick(random, &urns);
    match random.u8(..5) {
        0 => ("active".to_owned(), value),
        1 => (" Active".to_owned(), value),
        2 => (format!("{urn}:active"), value),
        3 => (format!("{urn}.ACTIVE"), value),
        _ => (urn.to_owned(), json!({ "active": value })),
    }
}

#[test]
fn a_disable_is_announced_and_applied_or_else_refused() {
    let user = standard::fully_mapped("User");
    for seed in 0..SEEDS {
        let random = &mut Rng::with_seed(seed);
        let mut operations = Vec::new();
        let mut resource = Resource::new();
        let mut ends_with_disable = false;
        for _ in 0..random.usize(1..4) {
            ends_with_disable = random.bool();
            let (key, value) = word_on_active(random, !ends_with_disable);
            let op = pick(random, &["add", "Replace"]);
            let forms = [
                json!({ "op": op, "path": key, "value": value }),
                json!({ "op": op, "value": { &key: value } }),
            ];
            operations.push(pick(random, &forms));
            resource.shift_remove(&key);
            resource.insert(key, value);
        }

        let patch = json!({ "Operations": operations });
        let put = Value::from(resource);
        for (body, outcome) in [
            (&patch, patched(&user, &json!({}), &patch)),
            (&put, patched(&user, &json!({}), &put)),
            (
                &put,
                normalize::resource(&user, &put, &mut Skipped::default()),
            ),
        ] {
            let Ok(after) = outcome else {
                continue;
            };
            let is_disabled = after.get("active") == Some(&json!(false));
            assert_eq!(
                asks_to_disable(&user, body),
                is_disabled,
                "seed {seed}: {body}"
            );
            assert!(is_disabled || !ends_with_disable, "seed {seed}: {body}");
        }
    }
}
