//! One-time links that an administrator makes: how they work, and each way in which they end.

use serde_json::{Value, json};

use crate::harness::{
    Directory, Gateway, GatewayBuilder, Kind, OperationKind, PASSWORD, PrivateOpenLdap, Reply,
    Site, at_once, wait_until,
};
use crate::races::overtaken_at;

pub const CHOSEN: &str = "Chosen by me: Größe-7&=";
pub const SETTINGS: &str = "[invitations]\nlifetime = '72h'\n[audit]\nfile = 'audit.jsonl'";

on_every_directory!(a_link_sets_a_password_once);
on_directories!([OpenLdap, Samba, Ds389]:
    a_link_ends_with_a_disable_a_retirement_or_a_new_password,
    of_two_uses_on_two_replicas_one_wins,
    a_disable_that_overtakes_a_use_stands,
    the_printed_rights_are_enough,
);

fn site(kind: Kind) -> Site {
    Site::with(Directory::new(kind), |builder| builder.config(SETTINGS))
}

/// Creates a user without a password, whose address is their `userName`.
#[track_caller]
pub fn joiner(gateway: &Gateway, directory: &Directory, name: &str, more: Value) -> String {
    let mut user = json!({
        "userName": directory.user_name(name),
        "emails": [{ "value": directory.user_name(name), "type": "work" }],
    });
    let more = more.as_object().unwrap().clone();
    user.as_object_mut().unwrap().extend(more);
    gateway.post("/Users", user).id(201)
}

#[track_caller]
pub fn invite(gateway: &Gateway, name: &str) -> String {
    let output = gateway.run(&["invite", name]).expect(0).stdout;
    assert_eq!(output.split_whitespace().count(), 1, "{output}");
    output.trim_end().to_owned()
}

pub fn token_of(link: &str) -> &str {
    link.rsplit('/').next().unwrap()
}

/// Opens the link at this gateway, whichever one it names.
pub fn open(gateway: &Gateway, link: &str) -> Reply {
    Reply::from(gateway.at_root("GET", &format!("/invite/{}", token_of(link))))
}

pub fn submit(gateway: &Gateway, link: &str, password: &str) -> Reply {
    submit_pair(gateway, link, password, password)
}

fn submit_pair(gateway: &Gateway, link: &str, password: &str, repeated: &str) -> Reply {
    let form = form_urlencoded::Serializer::new(String::new())
        .extend_pairs([("password", password), ("confirm", repeated)])
        .finish();
    let request = gateway.at_root("POST", &format!("/invite/{}", token_of(link)));
    Reply::from(request.body(form))
}

pub fn audit_lines(gateway: &Gateway, method: &str) -> Vec<Value> {
    let log = gateway.read("audit.jsonl");
    let lines = log.lines().map(|line| serde_json::from_str(line).unwrap());
    lines
        .filter(|line: &Value| line["method"] == method)
        .collect()
}

/// Sets `PASSWORD` as an administrator does, past the gateway.
pub fn reset_password(directory: &Directory, id: &str) {
    let dn = directory.entry(id).dn;
    let result = if directory.kind().is_ad() {
        let quoted = format!("\"{PASSWORD}\"");
        let value: Vec<u8> = quoted.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let change = ldap3::Mod::Replace(b"unicodePwd".to_vec(), [value].into());
        directory.admin().modify(&dn, vec![change]).unwrap()
    } else {
        let request = ldap3::exop::PasswordModify {
            user_id: Some(&dn),
            old_pass: None,
            new_pass: Some(PASSWORD),
        };
        directory.admin().extended(request).unwrap().1
    };
    result.success().unwrap();
}

#[track_caller]
fn assert_dead(gateway: &Gateway, directory: &Directory, link: &str) {
    let before = directory.snapshot();
    assert_eq!(open(gateway, link).status, 404);
    assert_eq!(submit(gateway, link, "Another-Passw0rd-3").status, 404);
    assert_eq!(directory.snapshot(), before);
}

