//! Values under a tag, such as `sn;lang-ja`, are not values of the plain attribute.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;

use crate::harness::{Kind, Site};

on_directories!([OpenLdap, Ds389]:
    tagged_values_are_not_shown_and_survive_writes,
    a_mapping_can_name_a_tagged_attribute,
);

fn tagged_values_are_not_shown_and_survive_writes(kind: Kind) {
    let site = Site::new(kind);
    let id = site.user_with("ada", json!({ "name": { "familyName": "Yamada" } }));
    let dn = site.entry(&id).dn;
    site.directory.add_values(&dn, "sn;lang-ja", &["山田"]);
    site.directory.add_values(&dn, "title;lang-ja", &["部長"]);

    assert_eq!(site.read_user(&id).get("title"), None);
    assert!(site.find("/Users", "title pr").is_empty());
    assert_eq!(site.find("/Users", "not (title pr)"), [&*id]);

    site.set(&id, "name.familyName", "Sato").expect(200);
    assert_eq!(site.entry(&id).all("sn"), ["Sato"]);

    let user = site.user_body("ada", json!({ "name": { "familyName": "Suzuki" } }));
    site.put(&format!("/Users/{id}"), user).expect(200);
    let entry = site.entry(&id);
    assert_eq!(entry.all("sn"), ["Suzuki"]);
    assert_eq!(entry.all("sn;lang-ja"), ["山田"]);
    assert_eq!(entry.all("title;lang-ja"), ["部長"]);
}

fn a_mapping_can_name_a_tagged_attribute(kind: Kind) {
    let site = Site::mapped(kind, "[User.attributes]\nnickName = 'sn;lang-ja'");
    let names = json!({ "nickName": "山田", "name": { "familyName": "Yamada" } });
    let id = site.user_with("ada", names);

    site.set(&id, "nickName", "佐藤").expect(200);

    let entry = site.entry(&id);
    assert_eq!(entry.all("sn"), ["Yamada"]);
    assert_eq!(entry.all("sn;lang-ja"), ["佐藤"]);
    let user = site.read_user(&id);
    assert_eq!(user["name"]["familyName"], "Yamada");
    assert_eq!(user["nickName"], "佐藤");
}

#[test]
fn the_binary_option_is_no_tag() {
    for attribute in ["userCertificate", "userCertificate;binary"] {
        let mapping = format!("[User.attributes]\n'x509Certificates.value' = '{attribute}'");
        let site = Site::mapped(Kind::OpenLdap, &mapping);
        let id = site.user("ada");
        let certificate = site.directory.server().certificate("client.pem");
        let change = ldap3::Mod::Add(
            b"userCertificate;binary".as_slice(),
            [certificate.as_ref()].into(),
        );
        let dn = site.entry(&id).dn;
        let result = site.directory.admin().modify(&dn, vec![change]).unwrap();
        result.success().unwrap();

        let shown = &site.read_user(&id)["x509Certificates"][0]["value"];
        assert_eq!(*shown, STANDARD.encode(&certificate), "{attribute}");
    }
}
