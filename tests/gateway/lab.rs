//! The lab and the harness themselves, without the gateway: a scenario is only as good as they are.

use std::collections::HashSet;
use std::net::TcpStream;
use std::time::{Duration, Instant};

use ldap3::controls::{Control, PagedResults, RawControl};
use ldap3::exop::{PasswordModify, WhoAmI};
use ldap3::result::Result;
use ldap3::{LdapConn, LdapConnSettings, LdapResult, Mod, Scope, SearchResult};

use crate::harness::{Directory, Entry, Fault, Kind, Operation, OperationKind, Proxy};

on_every_directory!(
    refuses_a_short_password,
    accepts_starttls,
    the_gateways_account_can_disable_a_user,
);
on_directories!([OpenLdap, OpenLdapBare, OpenLdapNoPolicy, Samba, Windows, Ds389]:
    shows_what_was_written,
);
on_directories!([OpenLdapBare, OpenLdapNoPolicy]: cannot_disable_without_a_policy);

fn shows_what_was_written(kind: Kind) {
    let directory = Directory::new(kind);
    let ada = directory.add_user(&directory.user_name("ada"));
    let group = directory.add_group(&directory.name("staff"), &[]);
    let id = directory.id_of(&ada);
    let group_id = directory.id_of(&group);
    assert!(directory.can_bind(&id, Directory::USER_PASSWORD));
    assert!(!directory.can_bind(&id, "wrong"));
    assert!(directory.members(&group_id).is_empty());

    let mut ldap = connect(&directory, &directory.url());
    let added = ldap.modify(&group, vec![Mod::Add("member", [&*ada].into())]);
    assert_eq!(added.unwrap().rc, 0);
    assert_eq!(directory.members(&group_id), [ada.to_lowercase()]);
    assert_eq!(
        directory.entry(&id).one("MEMBEROF").is_some(),
        kind != Kind::OpenLdapBare
    );
    assert_eq!(read(&mut ldap, &ada, &["entryUUID", "objectGUID"]).id(), id);

    let before = directory.snapshot();
    assert_eq!(before, directory.snapshot());
    directory.replace(&ada, "title", &["Countess"]);
    directory.replace(&ada, "title", &[]);
    assert_ne!(before, directory.snapshot());

    directory.delete(&ada);
    assert_eq!(directory.find(&id), None);
}

fn refuses_a_short_password(kind: Kind) {
    let directory = Directory::new(kind);
    let ada = directory.add_user(&directory.name("ada"));
    let mut ldap = connect(&directory, &directory.url());

    let refusal = set_password(&mut ldap, kind, &ada, "Sh0rt!");
    assert_eq!(
        refusal.rc,
        if kind == Kind::Windows { 53 } else { 19 },
        "{refusal}"
    );

    assert_eq!(set_password(&mut ldap, kind, &ada, "Long-en0ugh").rc, 0);
    assert!(directory.can_bind(&directory.id_of(&ada), "Long-en0ugh"));
}

fn accepts_starttls(kind: Kind) {
    let directory = Directory::new(kind);
    let server = directory.server();
    let settings = LdapConnSettings::new()
        .set_config(server.client_tls())
        .set_starttls(true);
    let mut ldap = LdapConn::with_settings(settings, &server.starttls_url()).unwrap();

    let bind = ldap.simple_bind(&server.bind_dn, &server.password).unwrap();

    assert_eq!(bind.rc, 0);
}

fn the_gateways_account_can_disable_a_user(kind: Kind) {
    assert!(!can_bind_after_disabling(kind));
}

fn cannot_disable_without_a_policy(kind: Kind) {
    assert!(can_bind_after_disabling(kind));
}

#[test]
fn openldap_maps_the_client_certificate_to_the_gateways_account() {
    let directory = Directory::new(Kind::OpenLdap);
    let server = directory.server();
    let settings = LdapConnSettings::new().set_config(server.client_tls_with_certificate());
    let mut ldap = LdapConn::with_settings(settings, &server.url()).unwrap();

    assert_eq!(ldap.sasl_external_bind().unwrap().rc, 0);
    let identity = ldap.extended(WhoAmI).unwrap().0.val.unwrap();
    assert_eq!(identity, format!("dn:{}", server.bind_dn).as_bytes());
}

