//! Values that the directory cannot hold as they are do not keep anyone from being provisioned.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::harness::{Directory, ENTERPRISE, Kind, Site, assert_reads_back, sorted, values};

on_directories!([OpenLdap, Windows, Ds389]:
    any_valid_user_is_accepted_and_sending_it_again_writes_nothing,
    any_group_name_is_accepted_and_stays_its_own,
    an_only_home_address_reaches_mail_and_anonymizing_erases_it,
);

const TEXTS: [&str; 14] = [
    "Ada",
    " ",
    "  edged ",
    "line\r\nbreak",
    "\ttab\n",
    "nul\0byte",
    "\u{1}\u{7f}\u{200b}",
    "Zoe\u{308} 😀 名前",
    "a$b\\c*(d)",
    "-",
    "#lead,+=\"<>;",
    "United Kingdom",
    "\u{a0}",
    "<GUID=00112233445566778899aabbccddeeff>;cn=x",
];
const EMAILS: [&str; 9] = [
    "ada@example.test",
    "jörg@example.test",
    "jorg@example.test",
    "jo@bücher.test",
    "jo@xn--bcher-kva.test",
    "ada@example.test\u{a0}",
    " ada@example.test",
    "ａｄａ@example.test",
    "no address",
];
const NUMBERS: [&str; 10] = [
    "+1 555 0100",
    "+1-555-0100",
    "+15550100",
    "+1\u{a0}555\u{2011}0100",
    "tel:+1-555-0100;ext=12",
    "555 0199 #7",
    "0800 Büro",
    "*",
    "--",
    "５５５$０１",
];

