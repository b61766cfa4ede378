//! Entries that are named by another attribute than the mapping's, and names that a server cannot
//! hold.

use serde_json::{Value, json};

use crate::harness::{ENTERPRISE, Kind, Site};

on_directories!([OpenLdap, Ds389]:
    an_entry_named_by_cn_follows_a_new_name,
    an_entry_named_by_a_cleared_attribute_takes_the_usual_name,
    anonymizing_erases_names_aliases_and_tagged_values,
    anonymizing_erases_a_name_that_has_no_placeholder,
    anonymizing_keeps_the_marks_and_the_required_values,
);
on_directories!([OpenLdap]: a_name_that_is_too_long_is_refused);
on_directories!([Samba]:
    anonymizing_erases_all_of_a_partly_mapped_attribute,
    a_login_name_must_be_a_principal_name,
);

const ANONYMIZE: &str = "[User]\non_delete = 'anonymize'";

/// Adds Pat Lee under this RDN, and returns the id.
fn add_pat(site: &Site, rdn: &str) -> String {
    let dn = site.directory.dn(&format!("{rdn},ou=People"));
    site.directory.add(
        &dn,
        &[
            ("objectClass", &["inetOrgPerson"]),
            ("uid", &[&site.directory.user_name("pat")]),
            ("cn", &["Pat Lee"]),
            ("sn", &["Lee"]),
            ("givenName", &["Pat"]),
            ("mail", &["pat.lee@example.test"]),
        ],
    );
    site.directory.id_of(&dn)
}

fn put_name(site: &Site, id: &str, name: Value) -> Value {
    let user = json!({ "userName": site.directory.user_name("pat"), "name": name });
    site.put(&format!("/Users/{id}"), user).expect(200)
}

#[track_caller]
fn assert_erased(site: &Site, personal: &[&str]) {
    let contents = format!("{:?}", site.directory.snapshot()).to_lowercase();
    for text in personal {
        assert!(!contents.contains(text), "{text} is left in {contents}");
    }
}

fn an_entry_named_by_cn_follows_a_new_name(kind: Kind) {
    let site = Site::new(kind);
    let pat = add_pat(&site, "cn=Pat Lee");
    let group = site.group("ops", &[&pat]);

    for family_name in ["King", "Moss"] {
        let name = json!({ "givenName": "Pat", "familyName": family_name });
        assert_eq!(put_name(&site, &pat, name.clone())["name"], name);

        let entry = site.entry(&pat);
        let full_name = format!("Pat {family_name}");
        assert!(
            entry.dn.starts_with(&format!("cn={full_name},")),
            "{entry:?}"
        );
        assert_eq!(entry.one("cn"), Some(&*full_name));
        site.assert_members(&group, &[&pat]);
    }
}

fn an_entry_named_by_a_cleared_attribute_takes_the_usual_name(kind: Kind) {
    let site = Site::new(kind);
    let pat = add_pat(&site, "sn=Lee");

    let name = json!({ "givenName": "Pat" });
    assert_eq!(put_name(&site, &pat, name.clone())["name"], name);

    let entry = site.entry(&pat);
    assert!(entry.dn.starts_with("uid="), "{entry:?}");
    assert_eq!(entry.one("sn"), Some("-"));
}

fn anonymizing_erases_names_aliases_and_tagged_values(kind: Kind) {
    let site = Site::mapped(kind, ANONYMIZE);
    let pat = add_pat(&site, "cn=Pat Lee");
    let dn = site.entry(&pat).dn;
    for (attribute, value) in [
        ("cn", "Patricia Lee"),
        ("uid", &site.directory.name("patricia")),
        ("sn;lang-ja", "リー"),
        ("cn;lang-ja", "リー パット"),
        ("description;lang-fr", "Bureau de Patricia"),
    ] {
        site.directory.add_values(&dn, attribute, &[value]);
    }

    site.delete(&format!("/Users/{pat}")).expect(204);

    assert_erased(&site, &["pat lee", "\"lee", "patricia", "リー"]);
    assert!(site.entry(&pat).dn.starts_with("cn=retired-"));
}

