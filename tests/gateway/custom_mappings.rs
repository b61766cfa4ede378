//! What a mapping can express with no change to the gateway.

use serde_json::{Value, json};

use crate::harness::{
    Directory, ENTERPRISE, Gateway, Kind, Site, assert_reads_back, sorted, values,
};

on_every_directory!(
    extensions_hold_every_type_of_value,
    roles_are_group_memberships,
    names_can_be_fixed_translated_and_looked_up
);

const ACME: &str = "urn:example:acme:2.0:Extension";

fn extensions_hold_every_type_of_value(kind: Kind) {
    let [count, weight, flag, time, photo, link, tags] = if kind.is_ad() {
        [
            "employeeID",
            "pager",
            "msNPAllowDialin",
            "ipPhone",
            "thumbnailPhoto",
            "info",
            "otherPager",
        ]
    } else {
        [
            "roomNumber",
            "carLicense",
            "initials",
            "postOfficeBox",
            "jpegPhoto",
            "description",
            "pager",
        ]
    };
    let mapping = format!(
        r#"
        [extensions]
        acme = "{ACME}"
        [User.attributes]
        "enterprise:grade" = {{ ldap = "{count}", type = "integer" }}
        "acme:share" = {{ ldap = "{weight}", type = "decimal" }}
        "acme:remote" = {{ ldap = "{flag}", type = "boolean" }}
        "acme:hired" = {{ ldap = "{time}", type = "dateTime" }}
        "acme:badge.photo" = {{ ldap = "{photo}", type = "binary" }}
        "acme:page" = {{ ldap = "{link}", type = "reference" }}
        "acme:pagers" = {{ ldap = "{tags}", multi_valued = true }}
        "acme:mentor" = {{ ldap = "seeAlso", refers_to = ["User"] }}
        [Group.attributes]
        "acme:purpose" = "description"
        "#
    );
    let site = Site::mapped(kind, &mapping);
    let other = site.user_with(
        "bob",
        json!({
            ENTERPRISE: { "grade": 9 },
            ACME: { "share": 10, "remote": false, "hired": "2020-01-01T00:00:00Z" },
        }),
    );

    let sent = json!({
        ENTERPRISE: { "grade": 10 },
        ACME: {
            "share": 2.5,
            "remote": true,
            "hired": "2030-01-31T09:00:00Z",
            "badge": { "photo": "/9j/AAE=" },
            "page": "https://example.test/",
            "pagers": ["1", "2"],
            "mentor": { "value": other },
        },
    });
    let ada = site.user_with("ada", sent.clone());
    assert_reads_back(&sent, &site.read_user(&ada));
    let entry = site.entry(&ada);
    assert_eq!(
        [count, weight, flag, time, photo].map(|name| entry.one(name).unwrap()),
        ["10", "2.5", "TRUE", "20300131090000.0Z", "ffd8ff0001"]
    );

    for filter in [
        "grade gt 9",
        "grade eq 10",
        "share lt 3",
        "remote eq true",
        r#"hired ge "2030-01-31T10:00:00+01:00""#,
        r#"pagers eq "2""#,
        "badge.photo pr",
    ] {
        assert_eq!(site.find("/Users", filter), [&*ada], "{filter}");
    }

    site.set(&ada, &format!("{ENTERPRISE}:grade"), "high")
        .expect_error(400, "invalidValue");

    let sent = json!({ "displayName": site.directory.name("ops"), ACME: { "purpose": "On call" } });
    let group = site.post("/Groups", sent).id(201);
    assert_eq!(site.entry(&group).one("description"), Some("On call"));

    let schema = site.get(&format!("/Schemas/{ACME}")).expect(200);
    let listed = values(&schema["attributes"], "type").join(" ");
    assert_eq!(
        listed,
        "boolean complex complex dateTime decimal reference string string"
    );
}