fn a_link_sets_a_password_once(kind: Kind) {
    let site = Site::with(Directory::new(kind), |builder| {
        builder
            .admin()
            .config(SETTINGS)
            .config("[log]\nlevel = 'trace'")
    });
    let id = joiner(&site, &site.directory, "ada", json!({}));
    let user_name = site.directory.user_name("ada");
    let link = invite(&site, &user_name);
    let second_link = invite(&site, &id);

    let page = site.without_writing(|| open(&site, &link));
    assert!(page.status == 200 && page.text.contains(&user_name));
    assert_eq!(page.header("referrer-policy"), Some("no-referrer"));
    assert_eq!(page.header("cache-control"), Some("no-store"));

    let refused = submit(&site, &link, "a1B");
    let advice = match kind {
        Kind::OpenLdap => "too short or too simple",
        Kind::Samba => "Use at least 7 characters",
        _ => "It may be too short",
    };
    assert!(
        refused.status == 400 && refused.text.contains(advice),
        "{}",
        refused.text
    );
    site.without_writing(|| {
        assert!(submit(&site, &link, "").text.contains("Enter a password"));
        assert!(
            submit_pair(&site, &link, CHOSEN, PASSWORD)
                .text
                .contains("not the same")
        );
    });

    site.set(&id, "title", "Analyst").expect(200);
    assert_eq!(submit(&site, &link, CHOSEN).status, 200);
    assert!(site.directory.can_bind(&id, CHOSEN));
    assert_dead(&site, &site.directory, &link);
    assert_dead(&site, &site.directory, &second_link);

    let attempts = audit_lines(&site, "PASSWORD");
    let statuses: Vec<&Value> = attempts.iter().map(|line| &line["status"]).collect();
    assert_eq!(statuses, [400, 400, 400, 200, 404, 404, 404, 404]);
    assert!(attempts.iter().all(|line| line["id"] == id));
    assert_eq!(attempts[3]["effects"], json!(["password_changed"]));
    assert_eq!(audit_lines(&site, "INVITE").len(), 2);

    let recent = site
        .admin("GET", "/api/requests")
        .bearer_auth(Gateway::ADMIN_TOKEN);
    let kept = site.log() + &site.read("audit.jsonl") + &Reply::from(recent).text;
    assert!(kept.contains("/invite"));
    for secret in [token_of(&link), "Chosen", "Another-Passw0rd"] {
        assert!(!kept.contains(secret), "{secret}");
    }
}

fn a_link_ends_with_a_disable_a_retirement_or_a_new_password(kind: Kind) {
    let site = site(kind);
    let directory = &site.directory;
    let id = joiner(&site, directory, "ada", json!({}));

    let link = invite(&site, &id);
    site.set(&id, "active", false).expect(200);
    assert_dead(&site, directory, &link);
    assert!(
        site.run(&["invite", &id])
            .expect(1)
            .stderr
            .contains("is disabled")
    );
    site.set(&id, "active", true).expect(200);
    assert_dead(&site, directory, &link);

    // An administrator's own lock is one that a new password would lift on OpenLDAP.
    let newer_link = invite(&site, &id);
    assert_dead(&site, directory, &link);
    let (attribute, lock) = match kind {
        Kind::OpenLdap => ("pwdAccountLockedTime", "000001010000Z"),
        Kind::Ds389 => ("nsAccountLock", "true"),
        _ => ("userAccountControl", "514"),
    };
    directory.replace(&site.entry(&id).dn, attribute, &[lock]);
    assert_dead(&site, directory, &newer_link);
    site.set(&id, "active", true).expect(200);
    assert_dead(&site, directory, &newer_link);

    // The second time, the account has a password already.
    for _ in 0..2 {
        let link = invite(&site, &id);
        reset_password(directory, &id);
        assert_dead(&site, directory, &link);
    }
    let link = invite(&site, &id);
    site.set(&id, "password", "From-The-Provider-5").expect(200);
    assert_dead(&site, directory, &link);

    let link = invite(&site, &id);
    site.delete(&format!("/Users/{id}")).expect(204);
    assert_dead(&site, directory, &link);
    assert_eq!(joiner(&site, directory, "ada", json!({})), id);
    assert_dead(&site, directory, &link);
}

