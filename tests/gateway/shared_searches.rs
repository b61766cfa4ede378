//! Lookups that arrive together share their searches, and each is answered as it would be alone.

use serde_json::json;

use crate::harness::{Directory, Fault, Kind, Operation, Reply, Site, at_once, wait_until};

on_every_directory!(each_lookup_gets_the_reply_that_it_gets_alone);

fn asks_for_several(operation: &Operation, attributes: &[&str]) -> bool {
    let filter = operation.filter.to_lowercase();
    attributes
        .iter()
        .any(|attribute| filter.matches(&format!("({attribute}=")).count() > 1)
}

fn lookup(filter: &str) -> String {
    format!(
        "/Users?filter={}",
        form_urlencoded::byte_serialize(filter.as_bytes()).collect::<String>()
    )
}

fn each_lookup_gets_the_reply_that_it_gets_alone(kind: Kind) {
    let reader = "clients.reader = { token = 'reader', scopes = ['User:read'] }";
    let site = Site::proxied(Directory::new(kind), |builder| builder.config(reader));
    let [ada, bob, cy, gone] =
        [("ada", "x"), ("bob", "twin"), ("cy", "twin"), ("gone", "y")].map(|(name, external)| {
            site.user_with(name, json!({ "externalId": external, "password": null }))
        });
    site.group("ops", &[&ada, &bob]);
    site.group("dev", &[&bob]);
    site.delete(&format!("/Users/{gone}")).expect(204);

    let named = |name: &str| {
        let user_name = site.directory.user_name(name);
        lookup(&format!(r#"userName eq "{user_name}""#))
    };
    // Each path is paired with the number of users that it finds.
    let paths = [
        (named("ada"), 1),
        (named("ADA"), 1),
        (named(" ada"), 0),
        (named("bob"), 1),
        (named("cy"), 1),
        (named("gone"), 0),
        (named("*)("), 0),
        (lookup(r#"externalId eq "x""#), 1),
        (lookup(r#"externalId eq "X""#), 0),
        (lookup(r#"externalId eq "twin""#), 2),
        (lookup(r#"externalId eq "twin""#) + "&count=1", 1),
        (format!("/Users/{}", bob.to_uppercase()), 1),
        (format!("/Users/{cy}"), 1),
        (format!("/Users/{gone}"), 0),
    ];
    let ask = |number: usize| {
        let token = [site.token(), "reader"][number % 2];
        let (path, _) = &paths[number / 2];
        let Reply { status, text, .. } = site.get_as(token, path);
        (status, text)
    };

    let alone: Vec<_> = (0..paths.len() * 2).map(ask).collect();
    for (number, (_, text)) in alone.iter().enumerate() {
        assert_eq!(
            text.matches("userName").count(),
            paths[number / 2].1,
            "{text}"
        );
    }
    assert_eq!(
        [0, 1].map(|client| alone[client].1.contains("groups")),
        [true, false]
    );

    site.proxy().clear();
    let shared = [
        &["uid", "userprincipalname"][..],
        &["businesscategory", "admindescription"],
        &["entryuuid", "objectguid"],
    ];
    wait_until("each kind of lookup has shared a search", || {
        assert_eq!(at_once(alone.len(), ask), alone);
        let lookups: Vec<_> = site
            .proxy()
            .operations()
            .into_iter()
            .filter(|search| search.names("title"))
            .collect();
        shared.iter().all(|attributes| {
            lookups
                .iter()
                .any(|search| asks_for_several(search, attributes))
        })
    });
}

#[test]
fn a_shared_search_that_is_refused_fails_nobody() {
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| builder);
    let ids = ["ada", "bob", "cy", "di"].map(|name| site.user(name));
    site.proxy().fault(
        |operation| asks_for_several(operation, &["entryuuid"]),
        Fault::Refuse(53, "too complex"),
    );

    wait_until("a shared search has been refused", || {
        at_once(16, |number| {
            assert_eq!(site.read_user(&ids[number % 4])["id"], ids[number % 4])
        });
        site.proxy().pending_faults() == 0
    });
}

#[test]
fn one_connection_is_enough_for_lookups_and_large_pages() {
    let directory = Directory::new(Kind::OpenLdap);
    let ids: Vec<String> = directory
        .add_users(60)
        .iter()
        .take(8)
        .map(|dn| directory.id_of(dn))
        .collect();
    let site = Site::with(directory, |builder| {
        builder.directory_settings("pool_size = 1")
    });

    at_once(12, |number| match ids.get(number) {
        Some(id) => {
            for _ in 0..10 {
                assert_eq!(&site.read_user(id)["id"], id);
            }
        }
        None => assert_eq!(site.get("/Users").expect(200)["itemsPerPage"], 60),
    });
}
