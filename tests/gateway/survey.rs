//! `doctor` surveys what a directory already holds, and its lines of TOML end its warnings.

use std::fs;

use serde_json::{Value, json};
use toml::Table;

use crate::harness::{Directory, Gateway, Kind, Reply};
use crate::old_directory::{Installation, OldDirectory, OldKind};

#[test]
fn the_survey_of_an_old_openldap_warns_until_its_lines_are_in_place() {
    let lasting = [
        ["duplicated", "sales@example.com"],
        ["Stale members", "www-data in cn=sudo,"],
    ];
    let curable = [
        ["Accounts outside the bases", "ou=Contractors"],
        [
            "Accounts in the bases of [User] that its filter hides",
            "ou=People",
        ],
        [
            "Groups in the bases of [Group] that its filter hides",
            "cn=Sales,",
        ],
        ["userName is not an address", "uid="],
        ["further values", "mail on"],
        ["`active: true` would enable", "ou=People"],
        ["grant power", "cn=sudo,"],
        ["grant power", "cn=docker,"],
    ];
    warns_until_its_lines_are_in_place(OldKind::OpenLdap, &lasting, &curable);
}

#[test]
fn the_survey_of_an_old_active_directory_warns_until_its_lines_are_in_place() {
    let curable = [
        ["Accounts outside the bases", "DC=example"],
        ["Groups outside the bases", "CN=Sales,OU=Legacy Groups"],
        ["UPN (userPrincipalName) is missing", "OU=London"],
        ["differs from their mail", "OU=London"],
        [
            "adminDescription, which externalId would overwrite",
            "OU=London",
        ],
        ["would rename", "OU=London"],
        [
            "grant power",
            "CN=Helpdesk,OU=Groups,DC=example,DC=com has delegated rights",
        ],
    ];
    warns_until_its_lines_are_in_place(OldKind::ActiveDirectory, &[], &curable);
}

#[test]
fn sudo_rules_acis_shared_logins_and_editable_addresses_are_named() {
    let directory = Directory::new(Kind::Ds389);
    let user = directory.add_user("twin");
    directory.add_values(&directory.add_user("other"), "uid", &["twin"]);
    let nested = directory.add_group("nested", &[&user]);
    let helpers = directory.add_group("helpers", &[&nested]);
    let operators = directory.add_group("operators", &[&user]);
    let harmless = directory.add_group("harmless", &[&user]);
    let rule: [(&str, &[&str]); 3] = [
        ("objectClass", &["sudoRole"]),
        ("cn", &["rule"]),
        ("sudoUser", &["%operators"]),
    ];
    directory.add(&directory.dn("cn=rule"), &rule);

    let aci = |name: &str, attribute: &str, grant: &str| {
        let text = format!(r#"(targetattr="{attribute}")(version 3.0; acl "{name}"; {grant};)"#);
        directory.add_values(&directory.dn("ou=People"), "aci", &[&text]);
    };
    aci(
        "help",
        "title",
        &format!(r#"allow (write) groupdn="ldap:///{helpers}""#),
    );
    aci("own", "mail", r#"allow (write) userdn="ldap:///self""#);
    aci("show", "aci", r#"allow (read) userdn="ldap:///all""#);

    let run = Gateway::builder(&directory)
        .mapping("[User]\nadopt_by = ['email']")
        .output(&["doctor", "--write", "--json"]);

    let warnings = warnings_in(&run.expect(0).stdout);
    for words in [
        ["Login names", "twin on"],
        [&operators, "is named by the sudo rule"],
        [&helpers, "has delegated rights"],
        [&nested, "is a member of"],
        ["people can edit their own mail", "adopt_by"],
    ] {
        assert!(has_warning(&warnings, &words), "{words:?} in {warnings:#?}");
    }
    assert!(!has_warning(&warnings, &[&harmless]), "{warnings:#?}");
}

#[test]
fn the_console_names_the_accounts_behind_a_refused_adoption() {
    let directory = Directory::new(Kind::OpenLdap);
    let accounts = ["one", "two"].map(|name| directory.add_user(name));
    for dn in &accounts {
        directory.replace(dn, "mail", &["shared@example.test"]);
    }
    let gateway = Gateway::builder(&directory)
        .mapping("[User]\nadopt_by = ['email']")
        .admin()
        .start();
    let console = |path: &str| {
        let request = gateway.admin("GET", path).bearer_auth(Gateway::ADMIN_TOKEN);
        Reply::from(request).expect(200)
    };

    let person = json!({ "userName": "shared@example.test" });
    gateway.post("/Users", person).expect(409);

    let number = &console("/api/requests")["requests"][0]["number"];
    let warnings = console(&format!("/api/requests/{number}"))["warnings"].to_string();
    assert!(
        accounts.iter().all(|dn| warnings.contains(dn)),
        "{warnings}"
    );
}

/// Each item of `lasting` and `curable` holds words of one warning. Only a change in the directory
/// ends a lasting one.
fn warns_until_its_lines_are_in_place(kind: OldKind, lasting: &[[&str; 2]], curable: &[[&str; 2]]) {
    let directory = OldDirectory::start(kind);
    let installation = Installation::new(&directory);
    let user_base = kind.user_bases()[0];
    let group_base = kind.group_bases()[0];
    installation.init(&["--user-base", user_base, "--group-base", group_base]);
    if kind == OldKind::OpenLdap {
        // The stock size limit cuts the survey short, and doctor says so.
        let report = installation.run(&["doctor"]).stdout;
        assert!(report.contains("skipped The survey"), "{report}");
        directory.grant(&installation.printed_rights());
    }
    let survey = || warnings_in(&installation.run(&["doctor", "--json"]).stdout);

    let before = survey();
    for words in lasting.iter().chain(curable) {
        assert!(has_warning(&before, words), "{words:?} in {before:#?}");
    }

    // A wider base brings in entries that the filter hides, so the lines take two rounds.
    apply_lines(&installation, &before);
    apply_lines(&installation, &survey());

    let after = survey();
    for [words, _] in curable {
        assert!(!has_warning(&after, &[words]), "{words:?} in {after:#?}");
    }
    assert!(installation.run(&["doctor"]).stdout.contains("Survey of"));
}

fn warnings_in(report: &str) -> Vec<Value> {
    let report: Value = serde_json::from_str(report).unwrap();
    let mut findings = report["findings"].as_array().unwrap().clone();
    findings.retain(|finding| finding["outcome"] == "warning");
    findings
}

fn has_warning(warnings: &[Value], words: &[&str]) -> bool {
    let mut messages = warnings
        .iter()
        .filter_map(|warning| warning["message"].as_str());
    messages.any(|message| words.iter().all(|word| message.contains(word)))
}

/// Merges the TOML that follows each warning's advice into the mapping.
fn apply_lines(installation: &Installation<'_>, warnings: &[Value]) {
    let path = installation.folder().join("mapping.toml");
    let mut mapping: Table = fs::read_to_string(&path).unwrap().parse().unwrap();
    for warning in warnings {
        if let Some((_, lines)) = warning["fix"].as_str().and_then(|fix| fix.split_once('\n')) {
            merge(&mut mapping, lines.parse().unwrap());
        }
    }

    fs::write(&path, mapping.to_string()).unwrap();
    installation.run(&["check"]).expect(0);
}

fn merge(table: &mut Table, additions: Table) {
    for (key, value) in additions {
        match (table.get_mut(&key), value) {
            (Some(toml::Value::Table(inner)), toml::Value::Table(added))
                if !added.contains_key("ldap") =>
            {
                merge(inner, added);
            }
            (_, value) => {
                table.insert(key, value);
            }
        }
    }
}
