//! `preview` foretells a first sync, and a client in preview mode tries one. Neither writes.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Directory, ENTERPRISE, Kind, Site, references, values};
use crate::old_directory::{Installation, OldDirectory, OldKind, Roster, replay_cycle};

on_directories!([OpenLdap, Samba, Ds389]: later_rows_see_what_earlier_ones_would_have_done);

fn preview(site: &Site, file: impl AsRef<[u8]>) -> Value {
    site.write("people", file.as_ref());
    let path = site.folder().join("people");
    let run = site.without_writing(|| site.run(&["preview", path.to_str().unwrap(), "--json"]));
    serde_json::from_str(&run.expect(0).stdout).unwrap()
}

fn outcomes(forecasts: &Value) -> Vec<&str> {
    let forecasts = forecasts.as_array().unwrap().iter();
    forecasts
        .map(|forecast| forecast["outcome"].as_str().unwrap())
        .collect()
}

fn later_rows_see_what_earlier_ones_would_have_done(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user_with("ada", json!({ "title": "Analyst", "active": false }));
    let bob = site.user("bob");
    let orphan = site.directory.add_user(&site.directory.user_name("zed"));
    site.group("ops", &[&bob]);
    let user = |name: &str, more: Value| site.user_body(name, more);
    let group = |name: &str, members: &[&str]| json!({ "displayName": site.directory.name(name), "members": references(members) });
    let manager = json!({ "manager": { "value": "idp-cy" } });
    let file = json!({ "Resources": [
        group("ops", &["idp-cy", &bob]),
        group("new", &[&ada, &site.directory.user_name("bob")]),
        user("ada", json!({ "title": "Countess", "active": true, ENTERPRISE: manager })),
        user("bob", json!({})),
        user("cy", json!({ "id": "idp-cy", "title": "One", "password": "Hush-hush-77" })),
        user("cy", json!({ "title": "One" })),
        user("cy", json!({ "title": "Two", "active": false })),
        { "title": "Nameless" },
    ]});

    let report = preview(&site, file.to_string());

    let expected = [
        "update",
        "unchanged",
        "create",
        "unchanged",
        "update",
        "refuse",
    ];
    assert_eq!(outcomes(&report["people"]), expected, "{report:#}");
    assert_eq!(
        outcomes(&report["groups"]),
        ["update", "create"],
        "{report:#}"
    );
    assert_eq!(
        report["summary"],
        json!({ "create": 1, "adopt": 0, "update": 2, "unchanged": 2, "refuse": 1, "orphan": 1 })
    );
    assert!(
        report["orphans"][0]["dn"]
            .as_str()
            .unwrap()
            .eq_ignore_ascii_case(&orphan)
    );
    assert!(!report.to_string().contains("Hush"));

    let change = |person: usize, attribute: &str| {
        let mut changes = report["people"][person]["changes"]
            .as_array()
            .unwrap()
            .iter();
        let change = changes
            .find(|change| change["attribute"] == attribute)
            .unwrap();
        json!([change["before"], change["after"]])
    };
    assert_eq!(change(0, "title"), json!([["Analyst"], ["Countess"]]));
    assert_eq!(
        change(0, "manager"),
        json!([[], [report["people"][2]["dn"]]])
    );
    assert_eq!(change(4, "title"), json!([["One"], ["Two"]]));
    assert_eq!(
        values(&report["people"][0]["risks"], "kind"),
        ["enable", "overwrite"]
    );
    let ops = site.directory.name("ops");
    assert_eq!(
        report["groups"][0]["summary"],
        format!("Added 1 person to {ops}")
    );
}

