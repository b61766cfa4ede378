//! Paging, sorting, searching and choosing attributes.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::harness::{
    Directory, ENTERPRISE, Gateway, Kind, OperationKind, Site, everything, sorted, values,
};

on_every_directory!(
    pages_have_a_stable_order_and_a_true_total,
    only_the_chosen_attributes_are_fetched,
    lists_are_sorted_by_the_gateway,
    a_search_can_be_posted
);
on_directories!([OpenLdap, Windows, Ds389]: a_long_list_is_walked_whole_while_it_changes);
on_directories!([OpenLdap, Samba]: a_cursor_is_valid_on_another_replica);

fn ids(list: &Value) -> Vec<String> {
    list["Resources"]
        .as_array()
        .unwrap()
        .iter()
        .map(|resource| resource["id"].as_str().unwrap().to_owned())
        .collect()
}

fn pages_have_a_stable_order_and_a_true_total(kind: Kind) {
    let site = Site::new(kind);
    assert_eq!(
        site.get("/Users").expect(200),
        json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
            "totalResults": 0,
            "startIndex": 1,
            "itemsPerPage": 0,
            "Resources": [],
        })
    );

    site.directory.add_users(5);
    let all = ids(&site.get("/Users").expect(200));
    for (query, start, range) in [
        ("count=2", 1, 0..2),
        ("startIndex=3&count=2", 3, 2..4),
        ("startIndex=5&count=2", 5, 4..5),
        ("startIndex=2&count=2", 2, 1..3),
        ("startIndex=9", 9, 0..0),
        ("startIndex=-1&count=1", 1, 0..1),
        ("count=0", 1, 0..0),
        ("count=-3", 1, 0..0),
    ] {
        let page = site.get(&format!("/Users?{query}")).expect(200);
        assert_eq!(
            [
                &page["totalResults"],
                &page["startIndex"],
                &page["itemsPerPage"]
            ],
            [5, start, range.len()],
            "{query}"
        );
        assert_eq!(ids(&page), all[range], "{query}");
    }
}

