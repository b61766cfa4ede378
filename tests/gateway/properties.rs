//! Seeded properties, checked against real directories.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use scim2ldap::mapping::Mapping;
use scim2ldap::scim::filter::{Expression, Unbound};
use serde_json::{Value, json};

use crate::harness::{ENTERPRISE, Kind, Site, assert_reads_back, sorted};

on_directories!([OpenLdap, OpenLdapBare, Samba, Ds389]: a_filter_finds_what_the_evaluator_finds);
on_directories!([OpenLdap, Samba, Ds389]: whatever_is_accepted_reads_back_as_sent);

/// Texts that directories and SCIM compare differently.
const TEXTS: [&str; 12] = [
    "Ada", "ada", "A", "a b", "a  b", "a-b", "-", "*", "(a)", "Zoë", "ZOË", "b\\",
];
const NUMBERS: [&str; 4] = ["+44 20", "+4420", "44-20", "0"];

fn runner(cases: u32) -> TestRunner {
    TestRunner::new(Config {
        cases,
        max_shrink_iters: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })
}

fn filters(
    users: &[String],
    groups: &[String],
    created: &str,
) -> impl Strategy<Value = String> + use<> {
    let compare = |paths: &[&'static str], operators: &[&'static str], operands: Vec<String>| {
        (
            select(paths.to_vec()),
            select(operators.to_vec()),
            select(operands),
        )
            .prop_map(|(path, operator, operand)| format!("{path} {operator} {}", json!(operand)))
            .boxed()
    };
    let all_operators = ["eq", "eq", "ne", "co", "sw", "ew", "gt", "ge", "lt", "le"];
    let texts = || {
        TEXTS
            .iter()
            .chain(&["", " ", "a", "b", "u1", "scim:"])
            .map(|text| (*text).to_owned())
            .collect()
    };
    let text_paths = [
        "userName",
        "title",
        "externalId",
        "nickName",
        "profileUrl",
        "name.familyName",
        "name.formatted",
        "department",
        "emails",
        "addresses.locality",
    ];

    let phone_condition = prop_oneof![
        compare(
            &["value"],
            &all_operators,
            NUMBERS.map(str::to_owned).to_vec()
        ),
        compare(
            &["type"],
            &["eq", "ne"],
            ["work", "fax", "mobile"].map(str::to_owned).to_vec()
        ),
        Just("primary eq true".to_owned()),
    ];
    let complex_paths = ["name", "manager", "groups", "phoneNumbers", "addresses"];
    let all_paths = [&text_paths[..], &complex_paths].concat();
    let group_condition = compare(&["value"], &["eq", "ne"], groups.to_vec());
    let time_condition = compare(
        &["meta.created", "meta.lastModified"],
        &["eq", "gt", "ge", "lt", "le"],
        vec![
            created.into(),
            created.replace('Z', ".5Z"),
            "1900-01-01T00:00:00Z".into(),
        ],
    );

    let leaf = prop_oneof![
        6 => compare(&text_paths, &all_operators, texts()),
        2 => select(all_paths).prop_map(|path| format!("{path} pr")),
        2 => joined(phone_condition.boxed()).prop_map(|inner| format!("phoneNumbers[{inner}]")),
        1 => compare(&["active"], &["eq", "ne"], vec!["true".into(), "false".into()]),
        1 => compare(&["id", "manager"], &["eq", "ne"], users.to_vec()),
        1 => joined(group_condition).prop_map(|inner| format!("groups[{inner}]")),
        1 => time_condition,
    ];
    joined(leaf.boxed())
}

/// Combines conditions with `and`, `or` and `not`.
fn joined(leaf: BoxedStrategy<String>) -> impl Strategy<Value = String> {
    leaf.prop_recursive(3, 6, 2, |inner| {
        prop_oneof![
            (inner.clone(), select(vec!["and", "or"]), inner.clone())
                .prop_map(|(one, word, other)| format!("({one} {word} {other})")),
            inner.prop_map(|one| format!("not ({one})")),
        ]
    })
}

