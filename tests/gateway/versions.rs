//! ETags and conditional requests.

use serde_json::{Value, json};

use crate::harness::{Gateway, Kind, Reply, Site, at_once, references};

on_every_directory!(
    a_version_follows_the_content_on_every_replica,
    of_two_writers_with_one_version_one_wins
);

fn conditional(
    gateway: &Gateway,
    method: &str,
    path: &str,
    header: &str,
    version: &str,
    body: &Value,
) -> Reply {
    Reply::from(
        gateway
            .request(method, path)
            .header(header, version)
            .json(body),
    )
}

fn version(gateway: &Gateway, path: &str) -> String {
    let reply = gateway.get(path);
    assert_eq!(
        reply.header("etag"),
        reply.expect(200)["meta"]["version"].as_str()
    );
    reply.header("etag").unwrap().to_owned()
}

fn a_version_follows_the_content_on_every_replica(kind: Kind) {
    let site = Site::new(kind);
    let replica = Gateway::start(&site.directory);
    let ada = site.user("ada");
    let path = format!("/Users/{ada}");

    let first = version(&site, &path);
    let unchanged = Reply::from(
        replica
            .request("GET", &path)
            .header("If-None-Match", format!("\"other\", {first}")),
    );
    assert_eq!(
        (unchanged.status, unchanged.header("etag"), &*unchanged.text),
        (304, Some(&*first), "")
    );

    site.group("ops", &[&ada]);
    let second = version(&site, &path);
    assert_ne!(second, first, "joining a group changes the resource");
    assert_eq!(
        site.get("/Users").expect(200)["Resources"][0]["meta"]["version"],
        second
    );
    assert_eq!(version(&replica, &path), second);

    site.without_writing(|| {
        let body = site.user_body("ada", json!({ "active": false }));
        for method in ["PUT", "PATCH", "DELETE"] {
            conditional(&replica, method, &path, "If-Match", &first, &body).expect_error(412, "");
        }
    });

    let body = json!({ "title": "New" });
    let changed = conditional(&replica, "PATCH", &path, "If-Match", &second, &body);
    assert_eq!(changed.header("etag"), Some(&*version(&site, &path)));

    let third = changed.header("etag").unwrap();
    conditional(&site, "DELETE", &path, "If-Match", third, &json!({})).expect(204);
}

fn of_two_writers_with_one_version_one_wins(kind: Kind) {
    let site = Site::new(kind);
    let replica = Gateway::start(&site.directory);
    let users = ["ada", "bob"].map(|name| site.user(name));
    let user = format!("/Users/{}", users[0]);
    let group = site.group("ops", &[]);

    // Sends each body to its own gateway with the same version, and returns the winner's index.
    let race = |path: &str, bodies: [Value; 2]| {
        let version = version(&site, path);
        let statuses = at_once(2, |number| {
            let gateway = [&site.gateway, &replica][number];
            conditional(
                gateway,
                "PATCH",
                path,
                "If-Match",
                &version,
                &bodies[number],
            )
            .status
        });
        assert!(
            statuses.iter().filter(|status| **status == 412).count() == 1
                && statuses.iter().any(|status| *status < 300),
            "{statuses:?} for {bodies:?}"
        );
        usize::from(statuses[0] == 412)
    };

    for round in 0..3 {
        let text = format!("round {round}");
        let winner = race(
            &user,
            [json!({ "title": text }), json!({ "name.givenName": text })],
        );
        assert_eq!(
            ["title", "givenName"].map(|name| site.entry(&users[0]).one(name) == Some(&text)),
            [winner == 0, winner == 1]
        );

        let passwords = [0, 1].map(|number| format!("Racing-Passw0rd-{round}{number}"));
        let winner = race(
            &user,
            passwords
                .each_ref()
                .map(|password| json!({ "password": password })),
        );
        assert!(site.directory.can_bind(&users[0], &passwords[winner]));

        site.change_members(&group, "replace", &[]).expect(204);
        let joins = users.each_ref().map(|id| {
            json!({
                "Operations": [{ "op": "add", "path": "members", "value": references(&[id]) }],
            })
        });
        let winner = race(&format!("/Groups/{group}"), joins);
        site.assert_members(&group, &[&users[winner]]);
    }
}
