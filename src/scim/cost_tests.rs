//! Reading and applying a request allocates memory in proportion to its size, whatever its shape.
//! Each step that visits a list allocates, so the bytes also stand for the work.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::filter::{Expression, Unbound};
use super::normalize::{self, Skipped};
use super::{Error, Json, Object, Projection, Query, Resource, ScimType, bulk, patch, standard};

/// Checks that four times the input allocates about four times the bytes, and not sixteen.
#[track_caller]
fn assert_linear<T>(name: &str, input: impl Fn(usize) -> T, work: impl Fn(&T)) {
    let [small, large] = [250, 1000].map(|count| {
        let input = input(count);
        allocation_counter::measure(|| work(&input)).bytes_total
    });
    assert!(large <= small * 5, "{name}: {small} bytes, then {large}");
}

fn apply(type_name: &str, operations: &[Value]) -> Result<Resource, Error> {
    let resource_type = standard::fully_mapped(type_name);
    let body = json!({ "Operations": operations });
    let operations = patch::parse(&resource_type, &body, &mut Skipped::default())?;
    let mut resource = Resource::new();
    patch::apply_all(&operations, &mut resource)?;
    Ok(resource)
}

fn operation(op: &str, path: &str, value: impl Into<Value>) -> Value {
    json!({ "op": op, "path": path, "value": value.into() })
}

fn numbered(count: usize) -> Value {
    (0..count)
        .map(|number| json!({ "value": format!("v{number}") }))
        .collect()
}

fn addresses(count: usize) -> Value {
    (0..count)
        .map(|number| json!({ "region": format!("r{number}") }))
        .collect()
}

#[test]
fn operations_on_given_values_do_not_pay_for_the_list() {
    let shapes = [
        r#"{"op":"add","path":"LIST","value":[{"value":"VALUE"}]}"#,
        r#"{"op":"add","path":"LIST","value":[{"value":"VALUE","primary":true}]}"#,
        r#"{"op":"add","path":"LIST.value","value":"VALUE"}"#,
        r#"{"op":"add","path":"LIST[value eq \"VALUE\"]","value":{"value":"VALUE"}}"#,
        r#"{"op":"remove","path":"LIST","value":[{"value":"VALUE"}]}"#,
        r#"{"op":"remove","path":"LIST.value","value":"VALUE"}"#,
        r#"{"op":"remove","path":"LIST[value eq \"VALUE\"]"}"#,
        r#"{"op":"remove","path":"LIST[value eq \"VALUE\" and not (type pr)]"}"#,
        r#"{"op":"replace","path":"LIST[value eq \"VALUE\"].value","value":"new-VALUE"}"#,
    ];
    for (type_name, list) in [("Group", "members"), ("User", "emails")] {
        for shape in shapes.map(|shape| shape.replace("LIST", list)) {
            let operations = |count| {
                let mut operations = vec![operation("replace", list, numbered(count))];
                for number in 0..count {
                    let text = shape.replace("VALUE", &format!("v{number}"));
                    operations.push(serde_json::from_str(&text).unwrap());
                }
                operations
            };
            assert_linear(&shape, operations, |operations| {
                apply(type_name, operations).unwrap();
            });
        }
    }
}

#[test]
fn one_operation_with_many_values_is_linear() {
    let operations = |count| {
        let terms: Vec<String> = (0..count)
            .map(|number| format!("value eq v{number}"))
            .collect();
        [
            operation("add", "emails", numbered(count)),
            operation("remove", "emails", numbered(count)),
            operation("add", "emails", numbered(count)),
            json!({ "op": "remove", "path": format!("emails[{}]", terms.join(" or ")) }),
        ]
    };
    assert_linear("emails", operations, |operations| {
        assert_eq!(apply("User", operations), Ok(Resource::new()));
    });
}