fn of_two_uses_on_two_replicas_one_wins(kind: Kind) {
    let site = site(kind);
    let replica = Gateway::builder(&site.directory).config(SETTINGS).start();
    let gateways = [&site.gateway, &replica];

    for name in ["ada", "bob"] {
        let id = joiner(&site, &site.directory, name, json!({}));
        let link = invite(&site, &id);
        assert_eq!(open(&replica, &link).status, 200);

        let password = |number: usize| format!("{CHOSEN}{number}");
        let statuses = at_once(4, |n| submit(gateways[n % 2], &link, &password(n)).status);

        assert_eq!(statuses.iter().filter(|status| **status == 404).count(), 3);
        let winner = statuses.iter().position(|status| *status == 200).unwrap();
        for number in 0..4 {
            assert_eq!(
                site.directory.can_bind(&id, &password(number)),
                number == winner
            );
        }
    }
}

/// The write that is held back is the one with the password.
fn a_disable_that_overtakes_a_use_stands(kind: Kind) {
    let mapping = match kind {
        Kind::OpenLdap => "openldap-posix",
        _ => kind.mapping(),
    };
    let site = Site::proxied(Directory::new(kind), |builder| {
        builder.extends(mapping).config(SETTINGS)
    });
    let replica = Gateway::builder(&site.directory).extends(mapping).start();
    let id = joiner(&site, &site.directory, "ada", json!({}));
    let link = invite(&site, &id);

    let disable = json!([{ "op": "replace", "path": "active", "value": false }]);
    overtaken_at(
        &site,
        move |write| kind.is_ad() || write.kind == OperationKind::Extended,
        || submit(&site, &link, CHOSEN),
        || drop(replica.patch(&format!("/Users/{id}"), disable).expect(200)),
    );

    assert!(!site.directory.can_bind(&id, CHOSEN));
    assert_eq!(site.read_user(&id)["active"], false);
}

/// With these rights no hash can be read.
fn the_printed_rights_are_enough(kind: Kind) {
    let private_server = (kind == Kind::OpenLdap).then(PrivateOpenLdap::start);
    let directory = match &private_server {
        Some(server) => server.directory(),
        None => Directory::new(kind),
    };
    let account = account_with_printed_rights(&directory);
    let gateway = as_account(&directory, &account).start();
    let id = joiner(&gateway, &directory, "ada", json!({}));
    let report = gateway.run(&["doctor"]).expect(0).stdout;
    assert_eq!(
        report.contains("can tell whether"),
        !kind.is_ad(),
        "{report}"
    );

    let link = invite(&gateway, &id);
    let retitle = json!([{ "op": "replace", "path": "title", "value": "Analyst" }]);
    gateway.patch(&format!("/Users/{id}"), retitle).expect(200);
    assert_eq!(submit(&gateway, &link, "a1B").status, 400);
    assert_eq!(open(&gateway, &link).status, 200);
    reset_password(&directory, &id);
    assert_dead(&gateway, &directory, &link);

    let link = invite(&gateway, &id);
    reset_password(&directory, &id);
    assert_dead(&gateway, &directory, &link);

    // On 389 DS the refused attempt is itself a write, so the form brings a link of its own.
    let mut link = invite(&gateway, &id);
    let refused = submit(&gateway, &link, "a1B").text;
    if let Some((_, rest)) = refused.split_once("action=\"") {
        assert_eq!(kind, Kind::Ds389);
        link = rest.split('"').next().unwrap().to_owned();
    }
    assert_eq!(submit(&gateway, &link, CHOSEN).status, 200);
    assert!(directory.can_bind(&id, CHOSEN));

    // OpenLDAP has no time of change for a password that came with its entry.
    if kind == Kind::OpenLdap {
        let dn = directory.add_user("imported");
        let link = invite(&gateway, "imported");
        directory.replace(&dn, "title", &["Analyst"]);
        assert_eq!(submit(&gateway, &link, "a1B").status, 400);
        assert_eq!(open(&gateway, &link).status, 200);
        reset_password(&directory, &directory.id_of(&dn));
        assert_dead(&gateway, &directory, &link);
    }

    if kind == Kind::Ds389 {
        crate::applying_rights::take_back_acis(&directory, &account);
    }
}