#[test]
fn paging_lifts_openldaps_size_limit_only_for_the_gateways_account() {
    let directory = Directory::new(Kind::OpenLdap);
    directory.add_users(501);
    let mut ldap = connect(&directory, &directory.url());

    assert_eq!(search_people(&mut ldap, &directory).unwrap().1.rc, 4);

    let second_page_code = |ldap: &mut LdapConn| {
        let first = search_page(ldap, &directory, 400, Vec::new());
        search_page(ldap, &directory, 400, cookie(&first.1)).1.rc
    };
    assert_eq!(second_page_code(&mut ldap), 0);

    let limited = format!("cn=limited,{}", directory.server().suffix);
    let bind = ldap
        .simple_bind(&limited, &directory.server().password)
        .unwrap();
    assert_eq!(bind.rc, 0);
    assert_eq!(second_page_code(&mut ldap), 4);
}

#[test]
fn the_gateways_ad_account_is_no_administrator() {
    let directory = Directory::new(Kind::Samba);
    let mut ldap = connect(&directory, &directory.url());
    let outside = format!("cn=Guest,cn=Users,{}", directory.server().suffix);
    assert_eq!(replace(&mut ldap, &outside, "title", "x").unwrap().rc, 50);
}

#[test]
fn the_proxy_records_requests() {
    let (directory, proxy, ada) = proxied_directory();
    let mut ldap = connect(&directory, &proxy.url());
    let filter = r"(&(|(cn=a*b*c)(sn>=\2a))(!(mail=*))(uid:caseExactMatch:=é))";

    ldap.with_controls(PagedResults {
        size: 5,
        cookie: Vec::new(),
    });
    ldap.search(directory.base(), Scope::Subtree, filter, ["cn"])
        .unwrap();
    replace(&mut ldap, &ada, "title", "x").unwrap();

    let [bind, search, modify] = proxy.operations().try_into().unwrap();
    assert_eq!(
        (bind.kind, &bind.dn),
        (OperationKind::Bind, &directory.server().bind_dn)
    );
    assert_eq!((search.filter.as_str(), search.names("CN")), (filter, true));
    assert_eq!(search.controls, ["1.2.840.113556.1.4.319"]);
    assert_eq!((&modify.dn, modify.values), (&ada, 1));
    assert_eq!(proxy.writes().len(), 1);

    proxy.clear();
    assert!(proxy.operations().is_empty());
}

#[test]
fn each_fault_fires_once() {
    let (directory, proxy, ada) = proxied_directory();
    let pause = Duration::from_millis(100);

    for (fault, code, is_written) in [
        (Fault::Refuse(51, "busy"), Some(51), false),
        (Fault::CutBefore, None, false),
        (Fault::CutAfter, None, true),
        (Fault::Delay(pause), Some(0), true),
        (Fault::DelayReply(pause), Some(0), true),
    ] {
        let title = format!("{fault:?}");
        proxy.fault(Operation::is_write, fault);
        let mut ldap = connect(&directory, &proxy.url());

        let start = Instant::now();
        let outcome = replace(&mut ldap, &ada, "title", &title);

        assert_eq!(outcome.ok().map(|result| result.rc), code, "{title}");
        assert!(code != Some(0) || start.elapsed() >= pause, "{title}");
        assert_eq!(
            directory.read(&ada).one("title") == Some(&title),
            is_written,
            "{title}"
        );
        assert_eq!(proxy.pending_faults(), 0);
    }
}

#[test]
fn the_proxy_stops_stalls_and_resumes() {
    let (directory, proxy, ada) = proxied_directory();
    let mut ldap = connect(&directory, &proxy.url());

    proxy.stop();
    assert!(search_people(&mut ldap, &directory).is_err());
    assert!(TcpStream::connect(proxy.url().trim_start_matches("ldaps://")).is_err());

    proxy.resume();
    let mut ldap = connect(&directory, &proxy.url());
    proxy.stall();
    ldap.with_timeout(Duration::from_millis(300));
    assert!(replace(&mut ldap, &ada, "title", "lost").is_err());
    assert_eq!(directory.read(&ada).one("title"), None);

    proxy.resume();
    let mut ldap = connect(&directory, &proxy.url());
    proxy.cut_connections();
    assert!(search_people(&mut ldap, &directory).is_err());
}