#[test]
fn a_patch_that_would_cost_more_is_refused_early() {
    // Carried out, these would allocate gigabytes or visit millions of elements.
    const MAX_ALLOCATED: u64 = 128 << 20;
    const MAX_AT_ONCE: u64 = 32 << 20;

    let after_addresses = |then: Value, times: usize| {
        let mut operations = vec![operation("replace", "addresses", addresses(1000))];
        operations.extend(vec![then; times]);
        operations
    };
    let many_terms = format!("addresses[{}]", vec!["region co x"; 2000].join(" or "));
    let one_by_one =
        (0..10_000).map(|number| operation("add", "emails.value", format!("v{number}")));
    for (operations, cause) in [
        (
            after_addresses(
                operation("replace", "addresses.locality", "x".repeat(1 << 20)),
                1,
            ),
            "too many",
        ),
        (
            after_addresses(operation("replace", "addresses.locality", "x"), 9000),
            "too many",
        ),
        (
            after_addresses(operation("remove", "addresses[region eq x]", ""), 9000),
            "too many",
        ),
        (
            after_addresses(
                operation("remove", "addresses", json!({ "type": "x" })),
                9000,
            ),
            "too many",
        ),
        (
            after_addresses(operation("remove", &many_terms, ""), 2),
            "too many",
        ),
        (
            vec![operation("add", "emails", numbered(10_000))],
            "at most 1000",
        ),
        (one_by_one.collect(), "at most 1000"),
    ] {
        let allocated = allocation_counter::measure(|| {
            let error = apply("User", &operations).unwrap_err();
            assert_eq!(error.scim_type, Some(ScimType::InvalidValue));
            assert!(error.detail.contains(cause), "{error}");
        });
        let last = operations.last().unwrap().to_string();
        assert!(
            allocated.bytes_total < MAX_ALLOCATED && allocated.bytes_max < MAX_AT_ONCE,
            "{last:.80}: {allocated:?}"
        );
    }
}

#[test]
fn many_spellings_of_one_key_do_not_copy_its_value() {
    let user = standard::fully_mapped("User");
    let body = |count: usize| {
        let mut body = json!({ "name.givenName": "x".repeat(count * 100) });
        for number in 0..count {
            let padding = format!("{number:b}").replace('0', " ").replace('1', "\t");
            body[format!("name.familyName{padding}")] = "y".into();
        }
        body
    };
    assert_linear("PUT", body, |body| {
        normalize::resource(&user, body, &mut Skipped::default()).unwrap();
    });
}

#[test]
fn a_long_operand_is_not_copied_for_each_element() {
    let group = standard::fully_mapped("Group");
    for operator in ["eq", "co", "gt"] {
        let input = |count: usize| {
            let filter = format!("members.value {operator} {}", "z".repeat(count * 30));
            (filter, json!({ "members": numbered(count) }))
        };
        assert_linear(operator, input, |(filter, resource)| {
            let filter = Expression::parse(filter)
                .unwrap()
                .bind(&group, Unbound::Refused)
                .unwrap();
            assert!(!filter.matches(resource.as_object().unwrap()));
        });
    }
}

#[test]
fn a_search_request_is_linear_in_its_names_and_values() {
    let body = |count: usize| json!({ "n".repeat(count * 10): vec!["v"; count] });
    assert_linear("search", body, |body| {
        assert_eq!(Query::from_search_request(body), Ok(Query::default()));
    });
}

#[test]
fn a_name_that_is_repeated_is_projected_once() {
    let user = standard::fully_mapped("User");
    let once = Projection::new(&user, &["title".to_owned()], &[]);
    let repeated = Projection::new(&user, &vec!["title".to_owned(); 1000], &[]);
    assert_eq!(format!("{repeated:?}"), format!("{once:?}"));

    let mut resource = Object(vec![
        ("title", Json::from("a")),
        ("locale", Json::from("b")),
    ]);
    repeated.apply(&mut resource);
    assert_eq!(resource, Object(vec![("title", Json::from("a"))]));
}

#[test]
fn a_chain_of_bulk_references_is_ordered_and_resolved_in_linear_work() {
    let group = standard::fully_mapped("Group");
    let limits = bulk::Limits {
        operations: 1000,
        bytes: 4 << 20,
    };
    let body = |count: usize| {
        let create = |number: usize| {
            let data = json!({ "members": [format!("bulkId:{}", (number + 1).min(count - 1))] });
            json!({ "method": "POST", "path": "/Groups", "bulkId": number.to_string(), "data": data })
        };
        json!({ "Operations": (0..count).map(create).collect::<Value>() })
    };
    assert_linear("bulk", body, |body| {
        let request = bulk::Request::read(body, limits, |_| Some(&group)).unwrap();
        assert!(
            request
                .order()
                .into_iter()
                .eq((0..request.operations.len()).rev())
        );
        for operation in &request.operations {
            assert!(operation.resolved(&HashMap::new()).2.is_some());
        }
    });
}