#[test]
fn it_foretells_the_real_cycle_on_an_old_directory() {
    let kind = OldKind::OpenLdap;
    let directory = OldDirectory::start(kind);
    let installation = Installation::new(&directory);
    let mut flags = vec!["--adopt-by", "email", "--group-base", kind.group_bases()[0]];
    flags.extend(
        kind.user_bases()
            .iter()
            .flat_map(|base| ["--user-base", base]),
    );
    installation.init(&flags);
    directory.grant(&installation.printed_rights());
    let roster = directory.roster();
    fs::write(
        installation.folder().join("users.csv"),
        as_exported(&roster),
    )
    .unwrap();
    let before = directory.snapshot();
    let preview = || -> Value {
        let file = installation.folder().join("users.csv");
        let run = installation.run(&["preview", file.to_str().unwrap(), "--json"]);
        serde_json::from_str(&run.expect(0).stdout).unwrap()
    };

    let report = preview();
    assert!(directory.snapshot().entries().eq(before.entries()));
    let cycle = replay_cycle(&installation.serve(), &roster);
    let after = directory.snapshot();

    let forecasts = report["people"].as_array().unwrap();
    assert_eq!(forecasts.len(), roster.people.len());
    for (forecast, person) in forecasts.iter().zip(&roster.people) {
        let real = &cycle.outcomes[&person.user_name];
        let Some(id) = &real.id else {
            assert_eq!(forecast["outcome"], "refuse", "{forecast:#}");
            assert_eq!(forecast["error"]["status"], real.statuses[0].1);
            continue;
        };

        let outcome = if person.dn.is_some() {
            "adopt"
        } else {
            "create"
        };
        assert_eq!(forecast["outcome"], outcome, "{forecast:#}");
        let entry = after.entry(id);
        assert_eq!(forecast["dn"], entry.dn);
        for change in forecast["changes"].as_array().unwrap() {
            let held = entry.all(change["attribute"].as_str().unwrap());
            let mut foretold = change["after"].as_array().unwrap().iter();
            assert!(
                foretold.all(|value| held.contains(&value.as_str().unwrap())),
                "{change} in {entry:#?}"
            );
        }
    }

    let second = &preview()["summary"];
    assert_eq!(
        [&second["create"], &second["adopt"], &second["update"]],
        [0, 0, 0]
    );
    assert_eq!(second["refuse"], report["summary"]["refuse"]);
}

fn as_exported(roster: &Roster) -> String {
    let mut table = "userPrincipalName,mailNickname,displayName,name.formatted,givenName,surname,\
        mail,jobTitle,department,telephoneNumber,employeeId,manager,accountEnabled\n"
        .to_owned();
    for person in &roster.people {
        let full_name = format!("{} {}", person.given_name, person.family_name);
        let cells = [
            &person.user_name,
            &person.nickname,
            &full_name,
            &full_name,
            &person.given_name,
            &person.family_name,
            &person.mail,
            &person.title,
            &person.department,
            &person.phone,
            &person.employee_number,
            person.manager.as_deref().unwrap_or(""),
            &person.enabled.to_string(),
        ];
        table += &(cells.map(|cell| format!("\"{cell}\"")).join(",") + "\n");
    }
    table
}

