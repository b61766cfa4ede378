//! Links that the gateway mails: who gets one, who must not, and what becomes of a mail that fails.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{
    Directory, ENTERPRISE, Gateway, Kind, Mail, MailServer, PASSWORD, Reply, Site, wait_until,
};
use crate::invitations::{
    CHOSEN, SETTINGS, audit_lines, joiner, open, reset_password, submit, token_of,
};

on_directories!([OpenLdap, Samba, Ds389]:
    a_new_account_is_mailed_a_link_when_it_is_first_enabled,
    a_client_gets_no_link_to_an_account_that_is_someones,
);

/// `more` has further keys of `[invitations.mail]`.
fn site(kind: Kind, more: &str, mapping: &str) -> (Site, MailServer) {
    let directory = Directory::new(kind);
    let server = MailServer::start("starttls", directory.server());
    let site = Site::with(directory, |builder| {
        let builder = builder.admin().mapping(mapping).config(SETTINGS);
        builder.config(&(server.settings() + more))
    });
    (site, server)
}

/// A mail is queued before the reply to the write that causes it, so none is still to come once the
/// queue is empty.
#[track_caller]
fn assert_mails_so_far(site: &Site, count: usize) {
    wait_until("no mail waits", || {
        site.metric("invitations_waiting") == 0.0
    });
    assert_eq!(audit_lines(site, "MAIL").len(), count);
}

fn warnings(site: &Site) -> String {
    let status = site.admin("GET", "/api/status");
    Reply::from(status.bearer_auth(Gateway::ADMIN_TOKEN)).body["warnings"].to_string()
}

fn address(address: &str) -> Value {
    json!({ "emails": [{ "value": address, "type": "work" }] })
}

fn a_new_account_is_mailed_a_link_when_it_is_first_enabled(kind: Kind) {
    let (site, server) = site(kind, "", "");
    let follow = |mail: Mail, id: &str, to: &str| {
        assert_eq!(mail.recipients, [site.directory.user_name(to)]);
        let greeting = format!("An account is ready for {}", site.directory.name(to));
        assert!(mail.body.contains(&greeting), "{mail:?}");
        assert_eq!(submit(&site, mail.link(), CHOSEN).status, 200);
        assert!(site.directory.can_bind(id, CHOSEN));
        assert!(!(site.log() + &site.read("audit.jsonl")).contains(token_of(mail.link())));
    };

    let ada = joiner(&site, &site.directory, "ada", json!({}));
    site.set(&ada, "active", true).expect(200);
    follow(server.next_mail(), &ada, "ada");

    let bob = joiner(&site, &site.directory, "bob", json!({ "active": false }));
    site.set(&bob, "active", false).expect(200);
    site.set(&bob, "title", "Analyst").expect(200);
    assert_mails_so_far(&site, 1);
    site.set(&bob, "active", true).expect(200);
    follow(server.next_mail(), &bob, "bob");
    assert_mails_so_far(&site, 2);
}

fn a_client_gets_no_link_to_an_account_that_is_someones(kind: Kind) {
    let (site, server) = site(kind, "", "[User]\nadopt_by = ['user-name']");
    let directory = &site.directory;
    let redirect_and_enable = |id: &str| {
        let emails = address(&directory.user_name("other"))["emails"].clone();
        site.set(id, "emails", emails).expect(200);
        site.set(id, "active", false).expect(200);
        site.set(id, "active", true).expect(200);
    };

    // The person has used their link.
    let ada = joiner(&site, directory, "ada", json!({}));
    assert_eq!(submit(&site, server.next_mail().link(), CHOSEN).status, 200);
    redirect_and_enable(&ada);
    site.set(&ada, "active", false).expect(200);
    let remove = json!([{ "op": "remove", "path": "password" }]);
    site.patch(&format!("/Users/{ada}"), remove).expect(200);
    redirect_and_enable(&ada);
    for is_active in [true, false] {
        site.delete(&format!("/Users/{ada}")).expect(204);
        assert_eq!(
            joiner(&site, directory, "ada", json!({ "active": is_active })),
            ada
        );
        redirect_and_enable(&ada);
    }

    // The password came from the client, or from an administrator while the account was disabled.
    redirect_and_enable(&joiner(
        &site,
        directory,
        "bob",
        json!({ "password": PASSWORD }),
    ));
    let eve = joiner(&site, directory, "eve", json!({ "active": false }));
    reset_password(directory, &eve);
    redirect_and_enable(&eve);
    assert!(site.can_bind(&eve));

    // The account was there before. Where it can be, it is one that signs in by a key alone.
    let name = directory.name("old");
    let dn = directory.add_user(&name);
    if !kind.is_ad() {
        directory.replace(&dn, "userPassword", &[]);
    }
    let old = directory.id_of(&dn);
    redirect_and_enable(&old);
    let user_name = site.read_user(&old)["userName"].clone();
    let adoption = json!({ "userName": user_name, "externalId": "old" });
    assert_eq!(joiner(&site, directory, "old", adoption), old);
    redirect_and_enable(&old);

    assert_mails_so_far(&site, 1);
}

