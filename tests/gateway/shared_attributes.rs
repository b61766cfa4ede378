//! Lines that share a directory attribute with other lines or with the marks.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Directory, Fault, Gateway, Kind, Operation, Site};

on_directories!([OpenLdap, Samba, Ds389]:
    a_value_that_folds_to_a_mark_is_refused,
    a_placeholder_that_folds_to_a_mark_is_refused,
    a_prefix_in_another_case_cannot_spell_a_mark,
    two_gateways_leave_one_value,
    a_substring_is_found_across_line_breaks,
);

fn marks_attribute(kind: Kind) -> &'static str {
    if kind.is_ad() {
        "extensionName"
    } else {
        "businessCategory"
    }
}

/// A site that keeps `userType` in the marks' attribute, with these further options.
fn with_user_type_among_marks(kind: Kind, options: &str) -> Site {
    let attribute = marks_attribute(kind);
    let line = format!("userType = {{ ldap = '{attribute}'{options} }}");
    Site::mapped(kind, &format!("[User.attributes]\n{line}"))
}

fn a_value_that_folds_to_a_mark_is_refused(kind: Kind) {
    let site = with_user_type_among_marks(kind, "");
    let ada = site.user("ada");

    for value in [
        "SCIM:Retired",
        "\u{2002}scim:pending",
        "ｓｃｉｍ：ｒｅｔｉｒｅｄ",
        "ſcim:retired",
        "scİm:retired",
        "scım:retired",
        "scim:rétired",
        "sc\u{ad}im:ret\u{200b}ired",
        "ｓcim:nickName:Countess",
    ] {
        site.without_writing(|| site.set(&ada, "userType", value))
            .expect_error(400, "invalidValue");
    }

    site.set(&ada, "userType", "scim: retirée").expect(200);
    let entry = site.entry(&ada);
    assert!(entry.all(marks_attribute(kind)).contains(&"scim: retirée"));
}

fn a_placeholder_that_folds_to_a_mark_is_refused(kind: Kind) {
    let site = with_user_type_among_marks(kind, ", placeholder = '{{ title }}'");
    let ada = site.user("ada");

    for title in ["scim:retired", "ＳＣＩＭ:pending"] {
        site.without_writing(|| site.set(&ada, "title", title))
            .expect_error(400, "invalidValue");
    }
}

fn a_prefix_in_another_case_cannot_spell_a_mark(kind: Kind) {
    let site = with_user_type_among_marks(kind, ", prefix = 'SCIM:'");
    let ada = site.user_with("ada", json!({ "userType": "staff" }));

    site.without_writing(|| site.set(&ada, "userType", "retired"))
        .expect_error(400, "invalidValue");
    assert!(
        site.entry(&ada)
            .all(marks_attribute(kind))
            .contains(&"SCIM:staff")
    );
}

fn two_gateways_leave_one_value(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let rival = Gateway::start(&site.directory);
    let ada = site.user("ada");
    let path = if kind.is_ad() {
        "nickName"
    } else {
        "externalId"
    };

    // The proxy holds the first write back until the rival has made its own.
    let (arrived, arrival) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    let is_held = move |operation: &Operation| {
        operation.is_write() && arrived.send(()).is_ok() && released.recv().is_err()
    };
    site.proxy().fault(is_held, Fault::Delay(Duration::ZERO));

    thread::scope(|scope| {
        let release = release;
        let slow = scope.spawn(|| site.set(&ada, path, "slow"));
        arrival.recv_timeout(Duration::from_secs(60)).unwrap();

        let operations = json!([{ "op": "replace", "path": path, "value": "quick" }]);
        rival
            .patch(&format!("/Users/{ada}"), operations)
            .expect(200);
        drop(release);
        slow.join().unwrap().expect(200);
    });

    let prefix = format!("scim:{path}:");
    let entry = site.entry(&ada);
    let stored = entry.all(marks_attribute(kind));
    let values: Vec<&str> = stored
        .iter()
        .filter_map(|value| value.strip_prefix(&prefix))
        .collect();
    assert_eq!(values, ["slow"]);
}

fn a_substring_is_found_across_line_breaks(kind: Kind) {
    let site = Site::new(kind);
    let text = "first line\nsecond line\r\nthird";
    let ada = site.user_with("ada", json!({ "title": text, "nickName": text }));
    site.user_with("bob", json!({ "title": "first", "nickName": "first" }));

    // `nickName` has a prefix, so that a line break can also lie between it and the operand.
    for attribute in ["title", "nickName"] {
        for test in [
            r#"co "line\nsecond""#,
            r#"co "second line""#,
            r#"co "\n""#,
            r#"sw "first line\nsec""#,
            r#"ew "line\r\nthird""#,
            r#"ew "third""#,
        ] {
            let filter = format!("{attribute} {test}");
            assert_eq!(site.find("/Users", &filter), [&*ada], "{filter}");
        }
    }
}
