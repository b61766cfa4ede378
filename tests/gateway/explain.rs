//! `explain` shows what a request would do, and does none of it.

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind};

on_every_directory!(a_create_is_shown_without_its_password_and_not_made);

fn a_create_is_shown_without_its_password_and_not_made(kind: Kind) {
    let directory = Directory::new(kind);
    let gateway = Gateway::start(&directory);
    let user = json!({
        "userName": directory.user_name("zoe"),
        "name": { "givenName": "Zoë" },
        "password": "Hush-hush-77",
    });
    let utf16: Vec<u8> = format!("\u{feff}{user}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    gateway.write("user.json", utf16);
    let file = gateway.folder().join("user.json");
    let before = directory.snapshot();

    let ldif = gateway
        .run(&[
            "explain",
            "post",
            "/scim/v2/Users",
            "--body",
            file.to_str().unwrap(),
        ])
        .expect(0)
        .stdout;

    for expected in [
        "# Search under",
        "changetype: add\n",
        "\ngivenName:: Wm/Dqw==\n",
        "********",
        "would be 201",
    ] {
        assert!(ldif.contains(expected), "no {expected:?} in {ldif}");
    }
    assert!(
        !ldif.contains("Hush") && !ldif.contains("unicodePwd::"),
        "{ldif}"
    );
    assert_eq!(directory.snapshot(), before);
}

#[test]
fn a_delete_shows_its_proof_and_a_client_is_held_to_its_scopes() {
    let directory = Directory::new(Kind::OpenLdap);
    let path = format!("Users/{}", directory.id_of(&directory.add_user("ada")));
    let gateway = Gateway::builder(&directory)
        .client_settings("scopes = ['User:read']")
        .start();
    let before = directory.snapshot();

    let ldif = gateway.run(&["explain", "DELETE", &path]).expect(0).stdout;
    assert!(
        ldif.contains("pwdEndTime: 19700101000001Z") && ldif.contains("# Prove that pwdEndTime"),
        "{ldif}"
    );
    assert_eq!(directory.snapshot(), before);

    let refused = gateway
        .run(&["explain", "DELETE", &path, "--client", "entra"])
        .expect(1)
        .stdout;
    assert!(refused.contains("would be 403"), "{refused}");

    let search = gateway
        .run(&["explain", "GET", "/Users?filter=userName eq \"ada\""])
        .expect(0)
        .stdout;
    assert!(
        search.contains("(uid=ada)") && search.contains("found 1"),
        "{search}"
    );

    gateway.run(&["explain", "POST", "/Users"]).expect(2);
}

#[test]
fn a_rename_shows_the_references_that_it_mends() {
    let directory = Directory::new(Kind::OpenLdapBare);
    let ada = directory.add_user("ada");
    let group = directory.add_group("ops", &[&ada]);
    let gateway = Gateway::start(&directory);
    gateway.write("rename.json", r#"{"userName": "bea"}"#);
    let file = gateway.folder().join("rename.json");
    let before = directory.snapshot();
    let path = format!("/Users/{}", directory.id_of(&ada));

    let ldif = gateway
        .run(&["explain", "PATCH", &path, "--body", file.to_str().unwrap()])
        .expect(0)
        .stdout;

    let repair = format!(
        "dn: {group}\nchangetype: modify\n\
         delete: member\nmember: {ada}\n-\n\
         add: member\nmember: uid=bea,"
    );
    assert!(ldif.contains(&repair), "{ldif}");
    assert_eq!(directory.snapshot(), before);
}