fn a_long_list_is_walked_whole_while_it_changes(kind: Kind) {
    const USERS: usize = 1050;
    let site = Site::proxied(Directory::crowded(kind), |builder| builder);
    site.directory.add_users(USERS);
    let stored = site.directory.search("(sn=Existing)");

    let first = site.get("/Users?count=5000&attributes=id").expect(200);
    assert_eq!(
        [&first["totalResults"], &first["itemsPerPage"]],
        [USERS, 1000]
    );
    assert_eq!(site.find("/Users", r#"userName sw "u0105""#).len(), 1);

    let mut never_deleted: HashSet<String> =
        stored.iter().map(|entry| entry.id().to_owned()).collect();
    let mut seen = Vec::new();
    let order = ids(&first);
    site.proxy().clear();
    for number in 0.. {
        let path = format!("/Users?startIndex={}&attributes=userName", seen.len() + 1);
        let page = site.get(&path).expect(200);
        seen.extend(ids(&page));
        if page["totalResults"] == seen.len() {
            break;
        }
        assert_eq!(page["itemsPerPage"], 100);

        // Between pages, one served user and one unserved user are deleted, and one is added.
        for gone in [&order[number], &order[999 - number]] {
            let entry = stored.iter().find(|entry| entry.id() == gone).unwrap();
            site.directory.delete(&entry.dn);
            never_deleted.remove(gone);
        }
        site.directory
            .add_user(&site.directory.user_name(&format!("new{number}")));
    }

    let distinct: HashSet<String> = seen.iter().cloned().collect();
    assert_eq!(distinct.len(), seen.len(), "a user was repeated");
    assert!(never_deleted.is_subset(&distinct), "a user was skipped");
    let scans = site
        .proxy()
        .operations()
        .iter()
        .filter(|operation| operation.continues_paging)
        .count();
    assert!(scans <= 6, "the list was searched again for most pages");
}

#[test]
fn a_list_that_the_server_cuts_short_is_an_error() {
    let directory = Directory::new(Kind::OpenLdap);
    directory.add_users(501);
    let limited = format!("bind_dn = 'cn=limited,{}'", directory.server().suffix);
    let site = Site::with(directory, |builder| builder.directory_settings(&limited));

    let detail = site.get("/Users").expect_error(500, "");
    assert!(detail.contains("size.prtotal=unlimited"));
    assert_eq!(site.find("/Users", r#"userName sw "u00501""#).len(), 1);
}

fn only_the_chosen_attributes_are_fetched(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let id = site.user_with("ada", everything());
    site.group("ops", &[&id]);
    site.proxy().clear();

    let path = format!("/Users/{id}?attributes=TITLE,emails.value,{ENTERPRISE}:department");
    let chosen = site.get(&path).expect(200);

    let schemas = json!(["urn:ietf:params:scim:schemas:core:2.0:User", ENTERPRISE]);
    assert_eq!(
        chosen,
        json!({
            "schemas": schemas,
            "id": id,
            "title": "Analyst",
            "emails": [{ "value": "ada@example.test" }],
            ENTERPRISE: { "department": "Notes" },
        })
    );

    let operations = site.proxy().operations();
    let [search] = operations.as_slice() else {
        panic!("{operations:#?}")
    };
    assert_eq!(search.kind, OperationKind::Search);
    assert_eq!(
        ["title", "mail", "givenName", "memberOf"].map(|name| search.names(name)),
        [true, true, false, false]
    );

    let path = format!("/Users?excludedAttributes=id,groups,name.givenName,{ENTERPRISE}");
    let list = site.filter(&path, "name.givenName pr").expect(200);
    let user = &list["Resources"][0];
    assert_eq!(
        (&user["id"], &user["name"]["familyName"], &user["schemas"]),
        (&json!(id), &json!("Lovelace"), &json!([schemas[0]]))
    );
    assert!(
        user["groups"].is_null()
            && user["name"]["givenName"].is_null()
            && user[ENTERPRISE].is_null(),
        "{user}"
    );
}

fn lists_are_sorted_by_the_gateway(kind: Kind) {
    let site = Site::new(kind);
    let [bob, nameless, ada, cy] = [
        ("u1", json!("bob")),
        ("u2", json!(null)),
        ("u3", json!("Ada")),
        ("u4", json!("CY")),
    ]
    .map(|(name, family)| {
        site.user_with(
            name,
            json!({ "name": { "familyName": family }, "title": "same", "password": null }),
        )
    });
    let order = |query: &str| {
        let list = site
            .get(&format!("/Users?sortBy=name.familyName&{query}"))
            .expect(200);
        ids(&list)
    };

    assert_eq!(order("attributes=id"), [&*ada, &bob, &cy, &nameless]);
    assert_eq!(order("sortOrder=descending"), [&*nameless, &cy, &bob, &ada]);
    assert_eq!(order("startIndex=2&count=2"), [&*bob, &cy]);
    assert_eq!(
        order("filter=title+eq+%22same%22"),
        [&*ada, &bob, &cy, &nameless]
    );
    assert_eq!(order("filter=title+eq+%22same%22&count=1"), [&*ada]);

    for bad in [
        "sortBy=name",
        "sortBy=shoeSize",
        "sortBy=password",
        "sortBy=title&sortOrder=up",
    ] {
        site.get(&format!("/Users?{bad}"))
            .expect_error(400, "invalidValue");
    }
}

fn a_search_can_be_posted(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user_with("ada", json!({ "displayName": "Ops lead" }));
    let ops = site.group("ops", &[&ada]);
    let _other = site.group("other", &[]);
    let search = |path: &str, filter: &str| {
        let body = json!({
            "filter": filter,
            "attributes": ["displayName"],
            "sortBy": "displayName",
            "count": 10,
        });
        site.post(path, body)
    };

    let list = search("/.search", r#"displayName sw "ops""#).expect(200);
    assert_eq!(values(&list["Resources"], "id"), sorted([&ada, &ops]));
    assert_eq!(ids(&search("/.search", "userName pr").expect(200)), [&*ada]);
    assert_eq!(
        ids(&search("/.search", r#"meta.resourceType eq "Group" and members pr"#).expect(200)),
        [&*ops]
    );

    let groups = search("/Groups/.search", r#"displayName sw "ops""#).expect(200);
    assert_eq!(
        groups["Resources"],
        json!([{
            "schemas": ["urn:ietf:params:scim:schemas:core:2.0:Group"],
            "id": ops,
            "displayName": site.directory.name("ops"),
        }])
    );

    search("/.search", "shoeSize pr").expect_error(400, "invalidFilter");
}

fn a_cursor_is_valid_on_another_replica(kind: Kind) {
    let site = Site::new(kind);
    let replica = Gateway::start(&site.directory);
    let users = site.directory.add_users(7);
    let expected: Vec<String> = users
        .iter()
        .rev()
        .map(|dn| site.directory.id_of(dn))
        .collect();
    let query = "/Users?sortBy=userName&sortOrder=descending&count=3&cursor=";

    let mut cursor = Some(String::new());
    let mut seen = Vec::new();
    let mut first_cursor = None;
    for gateway in [&site.gateway, &replica].into_iter().cycle() {
        let Some(next) = cursor else { break };
        let page = gateway.get(&format!("{query}{next}")).expect(200);
        seen.extend(ids(&page));
        cursor = page["nextCursor"].as_str().map(str::to_owned);

        if first_cursor.is_none() {
            assert_eq!(
                (&page["totalResults"], page.get("startIndex")),
                (&json!(7), None)
            );
            first_cursor = cursor.clone();
            site.directory.delete(&users[6]);
        }
    }
    assert_eq!(seen, expected);

    let cursor = first_cursor.unwrap();
    let is_url_safe = |c: char| c.is_ascii_alphanumeric() || "-._~".contains(c);
    assert!(cursor.chars().all(is_url_safe));
    site.get(&format!("{query}A{cursor}"))
        .expect_error(400, "invalidCursor");
    site.get(&format!("/Groups?count=3&cursor={cursor}"))
        .expect_error(400, "invalidCursor");
    site.get(&format!("{}{cursor}", query.replace("count=3", "count=4")))
        .expect_error(400, "invalidCount");
}