fn a_filter_finds_what_the_evaluator_finds(kind: Kind) {
    let site = Site::new(kind);
    let mut random = fastrand::Rng::with_seed(1);
    let mut ids: Vec<String> = Vec::new();
    for number in 0..12 {
        let mut pick = |from: &[&str]| {
            from.get(random.usize(..from.len() + 3))
                .map(|text| (*text).to_owned())
        };
        let phones =
            ["work", "mobile", "fax"].map(|name| json!({ "type": name, "value": pick(&NUMBERS) }));
        let manager = if number % 2 == 0 {
            ids.get(number / 2)
        } else {
            None
        };
        let user = json!({
            "password": null,
            "active": number % 3 > 0 || kind == Kind::OpenLdapBare,
            "title": pick(&TEXTS),
            "externalId": pick(&TEXTS),
            "nickName": pick(&TEXTS),
            "profileUrl": pick(&TEXTS),
            "name": { "familyName": pick(&TEXTS), "formatted": pick(&TEXTS) },
            "phoneNumbers": phones,
            "emails": [
                { "type": "work", "value": pick(&TEXTS[..6]) },
                { "type": "other", "value": pick(&TEXTS) },
            ],
            "addresses": [{ "locality": pick(&TEXTS), "region": pick(&TEXTS) }],
            ENTERPRISE: {
                "department": pick(&TEXTS),
                "manager": manager,
            },
        });
        ids.push(site.user_with(&format!("u{number}"), user));
    }

    let members: Vec<&str> = ids.iter().map(String::as_str).collect();
    let groups = [
        site.group("a", &members[..6]),
        site.group("b", &members[4..8]),
        site.group("c", &[]),
    ];

    let users = site.get("/Users").expect(200)["Resources"]
        .as_array()
        .unwrap()
        .clone();
    let mapping = Mapping::load(
        kind.mapping(),
        ".".as_ref(),
        &Default::default(),
        &mut |path| std::fs::read(path),
    )
    .unwrap();

    let outcome = runner(300).run(
        &filters(&ids, &groups, users[5]["meta"]["created"].as_str().unwrap()),
        |text| {
            let filter = Expression::parse(&text)
                .unwrap()
                .bind(&mapping.named("User").unwrap().scim, Unbound::Refused)
                .unwrap();
            let expected = users
                .iter()
                .filter(|user| filter.matches(user.as_object().unwrap()))
                .map(|user| user["id"].as_str().unwrap());
            prop_assert_eq!(site.find("/Users?attributes=id", &text), sorted(expected));
            Ok(())
        },
    );
    outcome.unwrap();
}

fn users() -> impl Strategy<Value = Value> {
    let text = || {
        proptest::option::of(prop_oneof![
            select(TEXTS.to_vec()).prop_map(str::to_owned),
            r#"([ ,+=\\#;<>"*()\n\ta-c]|\PC){1,8}"#
        ])
    };
    let email = (select(vec!["work", "other"]), "[a-z]{4}@x\\.test");
    let parts = (
        proptest::array::uniform8(text()),
        proptest::collection::vec(email, 0..3),
        0..4_usize,
        any::<bool>(),
    );

    parts.prop_map(|(texts, emails, primary, active)| {
        let [
            name,
            display,
            external,
            title,
            family,
            formatted,
            street,
            department,
        ] = texts;
        let element = |(position, (kind, value))| {
            json!({
                "type": kind,
                "value": value,
                "primary": position == primary,
            })
        };
        let emails: Vec<Value> = emails.into_iter().enumerate().map(element).collect();
        let emails = if emails.is_empty() {
            None
        } else {
            Some(emails)
        };
        json!({
            "userName": name,
            "displayName": display,
            "externalId": external,
            "title": title,
            "active": active,
            "name": { "familyName": family, "formatted": formatted },
            "emails": emails,
            "addresses": street.map(|street| json!([{ "type": "work", "streetAddress": street }])),
            ENTERPRISE: { "department": department },
        })
    })
}

fn whatever_is_accepted_reads_back_as_sent(kind: Kind) {
    const CASES: u32 = 100;
    let site = Site::new(kind);
    let id = site.user("ada");
    let path = format!("/Users/{id}");
    let accepted = std::cell::Cell::new(0);

    let outcome = runner(CASES).run(&users(), |mut user| {
        let start = user["userName"].as_str().unwrap_or_default();
        user["userName"] = json!(format!("{start}{}{start}", site.directory.name("u")));
        let before = site.read_user(&id);
        let reply = site.put(&path, &user);
        if reply.status == 400 {
            // A refused request may still disable the user, so `active` is not compared.
            let compared_values = |user: &Value| {
                (
                    user["userName"].clone(),
                    user["title"].clone(),
                    user["name"].clone(),
                )
            };
            prop_assert_eq!(
                compared_values(&site.read_user(&id)),
                compared_values(&before)
            );
            return Ok(());
        }

        accepted.set(accepted.get() + 1);
        assert_reads_back(&user, &reply.expect(200));
        site.without_writing(|| site.put(&path, &user).expect(200));
        Ok(())
    });

    outcome.unwrap();
    assert!(
        accepted.get() > CASES / 2,
        "only {} were accepted",
        accepted.get()
    );
}
