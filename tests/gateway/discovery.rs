//! What the gateway says of itself, and the routes that it does not have.

use serde_json::{Value, json};

use crate::harness::{Directory, ENTERPRISE, Kind, Reply, Site, everything, values};

on_directories!([OpenLdap, Samba]: replies_hold_only_what_the_schemas_list);

const USER: &str = "urn:ietf:params:scim:schemas:core:2.0:User";

fn replies_hold_only_what_the_schemas_list(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user_with("ada", everything());
    site.group("ops", &[&ada]);

    let user = site.set(&ada, "manager", &*ada).expect(200);

    let core = site.get(&format!("/Schemas/{USER}")).expect(200);
    assert_listed(&user, &core["attributes"]);
    let enterprise = site.get(&format!("/Schemas/{ENTERPRISE}")).expect(200);
    assert_listed(&user[ENTERPRISE], &enterprise["attributes"]);
}

#[test]
fn discovery_claims_only_what_is_mapped() {
    let site = Site::mapped(
        Kind::OpenLdap,
        "[User.attributes]\npassword = false\nenterprise = false\nphoneNumbers = false",
    );

    let config = site.get("/ServiceProviderConfig").expect(200);
    assert_eq!(config["changePassword"]["supported"], false);

    let schemas = site.get("/Schemas").expect(200);
    assert_eq!(values(&schemas["Resources"], "name"), ["Group", "User"]);

    let types = site.get("/ResourceTypes").expect(200);
    assert_eq!(
        values(&types["Resources"], "endpoint"),
        ["/Groups", "/Users"]
    );
    let user_type = site.get("/ResourceTypes/User").expect(200);
    assert_eq!(user_type.get("schemaExtensions"), None);

    let attributes = site.get(&format!("/Schemas/{USER}")).expect(200)["attributes"].clone();
    let names = values(&attributes, "name").join(" ");
    assert_eq!(
        names,
        "active addresses displayName emails externalId groups locale name nickName \
         preferredLanguage profileUrl timezone title userName userType"
    );

    let emails = definition_of("emails", &attributes);
    assert_eq!(
        values(&emails["subAttributes"], "name"),
        ["primary", "type", "value"]
    );
    assert_eq!(
        emails["subAttributes"][1]["canonicalValues"],
        json!(["work", "other"])
    );
}

#[test]
fn other_routes_and_methods_get_the_right_refusal() {
    let site = Site::new(Kind::OpenLdap);

    site.get("/Me").expect_error(501, "");
    site.filter("/Schemas", "id pr").expect_error(403, "");

    for path in [
        "/Printers",
        "/Users/1/2",
        "/Schemas/urn:nothing",
        "/ResourceTypes/Printer",
    ] {
        site.get(path).expect_error(404, "");
    }

    for (method, path, allowed) in [
        ("DELETE", "/Users", "GET, HEAD, POST"),
        ("POST", "/Users/1", "GET, HEAD, PUT, PATCH, DELETE"),
        ("GET", "/Bulk", "POST"),
        ("PUT", "/Schemas", "GET, HEAD"),
    ] {
        let reply = Reply::from(site.request(method, path));
        reply.expect_error(405, "");
        assert_eq!(reply.header("allow"), Some(allowed), "{method} {path}");
    }
}

/// Checks that `attributes` defines every attribute of `resource`, sub-attributes included.
fn assert_listed(resource: &Value, attributes: &Value) {
    for (name, value) in resource.as_object().unwrap() {
        if ["schemas", "id", "meta", ENTERPRISE].contains(&name.as_str()) {
            continue;
        }

        let definition = definition_of(name, attributes);
        assert_eq!(definition["multiValued"], value.is_array(), "{name}");

        let elements = value.as_array().cloned().unwrap_or(vec![value.clone()]);
        for element in &elements {
            if element.is_object() {
                assert_listed(element, &definition["subAttributes"]);
            }
        }
    }
}

fn definition_of<'a>(name: &str, attributes: &'a Value) -> &'a Value {
    let mut definitions = attributes.as_array().unwrap().iter();
    definitions
        .find(|attribute| attribute["name"] == name)
        .unwrap_or_else(|| panic!("{name} is not listed"))
}

#[test]
fn a_client_can_be_spared_pagination_and_still_page_by_cursor() {
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .client_settings("advertise_pagination = false")
            .config("clients.other.token = 'other'")
            .cache("1h")
    });
    site.directory.add_users(2);

    let mut whole = site.get_as("other", "/ServiceProviderConfig").expect(200);
    let pagination = whole.as_object_mut().unwrap().remove("pagination");
    assert_eq!(pagination.unwrap()["cursor"], true);
    assert_eq!(site.get("/ServiceProviderConfig").expect(200), whole);
    assert!(site.get("/Users?cursor=&count=1").expect(200)["nextCursor"].is_string());
}