#[test]
fn a_type_of_ones_own_can_be_written() {
    let directory = Directory::new(Kind::OpenLdap);
    directory.add_unit(&directory.dn("ou=Devices"));
    let mapping = r#"
        [Device]
        schema = "urn:example:2.0:Device"
        base = "ou=Devices"
        classes = ["device"]
        rdn = "cn"
        [Device.attributes]
        displayName = { ldap = "cn", required = true, unique = true }
        serialNumber = { ldap = "serialNumber", mutability = "immutable" }
        owner = { ldap = "owner", refers_to = ["User"] }
    "#;
    let site = Site::with(directory, |builder| builder.mapping(mapping));
    let ada = site.user("ada");

    let sent = json!({ "displayName": "laptop", "serialNumber": "A1", "owner": { "value": ada } });
    let id = site.post("/Devices", &sent).id(201);
    let path = format!("/Devices/{id}");
    assert_reads_back(&sent, &site.get(&path).expect(200));
    site.post("/Devices", &sent).expect_error(409, "uniqueness");

    let replace = |attribute: &str, value: &str| {
        let operations = json!([{ "op": "replace", "path": attribute, "value": value }]);
        site.patch(&path, operations)
    };
    replace("serialNumber", "B2").expect_error(400, "mutability");
    replace("displayName", "tablet").expect(200);
    site.set(&ada, "userName", "countess").expect(200);

    let entry = site.entry(&id);
    assert_eq!(
        (&entry.dn, entry.one("owner")),
        (
            &site.directory.dn("cn=tablet,ou=Devices"),
            Some(&*site.entry(&ada).dn)
        )
    );
    assert_eq!(
        site.find("/Devices", &format!(r#"owner eq "{ada}""#)),
        [&*id]
    );
    assert_eq!(
        site.get("/ResourceTypes/Device").expect(200)["schema"],
        "urn:example:2.0:Device"
    );

    site.delete(&path).expect(204);
    assert_eq!(site.directory.find(&id), None);
}

fn roles_are_group_memberships(kind: Kind) {
    let directory = Directory::new(kind);
    let [admins, staff] =
        ["admins", "staff"].map(|name| directory.add_group(&directory.name(name), &[]));
    let mapping = format!(
        "[User]\ndefault_role = 'staff'\n[User.roles]\nadmin = {admins:?}\nstaff = {staff:?}"
    );
    let [admins, staff] = [admins, staff].map(|dn| directory.id_of(&dn));
    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    let roles = |id: &str| values(&site.read_user(id)["roles"], "value");

    let ada = site.user("ada");
    let bob = site.user_with(
        "bob",
        json!({ "roles": [{ "value": "Admin" }, { "value": "unknown" }] }),
    );
    site.assert_members(&staff, &[&ada]);
    site.assert_members(&admins, &[&bob]);

    site.change_members(&admins, "add", &[&ada]).expect(204);
    assert_eq!(roles(&ada), ["admin", "staff"]);
    assert_eq!(
        site.find("/Users", r#"roles.value eq "admin""#),
        sorted([&ada, &bob])
    );
    assert_eq!(site.find("/Users", r#"not (roles eq "staff")"#), [&*bob]);

    let both = json!([{ "value": "admin" }, { "value": "staff", "primary": true }]);
    assert_eq!(
        site.set(&ada, "roles", both.clone()).expect(200)["roles"],
        both
    );
    site.without_writing(|| {
        site.set(&ada, "roles", both).expect(200);
        site.put(
            &format!("/Users/{bob}"),
            json!({ "userName": site.directory.user_name("bob") }),
        )
        .expect(200);
    });

    // Entra ID sends a role's value as a string that holds a JSON object.
    let entra_role = |value: &str| {
        let role = json!({ "id": "06b07648", "value": value, "displayName": value });
        Value::from(role.to_string())
    };
    let primary_role = r#"roles[primary eq "True"].value"#;
    site.set(&bob, primary_role, entra_role("staff"))
        .expect(200);
    site.patch(
        &format!("/Users/{ada}"),
        json!([{ "op": "Remove", "path": "roles", "value": [{ "value": entra_role("staff") }] }]),
    )
    .expect(200);
    site.assert_members(&staff, &[&bob]);
    site.assert_members(&admins, &[&ada]);

    let remove_all = json!([{ "op": "remove", "path": "roles" }]);
    site.patch(&format!("/Users/{ada}"), remove_all).expect(200);
    site.assert_members(&admins, &[]);
}

fn names_can_be_fixed_translated_and_looked_up(kind: Kind) {
    let mapping = r#"
        [User]
        lookup_by = ["userName", "emails"]
        [User.attributes]
        userName = { mutability = "immutable" }
        userType = { ldap = "employeeType", values = { Employee = "E", Contractor = "C" } }
        "enterprise:manager" = { match_by = "employeeNumber" }
    "#;
    let site = Site::mapped(kind, mapping);
    let boss = site.user_with(
        "boss",
        json!({
            "emails": [{ "value": "boss@x.test" }],
            ENTERPRISE: { "employeeNumber": "4711" },
        }),
    );

    let ada = site.user_with(
        "ada",
        json!({ "userType": "Contractor", ENTERPRISE: { "manager": { "value": "4711" } } }),
    );
    assert_eq!(site.entry(&ada).one("employeeType"), Some("C"));
    assert_reads_back(
        &json!({ "userType": "Contractor", ENTERPRISE: { "manager": { "value": boss } } }),
        &site.read_user(&ada),
    );
    for filter in [r#"userType eq "contractor""#, r#"userType sw "Con""#] {
        assert_eq!(site.find("/Users", filter), [&*ada]);
    }

    site.without_writing(|| {
        site.set(&ada, "manager", "4711").expect(200);
        site.set(&ada, "userName", site.directory.user_name("ada"))
            .expect(200);
        site.set(&ada, "userName", site.directory.user_name("other"))
            .expect_error(400, "mutability");
        let detail = site
            .set(&ada, "userType", "Intern")
            .expect_error(400, "invalidValue");
        assert!(detail.contains("Employee"));
    });

    for name in [site.directory.user_name("BOSS"), "boss%40x.test".to_owned()] {
        assert_eq!(site.get(&format!("/Users/{name}")).id(200), boss);
    }
    site.get("/Users/nobody").expect_error(404, "");

    // A gateway without `lookup_by` does not find a user by email.
    Gateway::start(&site.directory)
        .get("/Users/boss@x.test")
        .expect_error(404, "");
}

#[test]
fn a_line_without_a_prefix_can_share_an_attribute_with_the_marks() {
    let site = Site::mapped(
        Kind::OpenLdap,
        "[User.attributes]\nuserType = 'businessCategory'",
    );
    let ada = site.user_with("ada", json!({ "externalId": "7", "userType": "Staff" }));

    assert_reads_back(
        &json!({ "externalId": "7", "userType": "Guest" }),
        &site.set(&ada, "userType", "Guest").expect(200),
    );

    for forged in ["scim:retired", " SCIM:Pending", "scim:externalId:8"] {
        site.without_writing(|| {
            site.set(&ada, "userType", forged)
                .expect_error(400, "invalidValue")
        });
    }
}
