//! Two gateways on one directory under a seeded load, also while they or the directory are killed.

use std::collections::BTreeMap;
use std::sync::RwLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};

use crate::harness::{
    Directory, Gateway, Kind, PASSWORD, Proxy, Site, at_once, references, sorted, wait_until,
};

const WRITERS: usize = 4;
const WRITES_EACH: usize = 25;

on_directories!([OpenLdap, Windows, Ds389]: concurrent_writers_end_in_the_predicted_state);
on_directories!([OpenLdap]: killing_a_gateway_under_load_loses_nothing);
on_directories!([Samba]: losing_the_directory_under_load_loses_nothing);

/// What one writer's own user must look like.
#[derive(Default)]
struct Model {
    id: String,
    name: String,
    title: String,
    is_active: bool,
    is_retired: bool,
    groups: BTreeMap<String, bool>,
}

/// Two gateways behind one proxy, and a third in `site` that checks the outcome.
struct Cluster {
    gateways: [RwLock<Gateway>; 2],
    proxy: Proxy,
    site: Site,
    acknowledged: AtomicUsize,
}

impl Cluster {
    fn new(kind: Kind) -> Self {
        let site = Site::new(kind);
        let proxy = Proxy::start(&site.directory);
        Self {
            gateways: [(); 2].map(|()| RwLock::new(start(&site.directory, &proxy))),
            proxy,
            site,
            acknowledged: AtomicUsize::new(0),
        }
    }

    /// Sends until there is a definite answer, as an identity provider does.
    fn send(&self, random: &mut fastrand::Rng, method: &str, path: &str, body: &Value) -> u16 {
        let mut status = None;
        wait_until("a gateway gives a definite answer", || {
            let request = self.gateways[random.usize(..2)]
                .read()
                .unwrap()
                .request(method, path)
                .body(body.to_string());
            status = request
                .send()
                .ok()
                .map(|response| response.status().as_u16())
                .filter(|status| *status != 503);
            status.is_some()
        });
        self.acknowledged.fetch_add(1, Ordering::SeqCst);
        status.unwrap()
    }

    fn write_at_random(&self, writer: usize, groups: &[String]) -> Model {
        let site = &self.site;
        let mut random = fastrand::Rng::with_seed(writer as u64);
        let mut model = Model {
            name: format!("w{writer}"),
            is_active: true,
            ..Model::default()
        };

        let body = site.user_body(&model.name, json!({}));
        let status = self.send(&mut random, "POST", "/Users", &body);
        assert!([201, 409].contains(&status));
        let user_name = site.directory.user_name(&model.name);
        let filter = format!("(|(uid={user_name})(userPrincipalName={user_name}))");
        model.id = site.directory.search(&filter)[0].id().to_owned();
        let user = format!("/Users/{}", model.id);

        for turn in 0..WRITES_EACH {
            let (method, path, body, accepted): (_, _, _, &[u16]) = match random.u8(..10) {
                _ if model.is_retired => {
                    model = Model {
                        is_active: true,
                        id: model.id,
                        name: model.name,
                        ..Model::default()
                    };
                    let body = site.user_body(&model.name, json!({}));
                    ("POST", "/Users".to_owned(), body, &[201, 409])
                }
                0 => {
                    model.is_retired = true;
                    model.is_active = false;
                    model.groups.clear();
                    ("DELETE", user.clone(), Value::Null, &[204, 404])
                }
                1 | 2 => {
                    model.name = format!("w{writer}t{turn}");
                    let user_name = site.directory.user_name(&model.name);
                    let body = operation("replace", "userName", json!(user_name));
                    ("PATCH", user.clone(), body, &[200])
                }
                3 => {
                    model.title = format!("t{turn}");
                    let body = operation("replace", "title", json!(model.title));
                    ("PATCH", user.clone(), body, &[200])
                }
                4 => {
                    model.is_active = !model.is_active;
                    let body = operation("replace", "active", json!(model.is_active));
                    ("PATCH", user.clone(), body, &[200])
                }
                _ => {
                    let group = &groups[random.usize(..groups.len())];
                    let joins = random.u8(..3) > 0;
                    model.groups.insert(group.clone(), joins);
                    let op = if joins { "add" } else { "remove" };
                    let body = operation(op, "members", references(&[&model.id]));
                    ("PATCH", format!("/Groups/{group}"), body, &[204])
                }
            };

            let status = self.send(&mut random, method, &path, &body);
            assert!(
                accepted.contains(&status),
                "{method} {path} {body} got {status}"
            );
        }
        model
    }

    /// Runs the writers, calls `disturb` four times meanwhile, and checks the final state.
    fn run(&self, disturb: impl Fn(usize) + Sync) {
        let site = &self.site;
        let groups = ["a", "b"].map(|name| site.group(name, &[]));

        let outcomes = at_once(WRITERS + 1, |writer| {
            if writer < WRITERS {
                return Some(self.write_at_random(writer, &groups));
            }

            // The one thread beyond the writers causes the disturbances.
            for round in 1..=4 {
                wait_until("the writers get on", || {
                    self.acknowledged.load(Ordering::SeqCst) >= round * WRITERS * WRITES_EACH / 5
                });
                disturb(round);
            }
            None
        });
        let models: Vec<Model> = outcomes.into_iter().flatten().collect();

        let living = || models.iter().filter(|model| !model.is_retired);
        assert_eq!(
            site.find("/Users", "id pr"),
            sorted(living().map(|model| &model.id))
        );
        let entries = site.directory.search("(|(uid=*)(userPrincipalName=*))");
        assert_eq!(entries.len(), WRITERS);
        for model in &models {
            assert_eq!(
                site.directory.can_bind(&model.id, PASSWORD),
                model.is_active,
                "{}",
                model.name
            );
        }
        for model in living() {
            assert_eq!(
                site.read_user(&model.id)["userName"],
                site.directory.user_name(&model.name)
            );
            assert_eq!(
                site.entry(&model.id).one("title").unwrap_or_default(),
                model.title
            );
        }
        for group in &groups {
            let members: Vec<_> = living()
                .filter(|model| model.groups.get(group) == Some(&true))
                .map(|model| &*model.id)
                .collect();
            site.assert_members(group, &members);
        }
    }
}

fn start(directory: &Directory, proxy: &Proxy) -> Gateway {
    Gateway::builder(directory)
        .urls([proxy.url()])
        .cache("1h")
        .start()
}

fn concurrent_writers_end_in_the_predicted_state(kind: Kind) {
    Cluster::new(kind).run(|_| {});
}

fn killing_a_gateway_under_load_loses_nothing(kind: Kind) {
    let cluster = Cluster::new(kind);
    cluster.run(|round| {
        let gateway = &cluster.gateways[round % 2];
        gateway.read().unwrap().signal("KILL");
        let successor = start(&cluster.site.directory, &cluster.proxy);
        *gateway.write().unwrap() = successor;
    });
}

fn losing_the_directory_under_load_loses_nothing(kind: Kind) {
    let cluster = Cluster::new(kind);
    cluster.run(|_| {
        cluster.proxy.stop();
        wait_until("a gateway has noticed", || {
            let gateway = cluster.gateways[0].read().unwrap();
            gateway.filter("/Users", "title eq none").status == 503
        });
        cluster.proxy.resume();
    });
}

#[test]
fn killing_the_directory_under_load_loses_nothing() {
    let cluster = Cluster::new(Kind::OpenLdapSpare);
    cluster.run(|_| cluster.site.directory.crash());
}

fn operation(op: &str, path: &str, value: Value) -> Value {
    json!({ "Operations": [{ "op": op, "path": path, "value": value }] })
}