#[test]
fn the_directory_gets_a_usable_form_until_an_administrator_changes_it() {
    let directory = Directory::new(Kind::OpenLdap);
    let site = Site::with(directory, |builder| builder.admin());
    let sent = json!({
        "emails": [{ "type": "work", "value": "jörg@example.test" }],
        "phoneNumbers": [
            { "type": "work", "value": "tel:+1-555-0100;ext=12" },
            { "type": "mobile", "value": "+1\u{a0}555\u{a0}0199" },
            { "type": "mobile", "value": "+1-555-0199" },
        ],
    });
    let id = site.user_with("jorg", sent.clone());

    let entry = site.entry(&id);
    assert_eq!(entry.one("mail"), None);
    assert_eq!(entry.all("telephoneNumber"), ["+1-555-0100 x12"]);
    assert_eq!(entry.all("mobile"), ["+1 555 0199"]);
    assert_reads_back(&sent, &site.read_user(&id));
    site.wait_for_log("left out: the syntax of mail does not allow it");
    assert_eq!(
        site.metric(r#"skipped_attributes_total{client="entra"}"#),
        4.0
    );
    for filter in [
        r#"emails[type eq "work"].value eq "JÖRG@example.test""#,
        r#"phoneNumbers co ";ext=""#,
        "emails pr",
    ] {
        assert_eq!(site.find("/Users", filter), [id.as_str()], "{filter}");
    }

    site.directory
        .replace(&entry.dn, "mail", &["joerg@example.test"]);
    let shown = site.read_user(&id);
    assert_eq!(values(&shown["emails"], "value"), ["joerg@example.test"]);
    assert!(
        site.find("/Users", r#"emails eq "jörg@example.test""#)
            .is_empty()
    );
}

#[test]
fn active_directory_gets_the_start_of_long_text_and_more_values_in_its_other_attributes() {
    let mapping = "[User.attributes]\nnickName = 'initials'\ntitle = { max = 5 }";
    let site = Site::mapped(Kind::Windows, mapping);
    let department = "d".repeat(70);
    let sent = json!({
        "nickName": "Countess",
        "emails": [
            { "type": "work", "value": "second@example.test" },
            { "type": "work", "value": "first@example.test", "primary": true },
        ],
        "phoneNumbers": [{ "type": "mobile", "value": "1" }, { "type": "mobile", "value": "2" }],
        "addresses": [
            { "type": "work", "locality": "Paris" },
            { "type": "work", "locality": "London", "primary": true },
        ],
        ENTERPRISE: { "department": department },
    });
    let id = site.user_with("ada", sent.clone());

    let entry = site.entry(&id);
    for (attribute, value) in [
        ("department", &department[..64]),
        ("initials", "Counte"),
        ("mail", "first@example.test"),
        ("otherMailbox", "second@example.test"),
        ("mobile", "1"),
        ("otherMobile", "2"),
        ("l", "London"),
    ] {
        assert_eq!(entry.all(attribute), [value]);
    }
    assert_reads_back(&sent, &site.read_user(&id));
    let filter = format!("department eq \"{department}\"");
    assert_eq!(site.find("/Users", &filter), [id.as_str()]);

    site.directory.add_values(&entry.dn, "otherMobile", &["9"]);
    let removal = json!([{ "op": "remove", "path": "phoneNumbers[value eq \"1\"]" }]);
    site.patch(&format!("/Users/{id}"), removal).expect(200);
    let entry = site.entry(&id);
    assert_eq!(entry.all("mobile"), ["2"]);
    assert_eq!(entry.all("otherMobile"), ["9"]);

    for (path, length) in [("title", 6), ("externalId", 1025)] {
        site.without_writing(|| {
            site.set(&id, path, "x".repeat(length))
                .expect_error(400, "invalidValue")
        });
    }
}

#[test]
fn a_strict_client_is_refused() {
    let directory = Directory::new(Kind::OpenLdap);
    let site = Site::with(directory, |builder| {
        builder.client_settings("strict = true")
    });
    let user = site.user_body(
        "ada",
        json!({ "phoneNumbers": [{ "value": "555\u{a0}0100" }] }),
    );

    let reply = site.without_writing(|| site.post("/Users", &user));
    assert!(
        reply
            .expect_error(400, "invalidValue")
            .contains("phoneNumbers")
    );
}

#[test]
fn a_type_that_the_operator_has_dropped_is_not_kept_in_the_marks() {
    let mapping = "[User.attributes]\n'phoneNumbers[type eq \"home\"].value' = false";
    let site = Site::mapped(Kind::OpenLdap, mapping);
    let id = site.user_with(
        "ada",
        json!({ "phoneNumbers": [{ "type": "home", "value": "1" }] }),
    );

    let entry = format!("{:?}", site.entry(&id));
    assert!(!entry.contains("scim:sent:"), "{entry}");
}

#[test]
fn a_name_that_posix_groups_cannot_list_blocks_nobody_else() {
    let directory = Directory::new(Kind::OpenLdap);
    let site = Site::with(directory, |builder| builder.extends("openldap-posix"));
    let reply = site.without_writing(|| site.post("/Users", json!({ "userName": "jürgen" })));
    assert!(reply.expect_error(400, "invalidValue").contains("jürgen"));

    let ada = site.user("ada");
    let older = site.user("jurgen");
    let dn = site.entry(&older).dn;
    site.directory
        .rename(&dn, "uid=jürgen", &site.directory.dn("ou=People"));
    let group = site.group("staff", &[]);
    site.change_members(&group, "add", &[&older, &ada])
        .expect(204);
    assert_eq!(
        site.entry(&group).all("memberUid"),
        [site.directory.user_name("ada")]
    );
    site.wait_for_log(&format!("members {older}"));
}

#[test]
fn a_leaver_who_was_renamed_frees_the_name_that_their_account_name_came_from() {
    let site = Site::new(Kind::Samba);
    let leaver = site.user("jo");
    let new_name = site.directory.user_name("gone");
    site.set(&leaver, "userName", new_name).expect(200);
    site.delete(&format!("/Users/{leaver}")).expect(204);

    let newcomer = site.user("jo");
    assert_ne!(newcomer, leaver);
    assert!(site.can_bind(&newcomer));
}

fn an_only_home_address_reaches_mail_and_anonymizing_erases_it(kind: Kind) {
    let site = Site::mapped(kind, "[User]\non_delete = 'anonymize'");
    let sent = json!({
        "emails": [{ "type": "home", "value": "ada@home.test" }],
        "phoneNumbers": [
            { "type": "mobile", "value": "555\u{a0}1" },
            { "type": "mobile", "value": "5552" },
        ],
    });
    let id = site.user_with("ada", sent.clone());
    assert_eq!(site.entry(&id).all("mail"), ["ada@home.test"]);
    assert_reads_back(&sent, &site.read_user(&id));
    let filter = r#"emails[type eq "home" and value eq "ada@home.test"]"#;
    assert_eq!(site.find("/Users", filter), [id.as_str()]);

    site.delete(&format!("/Users/{id}")).expect(204);
    let erased = format!("{:?}", site.entry(&id));
    for trace in ["scim:sent:", "scim:overflow:", "home.test", "\"5552\""] {
        assert!(!erased.contains(trace), "{erased}");
    }
}

fn any_group_name_is_accepted_and_stays_its_own(kind: Kind) {
    let site = Site::new(kind);
    let member = site.user("ada");
    let start = site.directory.name("team");
    let long = "é".repeat(150);

    let mut names = Vec::new();
    for end in [
        &format!("{long}1"),
        &format!("{long}2"),
        "a\n",
        "b\nb",
        "c\0",
        "d ",
    ] {
        let name = format!("{start}{end}");
        let group = json!({ "displayName": name, "members": [{ "value": member }] });
        let id = site.post("/Groups", &group).id(201);

        let filter = format!("displayName eq {}", json!(name));
        assert_eq!(site.find("/Groups", &filter), [id.as_str()]);
        site.without_writing(|| site.put(&format!("/Groups/{id}"), &group).expect(200));
        site.post("/Groups", &group).expect_error(409, "uniqueness");
        names.push(name);
    }
    assert_eq!(
        values(&site.read_user(&member)["groups"], "display"),
        sorted(names)
    );
}

fn any_valid_user_is_accepted_and_sending_it_again_writes_nothing(kind: Kind) {
    const CASES: usize = 12;
    let site = Site::new(kind);
    let mut random = Rng::with_seed(15);
    let mut id = String::new();

    for case in 0..CASES {
        // Most users replace the one before, so that changes are tried as well as creates.
        let mut user = random_user(&mut random);
        user["userName"] = site.directory.user_name(&format!("u{}", case / 4)).into();
        if case % 4 == 0 {
            id = site.post("/Users", &user).id(201);
        } else {
            site.put(&format!("/Users/{id}"), &user).expect(200);
        }

        let shown = site.read_user(&id);
        assert_reads_back(&user, &shown);
        site.without_writing(|| {
            site.put(&format!("/Users/{id}"), &user).expect(200);
            site.put(&format!("/Users/{id}"), &shown).expect(200);
            site.set(&id, "userName", user["userName"].clone())
                .expect(200);
        });

        let filter = format!(
            "title eq {} and name.familyName eq {} and emails eq {} and phoneNumbers eq {}",
            user["title"],
            user["name"]["familyName"],
            user["emails"][0]["value"],
            user["phoneNumbers"][0]["value"]
        );
        assert!(site.find("/Users", &filter).contains(&id), "{filter}");
    }
}

fn random_user(random: &mut Rng) -> Value {
    let mut addresses = Vec::new();
    for number in 0..random.usize(1..3) {
        let mut address = texts(random, &["streetAddress", "postalCode", "country"]);
        address["locality"] = format!("Town {number}").into();
        address["type"] = json!(random.choice(["work", "work", "home"]));
        addresses.push(address);
    }

    let mut user = texts(
        random,
        &["displayName", "title", "nickName", "profileUrl", "locale"],
    );
    user["name"] = texts(random, &["givenName", "familyName", "formatted"]);
    user[ENTERPRISE] = texts(random, &["department", "employeeNumber", "costCenter"]);
    user["addresses"] = addresses.into();
    user["emails"] = list(random, &EMAILS, &["work", "work", "other", "home"]);
    user["phoneNumbers"] = list(
        random,
        &NUMBERS,
        &["work", "mobile", "mobile", "fax", "pager"],
    );
    user
}

fn texts(random: &mut Rng, names: &[&str]) -> Value {
    let mut object = json!({});
    for name in names {
        let text = random.choice(TEXTS).unwrap();
        let repeats = if random.u8(..5) == 0 {
            300 / text.len()
        } else {
            1
        };
        object[name] = text.repeat(repeats).into();
    }
    object
}

/// One to four elements with distinct values. Some have no type, and one may be primary.
fn list(random: &mut Rng, pool: &[&str], types: &[&str]) -> Value {
    let count = random.usize(1..5);
    let primary = random.usize(..2 * count);
    let mut pool = pool.to_vec();
    random.shuffle(&mut pool);

    let mut elements = Vec::new();
    for (position, value) in pool.into_iter().take(count).enumerate() {
        let mut element = json!({ "value": value });
        if let Some(name) = types.get(random.usize(..=types.len())) {
            element["type"] = json!(name);
        }
        if position == primary {
            element["primary"] = true.into();
        }
        elements.push(element);
    }
    elements.into()
}