#[test]
fn a_file_as_excel_saves_it_reads_like_a_clean_one() {
    let site = Site::new(Kind::OpenLdap);
    let name = site.directory.user_name("zoe");
    let clean = format!(
        "userPrincipalName,surname,jobTitle,accountEnabled,shoeSize\n{name},Müller,\"Head, EU\",False,9\n"
    );
    let people = |file: &[u8]| {
        let mut report = preview(&site, file);
        report["people"][0]["row"].take();
        report["people"].take()
    };
    let expected = people(clean.as_bytes());
    assert!(
        expected.to_string().contains(r#"["Müller"]"#),
        "{expected:#}"
    );
    assert_eq!(
        preview(&site, &clean)["skipped_columns"],
        json!(["shoeSize"])
    );

    let german = format!(
        "sep=;\r\nAll users;;\r\n;;\r\nUser Principal Name;surname;jobTitle;accountEnabled\r\n;;;\r\n\
         {name}; Müller ;Head, EU;FALSCH\r\n\r\n"
    );
    let windows_1252: Vec<u8> = german.chars().map(|c| c as u8).collect();
    let tabs = format!("\u{feff}{}", german.replace(';', "\t"));
    let utf16: Vec<u8> = tabs.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let okta = format!("login,lastName,title,status\n{name},Müller,\"Head, EU\",DEPROVISIONED");
    let paths = format!("userName,name.familyName,title,active\n{name},Müller,\"Head, EU\",0");
    for file in [
        &windows_1252,
        &utf16,
        tabs.as_bytes(),
        okta.as_bytes(),
        paths.as_bytes(),
    ] {
        assert_eq!(people(file), expected);
    }
}

#[test]
fn a_file_that_cannot_be_read_whole_is_refused_with_its_cause() {
    let site = Site::new(Kind::OpenLdap);
    for (file, cause) in [
        ("", "is a header"),
        ("name,mail\nAda,ada@example.test\n", "is a header"),
        ("userName,title\n", "lists nobody"),
        (
            "userName,title\n\nada,\"Head\nbob,Clerk\n",
            "Line 3 opens a quotation mark",
        ),
        ("{\"userName\": ", "not valid JSON"),
        ("PK\x03\x04", "Save the list as CSV"),
    ] {
        site.write("people", file);
        let path = site.folder().join("people");
        let run = site.run(&["preview", path.to_str().unwrap()]).expect(2);
        assert!(run.stderr.contains(cause), "{run:?}");
    }

    let report = preview(&site, "userName,active\nada,perhaps\nbob,true,extra\n");
    assert_eq!(outcomes(&report["people"]), ["refuse", "refuse"]);
}

#[test]
fn a_persons_text_stays_text_in_the_terminal_and_the_page() {
    let site = Site::new(Kind::OpenLdap);
    let user = site.user_body("eve", json!({ "title": "<script>x</script>\u{202e}" }));
    site.write("people", user.to_string());
    let [file, page] = ["people", "page.html"].map(|name| site.folder().join(name));

    let arguments = [
        "preview",
        file.to_str().unwrap(),
        "--html",
        page.to_str().unwrap(),
    ];
    let text = site.run(&arguments).expect(0).stdout;

    assert!(text.contains("People: create 1, adopt 0"), "{text}");
    assert!(
        text.contains(r"title: (none) -> <script>x</script>\u{202e}"),
        "{text}"
    );
    let page = site.read("page.html");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
}

#[test]
fn a_client_in_preview_mode_reads_and_is_told_what_each_write_would_do() {
    let directory = Directory::new(Kind::OpenLdap);
    let ada = directory.id_of(&directory.add_user(&directory.user_name("ada")));
    let site = Site::with(directory, |builder| {
        builder
            .config("audit.file = 'audit.jsonl'")
            .client_settings("mode = 'preview'\nbrake.limit = 1")
    });
    let path = format!("/Users/{ada}");
    let create = site.user_body("bob", json!({}));
    let bulk = json!({ "Operations": [
        { "method": "POST", "path": "/Users", "bulkId": "b", "data": create },
        { "method": "POST", "path": "/Groups", "bulkId": "g",
          "data": { "displayName": "ops", "members": references(&["bulkId:b"]) } },
    ]});

    site.without_writing(|| {
        for (reply, forecast) in [
            (site.post("/Users", &create), "Created bob"),
            (site.set(&ada, "active", false), "Disabled ada"),
            (site.delete(&path), "Retired ada"),
            (
                site.post("/Users", site.user_body("ada", json!({}))),
                "failed with 409",
            ),
        ] {
            let detail = reply.expect(400)["detail"].to_string();
            assert!(
                detail.contains("Nothing was written") && detail.contains(forecast),
                "{detail}"
            );
        }

        let results = &site.post("/Bulk", bulk).expect(200)["Operations"];
        assert_eq!(values(results, "status"), ["400", "400"]);
        assert!(
            results.to_string().contains("added 1 person to ops"),
            "{results:#}"
        );
        assert!(!results.to_string().contains("location"), "{results:#}");
        assert_eq!(site.read_user(&ada)["active"], true);
        assert_eq!(site.find("/Users", "userName pr"), [ada.as_str()]);
    });

    let audit = site.read("audit.jsonl");
    let lines: Vec<Value> = audit
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(lines.len(), 6);
    assert!(
        lines
            .iter()
            .all(|line| line["preview"] == true && line["changes"] == json!([]))
    );
    assert_eq!(lines[0]["previewed_changes"][0]["operation"], "add");
    assert_eq!(lines[0]["id"], Value::Null);
}
