//! The files in mappings/examples do what their comments say.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, PrivateOpenLdap, Site, sorted, values};

const DEFAULTS: &str = include_str!("../../mappings/examples/defaults.toml");
const OWN_TYPES: &str = include_str!("../../mappings/examples/own-types.toml");
const SINGLE_ROLE: &str = include_str!("../../mappings/examples/single-role.toml");
const KEYS_OPENLDAP: &str = include_str!("../../mappings/examples/keys-openldap.toml");
const KEYS_AD: &str = include_str!("../../mappings/examples/keys-active-directory.toml");

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
const SSH: &str = "urn:scim2ldap:schemas:extension:ssh:2.0:User";

const SSH_SCHEMA: &str = "dn: cn=openssh-lpk,cn=schema,cn=config
changetype: add
objectClass: olcSchemaConfig
cn: openssh-lpk
olcAttributeTypes: ( 1.3.6.1.4.1.24552.500.1.1.1.13 NAME 'sshPublicKey'
  EQUALITY octetStringMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.40 )
olcObjectClasses: ( 1.3.6.1.4.1.24552.500.1.1.2.0 NAME 'ldapPublicKey'
  SUP top AUXILIARY MAY ( sshPublicKey $ uid ) )
";

on_directories!([OpenLdap, Samba]:
    a_default_shows_until_the_client_sends_its_own,
    a_default_external_id_neither_claims_nor_identifies,
    attributes_get_other_types_and_core_schemas_grow,
    a_new_role_replaces_the_old_in_every_form,
    a_single_role_can_lie_in_an_attribute,
    a_missing_role_group_is_named_in_a_400,
);

