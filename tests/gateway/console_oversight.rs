//! The console says what changed in an administrator's words, and what would change.

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply, Site, references, values, wait_until};

fn start(settings: &str) -> Site {
    Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .mapping("[User]\nadopt_by = ['email']")
            .config(settings)
            .cache("1h")
            .admin()
    })
}

fn get(site: &Site, path: &str) -> Value {
    let request = site.admin("GET", &format!("/api{path}"));
    Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN)).expect(200)
}

fn post(site: &Site, path: &str, body: impl Into<Vec<u8>>) -> Reply {
    let request = site.admin("POST", &format!("/api{path}"));
    let request = request.header("content-type", "application/json");
    Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN).body(body.into()))
}

/// Waits for the job at this path to end.
fn finished(site: &Site, path: &str) -> Value {
    wait_until("the job ends", || {
        get(site, path)["job"]["running"] == false
    });
    get(site, path)["job"].clone()
}

/// The state and the sentence of each listed write, oldest first.
fn sentences(site: &Site, query: &str) -> Vec<String> {
    let list = get(site, &format!("/requests?{query}"));
    let requests = list["requests"].as_array().unwrap().iter().rev();
    requests
        .flat_map(|request| request["writes"].as_array().unwrap())
        .map(|write| sentence(site, write))
        .collect()
}

/// A write's state and sentence, with the short names that the test gave.
fn sentence(site: &Site, write: &Value) -> String {
    let [state, text] = ["state", "text"].map(|key| write[key].as_str().unwrap());
    format!("{state}: {text}")
        .replace("@example.test", "")
        .replace(&site.directory.name(""), "")
}

#[test]
fn only_what_stands_reads_as_done_and_each_person_counts_once() {
    let site = start("");
    let ada = site.user("ada");
    let bob = site.user("bob");
    site.set(&ada, "title", "Analyst").expect(200);
    site.set(&ada, "title", "Analyst").expect(200);
    let disable_and_nonsense = json!([
        { "op": "replace", "path": "active", "value": false },
        { "op": "nonsense", "path": "title" },
    ]);
    site.patch(&format!("/Users/{bob}"), disable_and_nonsense)
        .expect(400);
    site.post("/Users", site.user_body("ada", json!({})))
        .expect(409);
    let bulk = json!({ "Operations": [
        { "method": "POST", "path": "/Groups", "bulkId": "g",
          "data": { "displayName": "ops", "members": references(&[&ada, &bob]) } },
        { "method": "PATCH", "path": format!("/Users/{ada}"),
          "data": { "Operations": [{ "op": "replace", "path": "title", "value": "Countess" }] } },
    ]});
    site.post("/Bulk", bulk).expect(200);

    let mut expected = vec![
        "done: Created ada",
        "done: Created bob",
        "done: Changed title of ada",
        "unchanged: Left ada as it was",
        "partial: Disabled bob, but the rest failed",
        "refused: Could not create ada",
        "done: Created ops; added 2 people to ops",
        "done: Changed title of ada",
    ];
    assert_eq!(sentences(&site, ""), expected);
    assert!(!site.can_bind(&bob));
    expected.retain(|text| text.starts_with("done") || text.starts_with("partial"));
    assert_eq!(sentences(&site, "changes=true"), expected);

    let people = &get(&site, "/status")["people"];
    let counts = ["created", "adopted", "changed", "disabled"].map(|key| &people[key]);
    assert_eq!(counts, [2, 0, 1, 1]);
}

#[test]
fn a_client_in_preview_mode_is_summed_up_apart_from_the_real_counts() {
    let site = start("");
    let ada = site.user("ada");
    site.reconfigure("[clients.entra]\nmode = 'preview'");

    let taken_name = site.directory.user_name("ada");
    site.without_writing(|| {
        for _cycle in 0..2 {
            for name in ["jo@one.example", "jo@two.example", &taken_name] {
                site.post("/Users", json!({ "userName": name })).expect(400);
            }
            site.set(&ada, "active", false).expect(400);
        }
    });

    let status = get(&site, "/status");
    assert_eq!(
        status["previews"][0]["summary"],
        json!({ "create": 2, "adopt": 0, "update": 1, "unchanged": 0, "refuse": 1, "orphan": null })
    );
    assert_eq!(status["people"]["created"], 1);
    assert_eq!(status["people"]["disabled"], 0);
    assert_eq!(
        sentences(&site, "")[7..],
        [
            "preview: Would have failed to create ada",
            "preview: Would have disabled ada"
        ]
    );
}

