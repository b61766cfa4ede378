//! Loading mappings, translating filters and drafting entries, without a server.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::*;
use crate::diagnostics::Problem;
use crate::ldap::{AttributeName, Entry, Schema, Step};
use crate::scim::filter::{Expression, Unbound};
use crate::scim::normalize::{self, Skipped};

/// Loads a mapping from this text, or gives the mistakes as they are printed.
fn load(text: &str) -> Result<Mapping, Vec<String>> {
    let base_dn = "dc=x".parse().unwrap();
    let mut read = |path: &Path| match path.to_str() {
        Some("m.toml") => Ok(text.into()),
        _ => Err(io::ErrorKind::NotFound.into()),
    };

    Mapping::load("m.toml", Path::new(""), &base_dn, &mut read).map_err(|error| match error {
        LoadError::Mistakes(problems) => problems.iter().map(Problem::to_string).collect(),
        LoadError::NotFound(message) => vec![message],
    })
}

fn openldap(text: &str) -> Mapping {
    load(&format!("extends = 'openldap'\n{text}")).unwrap()
}

/// The LDAP filter for a SCIM filter on users.
fn pushed(mapping: &Mapping, filter: &str) -> String {
    let resource_type = mapping.named("User").unwrap();
    let filter = Expression::parse(filter)
        .unwrap()
        .bind(&resource_type.scim, Unbound::Refused)
        .unwrap();
    let translator = FilterTranslator {
        resource_type,
        schema: &Schema::default(),
        profile: &crate::ldap::profile::GENERIC,
        now: Timestamp::UNIX_EPOCH,
        references: &Vec::new(),
    };
    translator.translate(&filter).filter.to_string()
}

/// The draft that a PUT of this user makes of an entry.
fn drafted<'m>(mapping: &'m Mapping, entry: Entry, user: Value) -> Draft<'m> {
    let resource_type = mapping.named("User").unwrap();
    let write_kind = if entry.dn.is_root() {
        WriteKind::Create
    } else {
        WriteKind::Replace
    };
    let mut draft = Draft::new(
        resource_type,
        entry,
        write_kind,
        Arc::default(),
        Timestamp::UNIX_EPOCH,
    );

    let mut skipped = Skipped::default();
    let resource = normalize::resource(&resource_type.scim, &user, &mut skipped).unwrap();
    draft.set_values(&resource, &mut skipped).unwrap();

    let parent = draft.choose_parent().unwrap();
    for computed in &draft.resource_type.computed {
        let Some(stem) = draft.compute(computed, &parent).unwrap() else {
            continue;
        };
        computed.write(&mut draft.entry, &stem);
    }
    draft.set_dn(&parent).unwrap();
    draft
}

fn texts(entry: &Entry, attribute: &str) -> Vec<String> {
    entry
        .texts(&attribute.parse::<AttributeName>().unwrap())
        .map(str::to_owned)
        .collect()
}

#[test]
fn every_shipped_mapping_loads() {
    for (name, _) in BUILT_IN {
        assert_eq!(
            load(&format!("extends = {name:?}")).unwrap().types.len(),
            2,
            "{name}"
        );
    }
    assert!(
        load(include_str!("../../mappings/examples/computers.toml"))
            .unwrap()
            .at_endpoint("Computers")
            .is_some()
    );
}

#[test]
fn the_lines_that_the_active_directory_mapping_suggests_work() {
    let (_, text) = BUILT_IN[2];
    let suggested = text
        .lines()
        .skip_while(|line| !line.contains("More that you may want"))
        .skip(1)
        .map_while(|line| line.strip_prefix("# "));
    let lines = suggested.collect::<Vec<_>>().join("\n");
    let text = format!("extends = 'active-directory'\n[User.computed]\n{lines}");
    let mapping = load(&text).unwrap();

    let in_country = |country| {
        let user = json!({ "userName": "a", "addresses": [{ "country": country }] });
        drafted(&mapping, Entry::default(), user).entry
    };
    assert_eq!(texts(&in_country("de"), "c"), ["DE"]);
    assert_eq!(texts(&in_country("Germany"), "c"), [""; 0]);
}

#[test]
fn every_mistake_is_reported_with_its_line_and_fix() {
    let mistakes = load(
        r#"extends = "openldap"
[User]
on_delete = "retyre"
bsae = "ou=Staff"
container = "ou={{ enterprise.departmnet }}"
[User.attributes]
titel = "title"
nickName = { ldap = "uid" }
"enterprise:manager" = { refers_to = ["Usr"] }
locale = { ldap = "description", prefx = "a" }
timezone = "userPassword"
"enterprise:divison" = "roomNumber"
[User.computed]
gecos = "{{ userName | asci }}"
"#,
    );
    insta::assert_snapshot!(mistakes.unwrap_err().join("\n"));
}

#[test]
fn a_mistake_in_a_short_line_is_not_blamed_on_the_inherited_one() {
    let mistakes =
        load("extends = 'openldap'\n[User.attributes]\nnickName = 'no name'").unwrap_err();
    assert_eq!(
        mistakes,
        ["m.toml:3: `ldap`: \"no name\" is not an LDAP attribute name."]
    );
}

#[test]
fn a_chain_that_leads_nowhere_is_reported() {
    assert_eq!(
        load("\nextends = 'openldp'").unwrap_err(),
        [
            "m.toml:2: There is no built-in mapping \"openldp\", and no such file. Did you mean `openldap`?"
        ]
    );
    assert!(load("extends = 'm.toml'").unwrap_err()[0].contains("in a circle"));
}

