//! Loads the release's entries into a real directory, and looks at them there.

use std::collections::{BTreeSet, HashSet};
use std::thread;
use std::time::Duration;

use serde_json::Value;

use super::fixture::Fixture;
use super::ldif::{self, Record};
use crate::harness::{Directory, Kind, PASSWORD, Site};

/// A directory that holds the release's entries, and a gateway that started after they were written.
pub struct Released {
    pub site: Site,
    mapping: &'static str,
    /// What the release rendered, with this directory's ids.
    pub resources: Vec<Value>,
}

impl Released {
    pub fn load(kind: Kind, mapping: &'static str) -> Self {
        let directory = Directory::new(kind);
        let mut fixture = Fixture::new(&directory);

        let records = ldif::parse(&fixture.text(&format!("entries/{mapping}/entries.ldif")));
        add_as_the_gateway(&directory, &records);
        for record in &records {
            if let Some(id) = &record.id {
                fixture.replace_id(id, &directory.id_of(&record.dn));
            }
        }

        // Directories count whole seconds, and the entries must be older than the gateway.
        thread::sleep(Duration::from_secs(1));
        let site = Site::with(directory, |builder| {
            builder
                .server_settings("public_url = 'https://scim.example.test'")
                .directory_settings("mapping = 'released.toml'")
                .file(
                    "released.toml",
                    fixture.text(&format!("entries/{mapping}/mapping.toml")),
                )
        });
        Self {
            site,
            mapping,
            resources: fixture.json_lines(&format!("entries/{mapping}/resources.jsonl")),
        }
    }

    /// The id of a user, hidden or not.
    pub fn user(&self, name: &str) -> String {
        let name = self.site.directory.user_name(name);
        if self.site.directory.kind().is_ad() {
            self.id_by_filter(&format!("(userPrincipalName={name})"))
        } else {
            self.id_by_filter(&format!("(uid={name})"))
        }
    }

    pub fn group(&self, name: &str) -> String {
        self.id_by_filter(&format!("(cn={})", self.site.directory.name(name)))
    }

    /// A user as the release rendered it.
    pub fn resource(&self, name: &str) -> &Value {
        let name = self.site.directory.user_name(name);
        let found = self.resources.iter().find(|user| user["userName"] == name);
        found.unwrap()
    }

    /// The marks, and the prefixed values that share their attribute.
    pub fn marks(&self, id: &str) -> Vec<String> {
        let entry = self.site.entry(id);
        let attributes = ["businessCategory", "description", "extensionName"];
        let values = attributes.iter().flat_map(|name| entry.all(name));
        values.map(str::to_owned).collect()
    }

    pub fn has_mark(&self, id: &str, start: &str) -> bool {
        self.marks(id).iter().any(|mark| mark.starts_with(start))
    }

    pub fn member_attribute(&self) -> &'static str {
        if self.mapping == "openldap-posix" {
            "memberUid"
        } else {
            "member"
        }
    }

    /// Compares the stored values, so a stale name or a leftover placeholder fails it.
    #[track_caller]
    pub fn assert_members(&self, group: &str, users: &[&str]) {
        let attribute = self.member_attribute();
        let mut expected = BTreeSet::new();
        for name in users {
            let value = if attribute == "memberUid" {
                self.site.directory.user_name(name)
            } else {
                self.site.entry(&self.user(name)).dn
            };
            expected.insert(value.to_lowercase());
        }

        let entry = self.site.entry(&self.group(group));
        let stored: BTreeSet<String> = entry
            .all(attribute)
            .into_iter()
            .map(str::to_lowercase)
            .collect();
        assert_eq!(stored, expected);
    }

    #[track_caller]
    pub fn assert_container(&self, id: &str, container: &str) {
        let dn = self.site.entry(id).dn.to_lowercase();
        let (_, parent) = dn.split_once(',').unwrap();
        assert_eq!(parent, self.site.directory.dn(container).to_lowercase());
    }

    fn id_by_filter(&self, filter: &str) -> String {
        let [entry] = self.site.directory.search(filter).try_into().unwrap();
        entry.id().to_owned()
    }
}

/// The gateway's own account wrote the originals, and a directory records who wrote an entry.
/// Each user gets `PASSWORD`.
fn add_as_the_gateway(directory: &Directory, records: &[Record]) {
    let server = directory.server();
    let mut connection = server.connect(&server.url()).unwrap();
    let bound = connection.simple_bind(&server.bind_dn, &server.password);
    bound.unwrap().success().unwrap();

    for record in records {
        let mut attributes = Vec::new();
        for (name, values) in &record.attributes {
            attributes.push((name.as_bytes().to_vec(), values.clone()));
        }
        if record.attributes.contains_key("sn") {
            attributes.push(password_attribute(directory.kind()));
        }

        let added = connection.add(&record.dn, attributes).unwrap().success();
        added.unwrap_or_else(|error| panic!("could not add {}: {error}", record.dn));
    }
}

fn password_attribute(kind: Kind) -> (Vec<u8>, HashSet<Vec<u8>>) {
    if kind.is_ad() {
        let quoted = format!("\"{PASSWORD}\"");
        let encoded = quoted.encode_utf16().flat_map(u16::to_le_bytes).collect();
        ("unicodePwd".into(), HashSet::from([encoded]))
    } else {
        ("userPassword".into(), HashSet::from([PASSWORD.into()]))
    }
}