fn anonymizing_erases_a_name_that_has_no_placeholder(kind: Kind) {
    let site = Site::mapped(kind, ANONYMIZE);
    let pat = add_pat(&site, "mail=pat.lee@example.test");

    site.delete(&format!("/Users/{pat}")).expect(204);

    assert_erased(&site, &["pat.lee", "pat lee"]);
    assert!(site.entry(&pat).dn.starts_with("uid=retired-"));
}

fn anonymizing_keeps_the_marks_and_the_required_values(kind: Kind) {
    let mapping = format!("{ANONYMIZE}\nerase = ['businessCategory', 'sn', 'cn', 'uid']");
    let site = Site::mapped(kind, &mapping);
    let pat = add_pat(&site, "cn=Pat Lee");
    site.directory
        .add_values(&site.entry(&pat).dn, "businessCategory", &["Whistleblower"]);

    site.delete(&format!("/Users/{pat}")).expect(204);

    assert_erased(&site, &["pat lee", "whistleblower"]);
    let entry = site.entry(&pat);
    assert!(entry.all("businessCategory").contains(&"scim:retired"));
    assert_eq!(entry.one("sn"), Some("-"));
}

fn anonymizing_erases_all_of_a_partly_mapped_attribute(kind: Kind) {
    let line = r#"'emails[type eq "other"].value' = { ldap = "proxyAddresses", prefix = "smtp:", multi_valued = true }"#;
    let site = Site::mapped(kind, &format!("{ANONYMIZE}\n[User.attributes]\n{line}"));
    let emails = json!([{ "type": "other", "value": "lee@example.test" }]);
    let pat = site.user_with("pat", json!({ "emails": emails }));
    let others = ["SMTP:pat.lee@example.test", "sip:pat.lee@example.test"];
    site.directory
        .add_values(&site.entry(&pat).dn, "proxyAddresses", &others);

    site.delete(&format!("/Users/{pat}")).expect(204);

    assert_eq!(site.entry(&pat).all("proxyAddresses"), [""; 0]);
}

fn a_name_that_is_too_long_is_refused(kind: Kind) {
    let site = Site::mapped(kind, "[User]\ncontainer = 'ou={{ enterprise.department }}'");
    let longest = "a".repeat(241);
    let ada = site.post("/Users", json!({ "userName": longest })).id(201);
    assert_eq!(site.entry(&ada).one("uid"), Some(&*longest));

    // Commas are escaped in a DN, and the last character folds to four.
    for (character, count) in [("a", 242), ("a", 9000), ("é", 121), (",", 81), ("㍿", 33)] {
        let name = character.repeat(count);
        let replies = site.without_writing(|| {
            [
                site.post("/Users", json!({ "userName": name })),
                site.set(&ada, "userName", &*name),
                site.post(
                    "/Users",
                    json!({ "userName": "bob", ENTERPRISE: { "department": name.repeat(2) } }),
                ),
            ]
        });
        for reply in replies {
            let detail = reply.expect_error(400, "invalidValue");
            assert!(detail.contains("too long"), "{detail}");
        }
    }
}

fn a_login_name_must_be_a_principal_name(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let name = site.directory.name("bob");

    for rest in [
        "@b@example.test",
        "@example/test",
        "@example.test\\",
        "\\0@example.test",
    ] {
        let user_name = format!("{name}{rest}");
        let replies = site.without_writing(|| {
            [
                site.post("/Users", json!({ "userName": user_name })),
                site.set(&ada, "userName", &*user_name),
            ]
        });
        for reply in replies {
            let detail = reply.expect_error(400, "invalidValue");
            assert!(detail.starts_with("userName"), "{detail}");
        }
    }
}