fn a_default_shows_until_the_client_sends_its_own(kind: Kind) {
    let site = Site::mapped(kind, &tables(DEFAULTS));
    let address = format!("{}@example.com", site.directory.name("ada"));
    let name = json!({ "givenName": "Ada", "familyName": "Byron" });
    let ada = site.user_with("ada", json!({ "userName": address, "name": name }));
    let own = json!({ "displayName": "Bob", "externalId": "7", "emails": [{ "value": "b@example.com" }] });
    let bob = site.user_with("bob", own);
    let path = format!("/Users/{ada}");

    let mut user = site.read_user(&ada);
    assert_eq!(user["name"]["formatted"], "Ada Byron");
    assert_eq!(user["externalId"], ada);
    assert_eq!(
        user["emails"],
        json!([{ "value": address, "type": "work", "primary": true }])
    );
    assert_eq!(site.entry(&ada).one("displayName"), Some("Ada Byron"));
    assert_eq!(site.entry(&ada).one("mail"), None);
    let projected = site.get(&format!("{path}?attributes=emails")).expect(200);
    assert_eq!(projected["emails"], user["emails"]);

    for filter in [
        format!(r#"externalId eq "{ada}""#),
        format!(r#"emails[type eq "work" and value eq "{address}"]"#),
        r#"name.formatted eq "ada byron""#.to_owned(),
        r#"not (displayName eq "Bob") and displayName pr"#.to_owned(),
    ] {
        assert_eq!(site.find("/Users", &filter), [&*ada], "{filter}");
    }
    assert!(
        site.find("/Users", &format!(r#"externalId eq "{bob}""#))
            .is_empty()
    );
    let first_by_name =
        || site.get("/Users?sortBy=displayName").expect(200)["Resources"][0]["id"].clone();
    assert_eq!(first_by_name(), ada);

    // An echo stores nothing, also beside a change of its source.
    site.without_writing(|| site.put(&path, &user).expect(200));
    user["name"]["givenName"] = "Zoe".into();
    let user = site.put(&path, &user).expect(200);
    assert_eq!(user["name"]["formatted"], "Zoe Byron");
    assert_eq!(site.entry(&ada).one("displayName"), Some("Zoe Byron"));
    assert_eq!(first_by_name(), bob);

    site.set(&ada, "displayName", "Countess").expect(200);
    site.set(
        &ada,
        &format!(r#"emails[value eq "{address}"].value"#),
        "z@example.com",
    )
    .expect(200);
    let user = site.set(&ada, "name.familyName", "King").expect(200);
    assert_eq!(user["displayName"], "Countess");
    assert_eq!(user["name"]["formatted"], "Zoe King");
    assert_eq!(site.entry(&ada).one("mail"), Some("z@example.com"));

    let removals =
        json!([{ "op": "remove", "path": "displayName" }, { "op": "remove", "path": "emails" }]);
    let user = site.patch(&path, removals).expect(200);
    assert_eq!(user["displayName"], "Zoe King");
    assert_eq!(values(&user["emails"], "value"), [address]);
    assert_eq!(site.entry(&ada).one("mail"), None);
}

fn a_default_external_id_neither_claims_nor_identifies(kind: Kind) {
    let mapping = format!("[User]\nadopt_by = ['email']\n{}", tables(DEFAULTS));
    let site = Site::mapped(kind, &mapping);
    let dn = site.directory.add_user(&site.directory.name("ada"));
    let id = site.directory.id_of(&dn);
    let address = format!("{}@example.com", site.directory.name("ada"));
    site.directory.replace(&dn, "mail", &[&address]);
    let user = site.read_user(&id);
    assert_eq!(user["externalId"], id);
    let name = &user["userName"];

    let emails = json!([{ "type": "work", "value": address }]);
    assert_eq!(
        site.user_with("ada", json!({ "userName": name, "emails": emails })),
        id
    );

    // Only a stored externalId would let a revival inherit the certificate.
    site.delete(&format!("/Users/{id}")).expect(204);
    let certificate = site.directory.server().certificate("client.pem");
    let attribute = certificate_attribute(kind).as_bytes();
    let change = ldap3::Mod::Add(attribute, [certificate.as_ref()].into());
    let dn = site.entry(&id).dn;
    let result = site.directory.admin().modify(&dn, vec![change]).unwrap();
    result.success().unwrap();

    let body = site.user_body("ada", json!({ "userName": name, "externalId": id }));
    let detail = site.without_writing(|| site.post("/Users", body).expect_error(409, "uniqueness"));
    assert!(detail.contains("no externalId"), "{detail}");
}

fn attributes_get_other_types_and_core_schemas_grow(kind: Kind) {
    let site = Site::mapped(kind, &tables(OWN_TYPES));
    let ada = site.user_with("ada", json!({ ENTERPRISE: { "department": 100 } }));
    let bob = site.user_with("bob", json!({ ENTERPRISE: { "department": "20" } }));

    assert_eq!(site.entry(&ada).one("departmentNumber"), Some("100"));
    assert_eq!(site.read_user(&bob)[ENTERPRISE]["department"], 20);
    assert_eq!(site.find("/Users", "department gt 30"), [&*ada]);
    assert_eq!(site.find("/Users", "department eq 20"), [&*bob]);
    assert_eq!(
        site.get("/Users?sortBy=department").expect(200)["Resources"][0]["id"],
        bob
    );
    assert_eq!(
        definition(&site, ENTERPRISE, "department")["type"],
        "integer"
    );

    let body = json!({ "displayName": site.directory.name("Staff"), "name": "staff" });
    let group = site.post("/Groups", body).id(201);
    assert_eq!(site.entry(&group).one("description"), Some("staff"));
    assert_eq!(site.find("/Groups", r#"name eq "staff""#), [&*group]);
    let name = definition(&site, "urn:ietf:params:scim:schemas:core:2.0:Group", "name");
    assert_eq!(name["description"], "The group's short name");
}

fn a_new_role_replaces_the_old_in_every_form(kind: Kind) {
    // A group's sAMAccountName is unique in the domain, which all tests share.
    let directory = Directory::new(kind);
    let prefix = directory.name("App");
    let mapping = tables(SINGLE_ROLE).replace("cn=App", &format!("cn={prefix}"));
    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    Gateway::builder(&site.directory)
        .mapping(&mapping)
        .output(&["doctor"])
        .expect(0);

    let ada = site.user("ada");
    let dn = site.entry(&ada).dn;
    let groups = || -> Vec<String> {
        let groups = site.directory.search(&format!("(member={dn})"));
        groups
            .iter()
            .map(|group| group.one("cn").unwrap().to_lowercase())
            .collect()
    };
    let group_of = |role: &str| format!("{prefix} {role}s").to_lowercase();
    assert_eq!(groups(), [group_of("viewer")]);

    // A refused request makes no group.
    let taken = site.user_body("ada", json!({ "roles": [{ "value": "admin" }] }));
    site.without_writing(|| site.post("/Users", taken).expect(409));

    let path = format!("/Users/{ada}");
    for (operations, role) in role_changes() {
        let user = site.patch(&path, &operations).expect(200);
        assert_eq!(values(&user["roles"], "value"), [role], "{operations}");
        assert_eq!(groups(), [group_of(role)], "{operations}");
        site.without_writing(|| site.patch(&path, &operations).expect(200));
    }

    let roles = json!([{ "value": "admin", "primary": true }, { "value": "editor" }]);
    let bob = site.user_with("bob", json!({ "roles": roles }));
    assert_eq!(values(&site.read_user(&bob)["roles"], "value"), ["admin"]);
    site.put(&path, site.user_body("ada", json!({ "roles": roles })))
        .expect(200);
    assert_eq!(groups(), [group_of("admin")]);
}

fn a_single_role_can_lie_in_an_attribute(kind: Kind) {
    let mapping = "[User]\nsingle_role = true\n[User.attributes]\nroles = 'employeeType'";
    let site = Site::mapped(kind, mapping);
    let ada = site.user("ada");

    for (operations, role) in role_changes() {
        site.patch(&format!("/Users/{ada}"), &operations)
            .expect(200);
        assert_eq!(site.entry(&ada).all("employeeType"), [role], "{operations}");
    }
}

fn a_missing_role_group_is_named_in_a_400(kind: Kind) {
    // Even with the opt-in, no group is made outside the groups' base.
    let mappings = [
        "[User.roles]\nadmin = 'cn=Admins,ou=Groups'",
        "[User]\ncreate_role_groups = true\n[User.roles]\nadmin = 'cn=Admins,ou=Disabled'",
    ];
    for mapping in mappings {
        let site = Site::mapped(kind, mapping);
        let ada = site.user("ada");
        let roles = json!([{ "value": "admin" }]);

        site.without_writing(|| {
            let bob = site.user_body("bob", json!({ "roles": roles }));
            for reply in [site.post("/Users", bob), site.set(&ada, "roles", roles)] {
                let detail = reply.expect_error(400, "invalidValue");
                assert!(
                    detail.contains("cn=Admins") && detail.contains("does not exist"),
                    "{detail}"
                );
            }
            site.set(&ada, "roles", json!([])).expect(200);
            assert!(site.find("/Users", r#"roles.value eq "admin""#).is_empty());
        });
        site.delete(&format!("/Users/{ada}")).expect(204);
    }
}

#[test]
fn openldap_keeps_keys_with_only_the_rights_that_doctor_prints() {
    let server = PrivateOpenLdap::start();
    let directory = server.directory();
    directory.server().ldapmodify(SSH_SCHEMA);
    let closed = [
        "{0}to attrs=userPassword by anonymous auth by * none",
        "{1}to * by self read by * none",
    ];
    directory.replace("olcDatabase={1}mdb,cn=config", "olcAccess", &closed);

    let mapping = tables(KEYS_OPENLDAP);
    let doctor = |option| {
        Gateway::builder(&directory)
            .mapping(&mapping)
            .output(&["doctor", option])
    };
    directory.server().ldapmodify(&doctor("--rights").stdout);
    doctor("--write").expect(0);

    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    keys_last_until_retirement(&site, "sshPublicKey", "", "businessCategory");
}

#[test]
fn active_directory_keeps_keys() {
    let directory = Directory::new(Kind::Samba);
    let mapping = tables(KEYS_AD);
    let doctor = |option| {
        Gateway::builder(&directory)
            .mapping(&mapping)
            .output(&["doctor", option])
    };
    let rights = doctor("--rights").stdout;
    assert!(
        rights.contains("userCertificate") && rights.contains("altSecurityIdentities"),
        "{rights}"
    );
    doctor("--write").expect(0);

    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    keys_last_until_retirement(&site, "altSecurityIdentities", "SSHKey:", "extensionName");

    // A value that the mapping does not own stays, and keeps a namesake from reviving the entry.
    let bob = site.user_with(
        "bob",
        json!({ SSH: { "publicKeys": ["ssh-ed25519 AAAA"] } }),
    );
    let foreign = format!("Kerberos:{}@EXAMPLE.ORG", site.directory.name("bob"));
    site.directory
        .add_values(&site.entry(&bob).dn, "altSecurityIdentities", &[&foreign]);
    site.delete(&format!("/Users/{bob}")).expect(204);
    assert_eq!(site.entry(&bob).all("altSecurityIdentities"), [&foreign]);
    site.post("/Users", site.user_body("bob", json!({})))
        .expect(409);
}

fn keys_last_until_retirement(site: &Site, key_attribute: &str, prefix: &str, marks: &str) {
    let certificate_attribute = certificate_attribute(site.directory.kind());
    let first = site.directory.server().certificate("client.pem");
    let second = site.directory.server().certificate("server.pem");
    let keys = [
        "ssh-ed25519 AAAAC3Nza ada@desk",
        "ssh-rsa AAAAB3Nza ada@laptop",
    ];
    let sent = json!({
        "x509Certificates": [{ "value": STANDARD.encode(&first) }],
        "photos": [{ "type": "thumbnail", "value": "https://example.com/ada.jpg" }],
        "entitlements": [{ "value": "vpn" }, { "value": "wiki" }],
        SSH: { "publicKeys": keys },
    });
    let ada = site.user_with("ada", sent);
    let path = format!("/Users/{ada}");

    let entry = site.entry(&ada);
    assert_eq!(entry.all(certificate_attribute), [hex::encode(&first)]);
    assert_eq!(
        entry.all(key_attribute),
        sorted(keys.map(|key| format!("{prefix}{key}")))
    );
    assert!(entry.all(marks).contains(&"scim:entitlement:vpn"));
    let user = site.read_user(&ada);
    assert_eq!(user["photos"][0]["value"], "https://example.com/ada.jpg");
    site.without_writing(|| site.put(&path, &user).expect(200));
    let by_certificate = format!(r#"x509Certificates.value eq "{}""#, STANDARD.encode(&first));
    for filter in [&by_certificate, r#"entitlements.value eq "wiki""#] {
        assert_eq!(site.find("/Users", filter), [&*ada]);
    }

    let operations = json!([
        { "op": "add", "path": "x509Certificates", "value": [{ "value": STANDARD.encode(&second) }] },
        { "op": "remove", "path": format!(r#"x509Certificates[value eq "{}"]"#, STANDARD.encode(&first)) },
        { "op": "remove", "path": format!("{SSH}:publicKeys"), "value": [keys[0]] },
    ]);
    site.patch(&path, operations).expect(200);
    let entry = site.entry(&ada);
    assert_eq!(entry.all(certificate_attribute), [hex::encode(&second)]);
    assert_eq!(entry.all(key_attribute), [format!("{prefix}{}", keys[1])]);

    site.delete(&path).expect(204);
    let entry = site.entry(&ada);
    assert!(entry.all(certificate_attribute).is_empty());
    assert!(entry.all(key_attribute).is_empty());
    assert_eq!(site.user("ada"), ada);
}

/// PATCH operations as Entra ID writes them, each with the role that it leaves.
fn role_changes() -> Vec<(Value, &'static str)> {
    let wrapped =
        |role: &str| json!([{ "value": json!({ "id": "1", "value": role }).to_string() }]);
    let add = |role: &str| json!({ "op": "Add", "path": "roles", "value": wrapped(role) });
    let remove = |role: &str| json!({ "op": "Remove", "path": "roles", "value": wrapped(role) });
    let at_primary = |op: &str, part: &str, value: &str| json!({ "op": op, "path": format!(r#"roles[primary eq "True"].{part}"#), "value": value });
    let typed = |role: &str| json!({ "primary": false, "type": "WindowsAzureActiveDirectoryRole", "display": role, "value": role });

    vec![
        (
            json!([
                at_primary("Add", "display", "Admin"),
                at_primary("Add", "value", "admin")
            ]),
            "admin",
        ),
        (json!([add("editor")]), "editor"),
        (json!([at_primary("Replace", "value", "viewer")]), "viewer"),
        (json!([add("admin"), remove("viewer")]), "admin"),
        (json!([remove("admin"), add("editor")]), "editor"),
        (json!([add("editor"), add("viewer")]), "viewer"),
        (
            json!([{ "op": "Replace", "path": "roles", "value": [typed("viewer"), typed("admin")] }]),
            "admin",
        ),
        (
            json!([{ "op": "Add", "value": { "roles": [typed("editor")] } }]),
            "editor",
        ),
    ]
}

/// The example without its `extends`, which the harness writes for each directory.
fn tables(example: &str) -> String {
    let lines = example.lines().filter(|line| !line.starts_with("extends"));
    lines.collect::<Vec<_>>().join("\n")
}

fn certificate_attribute(kind: Kind) -> &'static str {
    if kind.is_ad() {
        "userCertificate"
    } else {
        "userCertificate;binary"
    }
}

fn definition(site: &Site, schema: &str, name: &str) -> Value {
    let schema = site.get(&format!("/Schemas/{schema}")).expect(200);
    let mut attributes = schema["attributes"].as_array().unwrap().iter();
    attributes
        .find(|attribute| attribute["name"] == name)
        .unwrap()
        .clone()
}