fn as_account<'d>(directory: &'d Directory, dn: &str) -> GatewayBuilder<'d> {
    Gateway::builder(directory)
        .directory_settings(&format!("bind_dn = {dn:?}"))
        .file("ldap-password", Directory::USER_PASSWORD)
        .config(SETTINGS)
}

fn account_with_printed_rights(directory: &Directory) -> String {
    let account = match directory.kind() {
        Kind::Samba => directory.add_user(&directory.name("least")),
        _ => crate::applying_rights::add_account(directory),
    };
    if directory.kind() == Kind::OpenLdap {
        let rules = ["{0}to attrs=userPassword by anonymous auth by * none"];
        directory.replace("olcDatabase={1}mdb,cn=config", "olcAccess", &rules);
    }

    let script = as_account(directory, &account)
        .output(&["doctor", "--rights"])
        .stdout;
    if directory.kind() == Kind::Samba {
        for line in script.lines().filter(|line| line.starts_with("samba-tool")) {
            directory.server().samba_tool(line);
        }
    } else {
        directory.server().ldapmodify(&script);
    }
    account
}

#[test]
fn a_link_expires_and_counts_only_with_its_own_key() {
    let site = site(Kind::OpenLdap);
    let id = joiner(&site, &site.directory, "ada", json!({}));
    let other = || Gateway::builder(&site.directory);

    let link = invite(&site, &id);
    let rekeyed = other()
        .config(SETTINGS)
        .server_settings(&format!("signing_key = '{}'", "k".repeat(32)));
    assert_dead(&rekeyed.start(), &site.directory, &link);
    let without_invitations = other().start();
    assert_dead(&without_invitations, &site.directory, &link);
    let refusal = without_invitations.run(&["invite", &id]).expect(2);
    assert!(refusal.stderr.contains("[invitations]"));

    let brief = other().config("[invitations]\nlifetime = '1ms'");
    let brief = brief.output(&["invite", &id]).expect(0).stdout;
    wait_until("it has expired", || open(&site, brief.trim()).status == 404);
    assert_dead(&site, &site.directory, brief.trim());
    assert!(site.read("audit.jsonl").contains("The link expired at"));
    assert_eq!(open(&site, &link).status, 200);
}

#[test]
fn a_link_leads_to_the_public_url_or_else_to_the_listener() {
    let directory = Directory::new(Kind::OpenLdap);
    directory.add_user("ada");

    for (settings, start) in [
        (
            "[server]\nlisten = '127.0.0.1:8443'",
            "https://127.0.0.1:8443",
        ),
        (
            "[server]\npublic_url = 'https://scim.example.test/scim/v2'",
            "https://scim.example.test",
        ),
        (
            "[invitations]\nurl = 'https://example.test/start/'",
            "https://example.test/start",
        ),
    ] {
        // The audit line must keep off standard output.
        let builder = Gateway::builder(&directory).config("[invitations]\n[audit]\nfile = '-'");
        let run = builder
            .config(settings)
            .output(&["invite", "ada"])
            .expect(0);

        assert_eq!(
            run.stdout,
            format!("{start}/invite/{}", token_of(&run.stdout))
        );
        assert!(run.stderr.contains("\"INVITE\""));
    }
}

#[test]
fn no_link_is_made_or_honoured_for_a_protected_account() {
    let directory = Directory::new(Kind::OpenLdap);
    let group = directory.add_group("admins", &[]);
    let user = directory.add_user("ada");
    let site = Site::with(directory, |builder| {
        builder
            .config(SETTINGS)
            .mapping("[protect]\nfilter = '(cn=admins)'")
    });
    let link = invite(&site, "ada");

    site.directory.add_values(&group, "member", &[&user]);

    assert_dead(&site, &site.directory, &link);
    for (name, reason) in [("ada", "is protected"), ("a*", "No user")] {
        let run = site.run(&["invite", name]).expect(1);
        assert!(
            run.stdout.is_empty() && run.stderr.contains(reason),
            "{run:?}"
        );
    }
}

