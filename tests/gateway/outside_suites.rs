//! Two conformance suites by other people, over TLS and with the shipped mappings as they are.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::harness::{Directory, Kind, Site};

on_directories!([OpenLdap, Samba]: scim2_tester, scim_sanity);

#[track_caller]
fn run(site: &Site, program: &str, configure: impl FnOnce(&mut Command) -> &mut Command) -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut command = Command::new(root.join("target/suites/bin").join(program));
    command
        .current_dir(root)
        .env("no_proxy", "127.0.0.1")
        .env("PYTHONDONTWRITEBYTECODE", "1");
    let output = configure(&mut command)
        .output()
        .expect("the suites are not installed: run `make test`");

    // Retired users keep their names in the whole domain, and the next run has the same seed.
    for user in site.directory.search("(userPrincipalName=*)") {
        site.directory.delete(&user.dn);
    }

    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "{text}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    text
}

fn scim2_tester(kind: Kind) {
    let site = Site::new(kind);
    let report = run(&site, "pytest", |command| {
        let command = command.args([
            "-v",
            "--tb=line",
            "-p",
            "no:cacheprovider",
            "tests/suites/contract.py",
        ]);
        command
            .env("SCIM_URL", site.url())
            .env("SCIM_TOKEN", site.token())
            .env("SCIM_CA", site.folder().join("ca.pem"))
    });

    // scim2-tester derives its checks from /Schemas, so a smaller schema would pass with fewer.
    let summary = report.lines().last().unwrap();
    let (before, _) = summary
        .split_once(" subtests passed")
        .unwrap_or_else(|| panic!("{report}"));
    let passed: usize = before.rsplit(' ').next().unwrap().parse().unwrap();
    assert!(passed >= 260, "{summary}");
    println!("{summary}");
}

fn scim_sanity(kind: Kind) {
    // scim-sanity expects a body in the reply to a group PATCH.
    let site = Site::with(Directory::new(kind), |builder| {
        builder.client_settings("group_patch_reply = 'resource'")
    });

    let report = run(&site, "scim-sanity", |command| {
        let command = command.args([
            "probe",
            site.url(),
            "--token",
            site.token(),
            "--i-accept-side-effects",
            "--json-output",
        ]);
        command.arg("--ca-bundle").arg(site.folder().join("ca.pem"))
    });

    let summary = &serde_json::from_str::<Value>(&report).unwrap()["summary"];
    assert_eq!(
        [
            &summary["passed"],
            &summary["failed"],
            &summary["errors"],
            &summary["warnings"]
        ],
        [28, 0, 0, 0],
        "{report}"
    );
}