#[test]
fn windows_pages_entries_and_ranges_values() {
    let directory = Directory::crowded(Kind::Windows);
    // The entries are contacts, because Samba adds them much faster than users.
    let dns: Vec<_> = (0..1502)
        .map(|n| directory.dn(&format!("cn={n},ou=People")))
        .collect();
    for dn in &dns {
        directory.add(dn, &[("objectClass", &["contact"])]);
    }
    let members: Vec<_> = dns.iter().map(String::as_str).collect();
    let group = directory.add_group(&directory.name("big"), &members);
    let proxy = Proxy::start(&directory);
    let mut ldap = connect(&directory, &proxy.url());

    let SearchResult(entries, result) = search_people(&mut ldap, &directory).unwrap();
    assert_eq!((entries.len(), result.rc), (1000, 4));
    let first = search_page(&mut ldap, &directory, 5000, Vec::new());
    assert_eq!((first.0.len(), first.1.rc), (1000, 0));
    let second = search_page(&mut ldap, &directory, 5000, cookie(&first.1));
    assert_eq!(second.0.len(), 502);

    proxy.evict_next_cookie();
    let first = search_page(&mut ldap, &directory, 10, Vec::new());
    let second = search_page(&mut ldap, &directory, 10, cookie(&first.1));
    assert_refused(second.1, 12, "00000057");

    let head = read(&mut ldap, &group, &["member"]);
    assert!(head.all("member").is_empty());
    let tail = read(&mut ldap, &group, &["member;range=1500-*"]);
    let all = [
        head.all("member;range=0-1499"),
        tail.all("member;range=1500-*"),
    ]
    .concat();
    assert_eq!(HashSet::<&str>::from_iter(all).len(), 1502);
    let clamped = read(&mut ldap, &group, &["member;range=1-*"]);
    assert_eq!(clamped.all("member;range=1-1500").len(), 1500);
}

#[test]
fn windows_enables_no_account_without_a_password() {
    let directory = Directory::new(Kind::Windows);
    let mut ldap = connect(&directory, &directory.url());
    let ada = directory.dn("cn=ada,ou=People");

    let added_enabled = add_ad_user(&mut ldap, &ada, "userAccountControl", "512");
    assert_refused(added_enabled, 53, "0000052D");

    let added_disabled = add_ad_user(&mut ldap, &ada, "userAccountControl", "514");
    assert_eq!(added_disabled.rc, 0);
    let enabled = replace(&mut ldap, &ada, "userAccountControl", "512").unwrap();
    assert_refused(enabled, 53, "0000052D");
    let password_set = set_password(&mut ldap, Kind::Windows, &ada, "Long-en0ugh");
    assert_eq!(password_set.rc, 0);

    // "Must change password" is not the same as having none.
    for dn in [ada, directory.add_user(&directory.name("bob"))] {
        directory.replace(&dn, "pwdLastSet", &["0"]);
        let enabled = replace(&mut ldap, &dn, "userAccountControl", "512").unwrap();
        assert_eq!(enabled.rc, 0);
    }
}

#[test]
fn windows_refuses_bad_names_and_duplicates_in_its_own_words() {
    let directory = Directory::new(Kind::Windows);
    let mut ldap = connect(&directory, &directory.url());
    let name = directory.name("ada");
    let principal = directory.user_name("ada");
    let ada = directory.add_user(&principal);
    let long_name = directory.name("fourteen-chars");
    let long_text = "x".repeat(65);
    let bob = directory.dn("cn=bob,ou=People");

    for (attribute, value, code, error) in [
        ("sAMAccountName", &*long_name, 80, "00000523"),
        ("sAMAccountName", "dot.", 80, "00000523"),
        ("sAMAccountName", &name, 68, "00000524"),
        ("userPrincipalName", &principal, 19, "000021C8"),
        ("sn", &long_text, 19, "00002082"),
    ] {
        assert_refused(add_ad_user(&mut ldap, &bob, attribute, value), code, error);
    }

    assert_refused(add_ad_user(&mut ldap, &ada, "sn", "x"), 68, "00002071");
    let replaced = replace(&mut ldap, &ada, "sAMAccountName", &long_name);
    assert_refused(replaced.unwrap(), 80, "00000523");

    let renamed = ldap.modifydn(&ada, &format!("cn={long_text}"), true, None);
    assert_refused(renamed.unwrap(), 19, "00002082");

    let group = directory.add_group(&directory.name("staff"), &[]);
    let replaced = replace(&mut ldap, &group, "sAMAccountName", &long_name);
    assert_eq!(replaced.unwrap().rc, 0);
}