#[test]
fn a_name_stays_text_and_attempts_are_limited() {
    let site = site(Kind::OpenLdap);
    let [ada, bob] = ["\"><b>ada", "bob"].map(|name| {
        let id = site.post("/Users", json!({ "userName": name })).id(201);
        invite(&site, &id)
    });
    let page = open(&site, &ada).text;
    assert!(
        page.contains("&quot;&gt;&lt;b&gt;ada") && !page.contains("<b>"),
        "{page}"
    );

    for link in ["made-up", &ada] {
        let mut replies = (0..100).map(|_| submit(&site, link, "a1B"));
        let limited = replies.find(|reply| reply.status == 429).unwrap();
        assert!(limited.header("retry-after").is_some());
    }
    assert_eq!(submit(&site, &bob, CHOSEN).status, 200);

    let lines = audit_lines(&site, "PASSWORD");
    assert!(lines.iter().any(|line| line["status"] == 429));
    for _ in 0..50 {
        open(&site, "made-up");
    }
    assert!(audit_lines(&site, "PASSWORD").len() < lines.len() + 25);
}

#[test]
fn a_password_that_the_person_chose_need_not_be_changed_again() {
    let site = Site::with(Directory::new(Kind::Samba), |builder| {
        let mapping = "[User.computed]\npwdLastSet = { template = '0', on = 'password' }";
        builder.config(SETTINGS).mapping(mapping)
    });
    let id = site.user("ada");

    // Both passwords leave `pwdLastSet` at 0.
    let link = invite(&site, &id);
    reset_password(&site.directory, &id);
    site.directory
        .replace(&site.entry(&id).dn, "pwdLastSet", &["0"]);
    assert_dead(&site, &site.directory, &link);

    assert_eq!(submit(&site, &invite(&site, &id), CHOSEN).status, 200);
    assert!(site.directory.can_bind(&id, CHOSEN));
}

#[test]
fn undo_revives_no_link_and_keeps_an_account_whose_password_was_chosen() {
    let site = site(Kind::OpenLdap);
    let [ada, bob] = ["ada", "bob"].map(|name| joiner(&site, &site.directory, name, json!({})));
    assert_eq!(submit(&site, &invite(&site, &ada), CHOSEN).status, 200);
    let link = invite(&site, &bob);
    open(&site, "made-up");

    let disable = site.set(&bob, "active", false);
    let request = disable.header("x-request-id").unwrap();
    site.run(&["undo", "--request", request, "--apply"])
        .expect(0);
    assert_eq!(site.read_user(&bob)["active"], true);
    assert_dead(&site, &site.directory, &link);

    let undo = site.run(&["undo", "--since", "1h", "--apply"]);
    assert!(undo.stdout.contains("chosen its password"), "{undo:?}");
    assert!(site.directory.can_bind(&ada, CHOSEN));
    assert!(site.directory.find(&bob).is_none(), "{undo:?}");

    let report = site.run(&["report", "--json"]).expect(0).stdout;
    let report: Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["warnings"], json!([]));
}

#[test]
fn no_link_works_for_an_expired_account_or_while_the_directory_is_off() {
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .config(SETTINGS)
            .mapping("[User.attributes]\nactive = { valid_until = 'shadowExpire' }")
    });
    let directory = &site.directory;
    let dn = directory.add_user("ada");
    let link = invite(&site, "ada");

    let switched_off = Gateway::builder(directory)
        .config(SETTINGS)
        .directory_settings("enabled = false")
        .start();
    site.without_writing(|| assert_eq!(submit(&switched_off, &link, CHOSEN).status, 503));

    directory.add_values(&dn, "objectClass", &["shadowAccount"]);
    directory.replace(&dn, "shadowExpire", &["18000"]);
    assert_dead(&site, directory, &link);
    assert!(
        site.run(&["invite", "ada"])
            .expect(1)
            .stderr
            .contains("has expired")
    );
}