#[test]
fn an_upload_in_utf16_is_previewed_and_served_in_pages() {
    let site = start("");
    site.user_with("ada", json!({ "title": "Analyst" }));
    let ada = site.directory.user_name("ada");
    let mut table = format!("\u{feff}userName\ttitle\tpassword\n{ada}\tGräfin\tHush-hush-77\n");
    for number in 0..60 {
        table += &format!("new{number}\t<script>\t\n");
    }
    let file: Vec<u8> = table.encode_utf16().flat_map(u16::to_le_bytes).collect();

    let job = site.without_writing(|| {
        post(&site, "/directories/corp/preview", file).expect(200);
        finished(&site, "/preview")
    });

    assert_eq!(job["result"]["summary"]["create"], 60, "{job}");
    let path = format!("/preview/{}", job["id"].as_str().unwrap());
    let risks = get(&site, &format!("{path}/risks"));
    assert_eq!(
        values(&risks["rows"], "detail"),
        ["title: Analyst -> Gräfin"]
    );
    let last_page = get(&site, &format!("{path}/people?outcome=create&offset=50"));
    assert_eq!(last_page["rows"].as_array().unwrap().len(), 10);
    assert_eq!(
        get(&site, &format!("{path}/people?search=NEW59"))["total"],
        1
    );
    let page = get(&site, &format!("{path}/page")).to_string();
    assert!(page.contains("Gräfin") && !page.contains("<script") && !page.contains("Hush"));

    post(&site, "/directories/corp/preview", b"PK\x03\x04").expect(200);
    let error = finished(&site, "/preview")["error"].to_string();
    assert!(error.contains("Save the list as CSV"), "{error}");
}

/// The state and the sentence of each event in a person's history, newest first.
fn history(site: &Site, person: &str) -> Vec<String> {
    let reply = get(site, &format!("/directories/corp/history?person={person}"));
    let events = reply["history"]["events"].as_array().unwrap().iter();
    events
        .map(|event| sentence(site, &event["write"]))
        .collect()
}

#[test]
fn a_history_comes_from_recent_requests_or_from_the_log_of_any_release() {
    let site = start("audit.file = 'audit.jsonl'");
    let ada = site.user("ada");
    site.user("bob");
    site.group("ops", &[&ada]);
    site.set(&ada, "active", false).expect(200);
    let expected = [
        "done: Disabled ada",
        "done: Joined ops",
        "done: Created ada",
    ];
    assert_eq!(history(&site, &ada), expected);

    // The first release wrote the same lines without these keys.
    let mut old_lines = String::new();
    for line in site.read("audit.jsonl").lines() {
        let mut line: Value = serde_json::from_str(line).unwrap();
        for key in ["name", "summary", "effects", "references"] {
            line.as_object_mut().unwrap().shift_remove(key);
        }
        old_lines += &format!("{line}\n");
    }
    site.write("audit.jsonl", old_lines);
    assert_eq!(history(&site, &site.directory.user_name("ada")), expected);

    let site = start("");
    let ada = site.user("ada");
    site.user("bob");
    site.group("ops", &[&ada]);
    assert_eq!(
        history(&site, &site.directory.user_name("ada")),
        [
            "done: Created ops; added 1 person to ops",
            "done: Created ada"
        ]
    );
}

#[test]
fn undo_applies_only_the_plan_that_was_shown_and_outdates_the_cache() {
    let site = start("audit.file = 'audit.jsonl'");
    let ada = site.user("ada");
    let since = jiff::Timestamp::now();
    site.set(&ada, "title", "Analyst").expect(200);
    site.set(&ada, "active", false).expect(200);
    let plan = || {
        let choice = json!({ "since": since.to_string() }).to_string();
        post(&site, "/directories/corp/undo", choice).expect(200);
        let job = finished(&site, "/undo");
        format!("/undo/{}/apply", job["id"].as_str().unwrap())
    };

    let outdated = site.without_writing(plan);
    site.set(&ada, "title", "Countess").expect(200);
    site.without_writing(|| {
        post(&site, &outdated, "{}").expect(200);
        let error = finished(&site, "/undo")["error"].to_string();
        assert!(error.contains("since the plan was shown"), "{error}");
    });

    let current = plan();
    let later = site.user("bob");
    assert_eq!(site.read_user(&ada)["active"], false);
    post(&site, &current, "{}").expect(200);
    let job = finished(&site, "/undo");

    assert_eq!(job["result"]["summary"]["undone"], 3, "{job}");
    assert!(site.can_bind(&ada) && site.can_bind(&later));
    assert_eq!(site.read_user(&ada)["active"], true);
    post(&site, &current, "{}").expect(404);
}