#[test]
fn windows_changes_members_permissively_and_in_limited_numbers() {
    let directory = Directory::new(Kind::Windows);
    let mut ldap = connect(&directory, &directory.url());
    let [ada, bob, eve] = directory.add_users(3).try_into().unwrap();
    let group = directory.add_group(&directory.name("staff"), &[&ada]);
    let ada_by_guid = format!("<GUID={}>", directory.id_of(&ada));
    let add = Mod::Add("member", [&*ada_by_guid, &bob].into());
    let delete = Mod::Delete("member", [&*eve].into());

    let added = ldap.modify(&group, vec![add.clone()]);
    assert_refused(added.unwrap(), 68, "00000562");
    let deleted = ldap.modify(&group, vec![delete.clone()]);
    assert_refused(deleted.unwrap(), 53, "00000561");

    for _ in 0..2 {
        let permissive_modify = RawControl {
            ctype: "1.2.840.113556.1.4.1413".to_owned(),
            crit: false,
            val: None,
        };
        ldap.with_controls(permissive_modify);
        let modified = ldap.modify(&group, vec![add.clone(), delete.clone()]);
        assert_eq!(modified.unwrap().rc, 0);
    }
    let members = directory.members(&directory.id_of(&group));
    assert_eq!(members, [ada.to_lowercase(), bob.to_lowercase()]);

    let too_many = (0..5001).map(|number| format!("cn={number}")).collect();
    let refusal = ldap.modify(&group, vec![Mod::Add("member".to_owned(), too_many)]);
    assert_refused(refusal.unwrap(), 11, "00002024");
    assert!(replace(&mut ldap, &group, "info", &"x".repeat(11 << 20)).is_err());
}

/// Returns a directory, a proxy in front of it, and the DN of its one user.
fn proxied_directory() -> (Directory, Proxy, String) {
    let directory = Directory::new(Kind::OpenLdap);
    let proxy = Proxy::start(&directory);
    let ada = directory.add_user("ada");
    (directory, proxy, ada)
}

fn can_bind_after_disabling(kind: Kind) -> bool {
    let directory = Directory::new(kind);
    let ada = directory.add_user(&directory.name("ada"));
    let (attribute, value) = match kind {
        Kind::Samba | Kind::Windows => ("userAccountControl", "514"),
        Kind::Ds389 => ("nsAccountLock", "true"),
        _ => ("pwdEndTime", "19700101000001Z"),
    };

    let mut ldap = connect(&directory, &directory.url());
    let result = replace(&mut ldap, &ada, attribute, value).unwrap();
    assert_eq!(
        result.rc,
        if kind == Kind::OpenLdapBare { 17 } else { 0 },
        "{result}"
    );
    if result.rc == 0 {
        assert_eq!(
            read(&mut ldap, &ada, &[attribute]).one(attribute),
            Some(value)
        );
    }

    directory.can_bind(&directory.id_of(&ada), Directory::USER_PASSWORD)
}

/// Connects, and binds as the gateway's account.
fn connect(directory: &Directory, url: &str) -> LdapConn {
    let server = directory.server();
    let mut ldap = server.connect(url).unwrap();
    let bind = ldap.simple_bind(&server.bind_dn, &server.password).unwrap();
    assert_eq!(bind.rc, 0);
    ldap
}

fn read(ldap: &mut LdapConn, dn: &str, attributes: &[&str]) -> Entry {
    let found = ldap.search(dn, Scope::Base, "(objectClass=*)", attributes);
    found.unwrap().0.remove(0).into()
}

fn search_people(ldap: &mut LdapConn, directory: &Directory) -> Result<SearchResult> {
    ldap.search(
        &directory.dn("ou=People"),
        Scope::OneLevel,
        "(objectClass=*)",
        ["1.1"],
    )
}

fn search_page(
    ldap: &mut LdapConn,
    directory: &Directory,
    size: i32,
    cookie: Vec<u8>,
) -> SearchResult {
    search_people(ldap.with_controls(PagedResults { size, cookie }), directory).unwrap()
}

fn cookie(result: &LdapResult) -> Vec<u8> {
    let Control(_, control) = &result.ctrls[0];
    control.parse::<PagedResults>().cookie
}

fn replace(ldap: &mut LdapConn, dn: &str, attribute: &str, value: &str) -> Result<LdapResult> {
    ldap.modify(dn, vec![Mod::Replace(attribute, [value].into())])
}

fn add_ad_user(ldap: &mut LdapConn, dn: &str, attribute: &str, value: &str) -> LdapResult {
    let attributes = vec![
        ("objectClass", ["user"].into()),
        (attribute, [value].into()),
    ];
    ldap.add(dn, attributes).unwrap()
}

fn set_password(ldap: &mut LdapConn, kind: Kind, dn: &str, password: &str) -> LdapResult {
    if kind.is_ad() {
        let utf16: String = format!("\"{password}\"")
            .chars()
            .flat_map(|c| [c, '\0'])
            .collect();
        return replace(ldap, dn, "unicodePwd", &utf16).unwrap();
    }

    let change = PasswordModify {
        user_id: Some(dn),
        old_pass: None,
        new_pass: Some(password),
    };
    ldap.extended(change).unwrap().1
}

#[track_caller]
fn assert_refused(result: LdapResult, code: u32, error: &str) {
    let is_windows = result.text.starts_with(error) && result.text.contains("DSID-");
    assert!(result.rc == code && is_windows, "{result}");
}