#[test]
fn chromium_follows_a_mailed_link_to_a_password_that_binds() {
    let (site, server) = site(Kind::Samba, "", "");
    let id = joiner(&site, &site.directory, "ada", json!({}));
    let mail = server.next_mail();
    assert_mails_so_far(&site, 1);

    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let output = Command::new(root.join("target/suites/bin/python"))
        .arg(root.join("tests/suites/invitation.py"))
        .env("LINK", mail.link())
        .env("LOGIN", site.directory.name("ada"))
        .env("NEW_PASSWORD", CHOSEN)
        .env("ADMIN_URL", format!("http://{}/", site.admin_address()))
        .env("ADMIN_TOKEN", Gateway::ADMIN_TOKEN)
        .env("no_proxy", "127.0.0.1")
        .output()
        .expect("Playwright is not installed: run `make test`");

    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    assert!(site.directory.can_bind(&id, CHOSEN));
    let from_console = String::from_utf8(output.stdout).unwrap();
    assert_eq!(open(&site, from_console.trim()).status, 200);
    assert_mails_so_far(&site, 1);
}

#[test]
fn templates_pick_the_address_and_the_text_and_names_stay_text() {
    let templates = "to = '{{ manager.emails.work.value }}'\n\
                     subject = 'Für {{ displayName }}'\n\
                     body = '{{ displayName }}, {{ enterprise.department }}: {{ link }}'";
    let (site, server) = site(Kind::OpenLdap, templates, "");
    let boss = site.user_with("boss", address("boss@example.test"));

    // The manager comes in a later request, as it does from Entra ID.
    let user = json!({
        "displayName": "Zoë {{ link }}\r\nBcc: other@example.test",
        ENTERPRISE: { "department": "Notes" },
    });
    let id = joiner(&site, &site.directory, "zoe", user);
    wait_until("the console warns", || {
        warnings(&site).contains("gives no address")
    });
    site.set(&id, &format!("{ENTERPRISE}:manager"), boss)
        .expect(200);

    let mail = server.next_mail();
    assert_eq!(mail.recipients, ["boss@example.test"]);
    assert!(
        mail.headers["Subject"].starts_with("Für Zoë {{ link }} "),
        "{mail:?}"
    );
    assert!(!mail.headers.contains_key("Bcc"));
    assert!(
        mail.body.contains("other@example.test, Notes: https://"),
        "{mail:?}"
    );
    assert_eq!(mail.body.lines().count(), 1);
}

#[test]
fn a_deferred_mail_is_repeated_and_a_refused_one_is_shown() {
    // A password that the mapping drops, as is advised for Okta, counts as none.
    let (site, server) = site(Kind::OpenLdap, "", "[User.attributes]\npassword = false");
    joiner(
        &site,
        &site.directory,
        "later",
        json!({ "password": PASSWORD }),
    );
    let refused = joiner(&site, &site.directory, "refused", json!({}));
    joiner(
        &site,
        &site.directory,
        "two",
        address("a@example.test, b@example.test"),
    );

    assert_eq!(
        server.next_mail().recipients,
        [site.directory.user_name("later")]
    );
    assert_mails_so_far(&site, 3);
    assert_eq!(site.metric("invitations_mailed_total"), 1.0);
    assert_eq!(site.metric("invitations_failed_total"), 2.0);
    for reason in ["No such mailbox", "is not one mail address"] {
        site.wait_for_log(reason);
        assert!(warnings(&site).contains(reason));
        assert!(site.read("audit.jsonl").contains(reason));
    }

    let request = site.admin("POST", "/api/directories/corp/invitations");
    let request = request.bearer_auth(Gateway::ADMIN_TOKEN);
    let made = Reply::from(request.json(&json!({ "user": refused }))).expect(200);
    assert_eq!(open(&site, made["link"].as_str().unwrap()).status, 200);
    assert!(!warnings(&site).contains("No such mailbox"));
}

