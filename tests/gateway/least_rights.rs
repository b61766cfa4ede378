//! The rights that `doctor` prints are enough, and it finds missing ones. `applying_rights` feeds
//! them to each server's own tools.

use crate::doctor::doctor;
use crate::harness::{Directory, Gateway, GatewayBuilder, Kind};

fn as_account<'d>(directory: &'d Directory, dn: &str) -> GatewayBuilder<'d> {
    let builder = Gateway::builder(directory).directory_settings(&format!("bind_dn = {dn:?}"));
    builder
        .file("ldap-password", Directory::USER_PASSWORD)
        .mapping("[User]\ndisabled_container = 'ou=Disabled'")
}

#[test]
fn the_acis_for_389_ds_let_a_new_account_pass_the_probe() {
    let directory = Directory::new(Kind::Ds389);
    let account = directory.dn("cn=least");
    let password = [Directory::USER_PASSWORD];
    directory.add(
        &account,
        &[
            ("objectClass", &["person"]),
            ("cn", &["least"]),
            ("sn", &["-"]),
            ("userPassword", &password),
        ],
    );
    let report = doctor(as_account(&directory, &account), &["--rights"], 1, &[]);

    let mut dn = "";
    let mut granted = Vec::new();
    for (name, value) in report.lines().filter_map(|line| line.split_once(": ")) {
        match name {
            "dn" => dn = value,
            "aci" | "nsPagedSizeLimit" | "nsPagedLookThroughLimit" => {
                granted.push((dn, name, value))
            }
            _ => {}
        }
    }
    for (dn, name, value) in &granted {
        directory.add_values(dn, name, &[value]);
    }

    doctor(
        as_account(&directory, &account),
        &["--write"],
        0,
        &["bind again once enabled"],
    );

    // One grant is on the suffix, which all tests share, so the grants must be taken back.
    for (dn, name, value) in &granted {
        directory.delete_values(dn, name, &[value]);
    }
}

#[test]
fn active_directory_shows_missing_rights_without_a_write() {
    let directory = Directory::new(Kind::Samba);
    let name = directory.name("least");
    let line = format!("/I:S /G \"{name}@example.test:WP;givenName;user\"");
    let expected = [
        "may not create user entries",
        "may not write cn,",
        &line,
        "CA;Reset Password;user",
        "--sddl=\"(OA;",
    ];

    doctor(
        as_account(&directory, &directory.add_user(&name)),
        &[],
        1,
        &expected,
    );
}