#[test]
fn a_line_takes_its_attribute_from_an_inherited_line() {
    let mapping = openldap(
        "[User.attributes]\nnickName = 'displayName'\nphoneNumbers = false\nuserName = { mutability = 'immutable' }",
    );
    let user = mapping.named("User").unwrap();
    let is_mapped = |path| user.scim.resolve(path).unwrap().leaf().mapped;
    assert_eq!(
        ["nickName", "displayName", "phoneNumbers", "userName"].map(is_mapped),
        [true, false, false, true]
    );
    assert_eq!(user.paths_of(&AttributeName::known("uid")), ["userName"]);
}

#[test]
fn filters_are_pushed_down_as_far_as_they_are_safe() {
    let mapping = openldap("");
    for (filter, expected) in [
        (r#"userName eq "a*)(b""#, r"(uid=a\2a\29\28b)"),
        (
            r#"externalId eq "7""#,
            "(businessCategory=scim:externalId:7)",
        ),
        (
            r#"emails[type eq "work" and value ew "@a.test"]"#,
            "(|(mail=*@a.test)(businessCategory=scim:sent:emails:))",
        ),
        (
            r#"title sw "Head of" and not (displayName eq "x")"#,
            "(title=Head*of*)",
        ),
        (
            r#"not (title ne "x" or userName pr)"#,
            "(&(title=x)(!(uid=*)))",
        ),
        (
            r#"title gt "m""#,
            "(|(title=*)(businessCategory=scim:sent:title:))",
        ),
        (
            r#"title co """#,
            "(|(title=*)(businessCategory=scim:sent:title:))",
        ),
        (
            r#"meta.lastModified gt "2030-01-01T00:00:00.5Z""#,
            "(modifyTimestamp>=20300101000000.0Z)",
        ),
        (r#"id eq "nonsense""#, "(!(objectClass=*))"),
    ] {
        assert_eq!(pushed(&mapping, filter), expected, "{filter}");
    }
}

#[test]
fn the_same_resource_again_plans_nothing() {
    let user = json!({
        "userName": "ada",
        "name": { "familyName": "-" },
        "emails": [{ "value": "a@x", "type": "other" }, { "value": "b@x", "type": "other", "primary": true }],
        "phoneNumbers": [{ "value": "1", "type": "work", "primary": false }],
    });
    for (name, _) in BUILT_IN {
        let mapping = load(&format!("extends = {name:?}")).unwrap();
        let created = drafted(&mapping, Entry::default(), user.clone()).entry;
        assert_eq!(texts(&created, "mail"), ["b@x"]);
        let steps = drafted(&mapping, created, user.clone()).plan().steps;
        assert!(steps.is_empty(), "{name}: {steps:?}");
    }
}

#[test]
fn what_a_template_puts_into_a_dn_stays_text() {
    let mapping = openldap("[User]\ncontainer = 'ou={{ title }}'");
    let plan = drafted(
        &mapping,
        Entry::default(),
        json!({ "userName": "a,b", "title": "x,dc=y" }),
    )
    .plan();
    let [Step::Add { dn, .. }] = plan.steps.as_slice() else {
        panic!("{plan:?}")
    };
    assert_eq!(dn.to_string(), r"uid=a\2Cb,ou=x\2Cdc\3Dy,ou=People,dc=x");
}

#[test]
fn a_wildcard_never_has_to_match_a_line_break() {
    // Without `fit`, no filter has to look for what was sent as well.
    let mapping =
        openldap("[User.attributes]\ntitle = { fit = false }\nnickName = { fit = false }");
    for (filter, expected) in [
        (r#"title co "a b\nc""#, "(&(title=*a*b*)(title=*c*))"),
        (r#"title sw "a\r\nb""#, "(&(title=a*)(title=*b*))"),
        (r#"title ew "a\nb""#, "(&(title=*a*)(title=*b))"),
        (r#"title ew "\n""#, "(title=*)"),
        (
            r#"nickName co "a""#,
            "(&(businessCategory=scim:nickName:*)(businessCategory=*a*))",
        ),
        (r#"nickName sw "a""#, "(businessCategory=scim:nickName:a*)"),
    ] {
        assert_eq!(pushed(&mapping, filter), expected, "{filter}");
    }
}

/// The limit is far above what linear work takes, and far below what comparing each value with
/// every other does.
#[test]
fn many_values_are_written_and_read_in_linear_time() {
    let mapping = openldap("");
    let email = |number: usize| {
        let element_type = ["work", "other"][number % 2];
        let value = format!("{}{number}@example.test", "é".repeat(50));
        json!({ "type": element_type, "value": value, "primary": number == 999 })
    };
    let emails: Vec<Value> = (0..1000).map(email).collect();
    let user = json!({ "userName": "ada", "emails": emails });
    let started = Instant::now();

    let mut entry = drafted(&mapping, Entry::default(), user.clone()).entry;
    assert_eq!(texts(&entry, "mail").len(), 500);
    assert!(
        drafted(&mapping, entry.clone(), user)
            .plan()
            .steps
            .is_empty()
    );

    // The directory may hold more values than a client can send.
    for (attribute, prefix) in [("mail", ""), ("businessCategory", "scim:email:")] {
        let values = (0..20_000).map(|number| format!("{prefix}{number}@x").into_bytes());
        entry.append(AttributeName::known(attribute), values.collect());
    }
    let user_type = mapping.named("User").unwrap();
    let field = user_type.field("emails").unwrap();
    let read = Value::from(&field.read(&entry, &user_type.marks).unwrap());
    assert_eq!(read.as_array().unwrap().len(), 41_000);

    assert!(started.elapsed() < Duration::from_secs(30));
}