#[test]
fn a_silent_mail_server_holds_up_no_reply_and_a_stop_names_the_unsent() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("smtp://{}", silent.local_addr().unwrap());
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        let mail = format!("[invitations.mail]\nurl = '{url}'\nfrom = 'it@example.test'");
        builder.admin().config(SETTINGS).config(&mail)
    });

    for name in ["ada", "bob", "eve"] {
        joiner(&site, &site.directory, name, json!({}));
    }
    assert_eq!(site.metric("invitations_waiting"), 3.0);

    site.signal("TERM");
    assert!(site.wait_for_exit().success());
    let lines = audit_lines(&site, "MAIL");
    assert_eq!(lines.len(), 3);
    assert!(
        lines
            .iter()
            .all(|line| line["error"] == "The gateway stopped first.")
    );
}

#[test]
fn previews_the_probe_and_undo_mail_nothing() {
    let (site, server) = site(Kind::OpenLdap, "", "");
    let id = joiner(&site, &site.directory, "ada", json!({ "active": false }));
    let enable = site.set(&id, "active", true);
    let link = server.next_mail().link().to_owned();
    assert_mails_so_far(&site, 1);

    let request = enable.header("x-request-id").unwrap();
    site.run(&["undo", "--request", request, "--apply"])
        .expect(0);
    site.set(&id, "active", true).expect(200);
    assert_eq!(open(&site, &link).status, 404);
    site.run(&["doctor", "--write"]).expect(0);

    let previewing = Gateway::builder(&site.directory)
        .admin()
        .config(&server.settings())
        .client_settings("mode = 'preview'")
        .start();
    let mut user = address("bob@example.test");
    user["userName"] = "bob".into();
    site.write("bob.json", user.to_string());
    site.write(
        "people.csv",
        "userName,mail,active\nbob,bob@example.test,true\neve,,false\n",
    );
    let path = |name: &str| site.folder().join(name).display().to_string();
    site.without_writing(|| {
        previewing.post("/Users", &user).expect(400);
        site.run(&["explain", "POST", "/Users", "--body", &path("bob.json")])
            .expect(0);
        site.run(&["preview", &path("people.csv")]).expect(0);
    });
    for series in ["waiting", "mailed_total", "failed_total"] {
        assert_eq!(previewing.metric(&format!("invitations_{series}")), 0.0);
    }

    joiner(&site, &site.directory, "last", json!({}));
    assert_eq!(
        server.next_mail().recipients,
        [site.directory.user_name("last")]
    );
    assert_mails_so_far(&site, 2);
}

#[test]
fn doctor_tries_the_mail_server_and_tls_is_verified() {
    let directory = Directory::new(Kind::OpenLdap);
    let [starttls, smtps, plain] =
        ["starttls", "smtps", "plain"].map(|mode| MailServer::start(mode, directory.server()));
    let builder = |server: &MailServer| Gateway::builder(&directory).config(&server.settings());
    let mail = |key: &str| format!("[invitations.mail]\n{key}");

    for (builder, status, text) in [
        (builder(&starttls), 0, "accepts the gateway"),
        (builder(&smtps), 0, "accepts the gateway"),
        (
            builder(&starttls).without("invitations.mail.ca"),
            1,
            "certificate",
        ),
        (
            builder(&smtps).without("invitations.mail.ca"),
            1,
            "certificate",
        ),
        (
            builder(&starttls).config(&mail("password = 'wrong'")),
            1,
            "535",
        ),
        (builder(&plain), 1, "STARTTLS is not supported"),
        (
            builder(&plain)
                .without("invitations.mail.username")
                .without("invitations.mail.password")
                .config(&mail("allow_plaintext = true")),
            0,
            "Links travel unencrypted",
        ),
    ] {
        let report = builder.output(&["doctor"]).expect(status).stdout;
        assert!(report.contains(text), "{text}: {report}");
        assert!(!report.contains(MailServer::PASSWORD));
    }
}

#[test]
fn every_mistake_in_the_settings_is_named() {
    let directory = Directory::new(Kind::OpenLdap);
    let settings = "[invitations]\nlifetime = '0s'\n\
                    [invitations.mail]\nurl = 'smtp://me:Hunter2@mail.example.test'\nfrom = 'IT'\n\
                    username = 'me'\nsubject = '{{ link }}'\nbody = 'Hello'\nto = '{{ x | nope }}'";

    let run = Gateway::builder(&directory)
        .config(settings)
        .output(&["check"])
        .expect(2);

    for text in [
        "`lifetime`",
        "`url`",
        "`from`",
        "`password`",
        "`subject`",
        "`body`",
        "`to`",
    ] {
        assert!(run.stderr.contains(text), "{text}: {}", run.stderr);
    }
    assert!(!run.stderr.contains("Hunter2"));
}
