//! How many LDAP operations each common request takes. The benchmark times them.

use serde_json::json;

use crate::harness::{Directory, Kind, Reply, Site};

on_directories!([OpenLdap, Samba]: common_requests_take_a_fixed_number_of_operations);

/// The number of searches and of writes, first on OpenLDAP and then on Active Directory,
/// where a write also checks protection.
type Costs = [(usize, usize); 2];

fn common_requests_take_a_fixed_number_of_operations(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada]);
    let lookup = |name: &str| {
        let filter = format!(r#"userName eq "{}""#, site.directory.user_name(name));
        site.filter("/Users", &filter)
    };

    let requests: [(&str, &dyn Fn() -> Reply, Costs); 11] = [
        (
            "a lookup that finds nobody",
            &|| lookup("nobody"),
            [(1, 0), (1, 0)],
        ),
        (
            "a lookup of a user in a group",
            &|| lookup("ada"),
            [(2, 0), (2, 0)],
        ),
        (
            "a lookup of a user in none",
            &|| lookup("bob"),
            [(2, 0), (1, 0)],
        ),
        (
            "a group without its members",
            &|| site.get(&format!("/Groups/{group}?excludedAttributes=members")),
            [(1, 0), (1, 0)],
        ),
        (
            "a group",
            &|| site.get(&format!("/Groups/{group}")),
            [(2, 0), (2, 0)],
        ),
        ("a page", &|| site.get("/Users"), [(4, 0), (3, 0)]),
        (
            "a create",
            &|| site.post("/Users", site.user_body("cy", json!({ "password": null }))),
            [(3, 1), (5, 1)],
        ),
        (
            "a change of a title",
            &|| site.set(&ada, "title", "New"),
            [(3, 1), (8, 1)],
        ),
        (
            "a disable",
            &|| site.set(&ada, "active", false),
            [(4, 1), (8, 1)],
        ),
        (
            "a new member",
            &|| site.change_members(&group, "add", &[&bob]),
            [(4, 1), (7, 1)],
        ),
        (
            "a member who leaves",
            &|| site.change_members(&group, "remove", &[&bob]),
            [(4, 1), (7, 1)],
        ),
    ];

    let mut measured = Vec::new();
    for (name, send, _) in requests {
        site.proxy().clear();
        assert!(send().status < 300, "{name}");

        let writes = site.proxy().writes().len();
        let searches = site.proxy().operations().len() - writes;
        measured.push((name, (searches, writes)));
    }

    let expected = requests.map(|(name, _, [on_openldap, on_ad])| {
        let cost = if kind.is_ad() { on_ad } else { on_openldap };
        (name, cost)
    });
    assert_eq!(measured, expected);
}
