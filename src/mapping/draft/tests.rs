//! The plan of each kind of write as LDIF, so that the order of steps is pinned without a server.

use std::io;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use secrecy::SecretString;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::ldap::{AttributeName, Dn, Edits, Entry, ServerInfo, Step, ldif, profile};
use crate::mapping::{Draft, Mapping, Mark, Reference, WriteKind};
use crate::scim::normalize::{self, Skipped};

const STAFF: &str = "cn=Staff,ou=Groups,dc=example";
const WITH_DISABLED_CONTAINER: &str = "[User]\ndisabled_container = 'ou=Disabled'";

#[test]
fn create() {
    assert_plans("create", "", |directory| directory.creation(ada()));
}

#[test]
fn create_with_password() {
    assert_plans("create_with_password", "", |directory| {
        let mut draft = directory.creation(ada());
        draft.set_password("secret".into()).unwrap();
        draft
    });
}

#[test]
fn create_with_groups() {
    assert_plans("create_with_groups", "", |directory| {
        let mut draft = directory.creation(ada());
        draft.group_steps.push(directory.join_staff(&draft.entry));
        draft
    });
}

#[test]
fn revive() {
    assert_plans("revive", "", |directory| {
        let retired = directory.retirement().entry;
        let mut draft = directory.draft("User", retired, WriteKind::Create);
        set_values(&mut draft, ada_with("title", "Countess"));
        draft.set_active(true).unwrap();
        draft.set_password("secret".into()).unwrap();
        assign_dn(&mut draft);
        draft.group_steps.push(directory.join_staff(&draft.entry));
        draft
    });
}

#[test]
fn change() {
    assert_plans("change", "", |directory| {
        let mut user = ada_with("title", "Countess");
        user["userType"] = "Employee".into();
        user["nickName"] = "Ada".into();
        directory.replacement(user)
    });
}

#[test]
fn conditional_change() {
    assert_plans("conditional_change", "", |directory| {
        let mut draft = directory.replacement(ada_with("title", "Countess"));
        draft.is_conditional = true;
        draft
    });
}

#[test]
fn rename() {
    assert_plans("rename", "", |directory| {
        let mut user = ada_with("userName", "king@example.test");
        user["name"]["familyName"] = "King".into();
        let mut draft = directory.replacement(user);
        if !directory.server.profile.updates_dn_references {
            draft.note_former_names(&[directory.membership()]);
        }
        draft
    });
}

#[test]
fn move_to_disabled_container() {
    assert_plans(
        "move_to_disabled_container",
        WITH_DISABLED_CONTAINER,
        |directory| {
            let mut draft = directory.draft("User", directory.stored_user(), WriteKind::Patch);
            draft.set_active(false).unwrap();
            assign_dn(&mut draft);
            draft
        },
    );
}

#[test]
fn disable() {
    assert_plans("disable", "", Directory::disabling);
}

#[test]
fn enable() {
    assert_plans("enable", "", |directory| {
        let disabled = directory.disabling().entry;
        let mut draft = directory.draft("User", disabled, WriteKind::Patch);
        draft.set_active(true).unwrap();
        draft
    });
}

#[test]
fn password() {
    assert_plans("password", "", |directory| {
        let mut draft = directory.draft("User", directory.stored_user(), WriteKind::Patch);
        draft.set_password("secret".into()).unwrap();
        draft
    });
}

#[test]
fn add_and_remove_members() {
    assert_plans("add_and_remove_members", "", |directory| {
        let mut draft = directory.draft("Group", directory.stored_group(), WriteKind::Patch);
        let added = vec![b"cn=Joiner,ou=People,dc=example".to_vec()];
        let removed = vec![b"cn=Leaver,ou=People,dc=example".to_vec()];
        draft.change_reference(directory.membership(), added, removed);
        draft
    });
}

#[test]
fn remove_member() {
    assert_plans("remove_member", "", |directory| {
        let mut draft = directory.draft("Group", directory.stored_group(), WriteKind::Patch);
        let removed = vec![b"cn=Leaver,ou=People,dc=example".to_vec()];
        draft.change_reference(directory.membership(), Vec::new(), removed);
        draft
    });
}

#[test]
fn retire() {
    assert_plans("retire", "", Directory::retirement);
}

#[test]
fn anonymize() {
    assert_plans(
        "anonymize",
        "[User]\non_delete = 'anonymize'",
        |directory| {
            let mut stored = directory.stored_user();
            add_value(&mut stored, "description", "Wrote the first program");
            let mut draft = directory.draft("User", stored, WriteKind::Erase);
            draft.set_active(false).unwrap();
            draft.scramble_password(random_passwords());
            draft.anonymize(Uuid::from_u128(7)).unwrap();
            assign_dn(&mut draft);
            mark_retired(&mut draft);
            draft
        },
    );
}

#[test]
fn delete() {
    assert_plans("delete", "[User]\non_delete = 'delete'", |directory| {
        let mut draft = directory.draft("User", directory.stored_user(), WriteKind::Erase);
        draft.group_steps.push(directory.leave_staff(&draft.entry));
        draft.follow_up_steps.push(Step::Delete {
            dn: draft.entry.dn.clone(),
            held: Edits::default(),
        });
        draft
    });
}

/// A built-in mapping with the kind of server that it is for.
struct Directory {
    mapping: Mapping,
    server: Arc<ServerInfo>,
}

impl Directory {
    fn openldap(overrides: &str) -> Self {
        let mut root_dse = Entry::default();
        add_value(&mut root_dse, "objectClass", "OpenLDAProotDSE");
        Self::new("openldap", overrides, &root_dse, &[ServerInfo::ASSERTION])
    }

    fn active_directory(overrides: &str) -> Self {
        let mut root_dse = Entry::default();
        add_value(
            &mut root_dse,
            "supportedCapabilities",
            "1.2.840.113556.1.4.800",
        );
        Self::new("active-directory", overrides, &root_dse, &[])
    }

    fn new(built_in: &str, overrides: &str, root_dse: &Entry, features: &[&str]) -> Self {
        let text = format!("extends = {built_in:?}\n{overrides}");
        let base_dn: Dn = "dc=example".parse().unwrap();
        let mut read = |_: &Path| io::Result::Ok(text.clone().into_bytes());
        let server = ServerInfo {
            profile: profile::detect(root_dse),
            features: features.iter().map(|oid| oid.to_string()).collect(),
            ..ServerInfo::default()
        };
        Self {
            mapping: Mapping::load("test.toml", Path::new(""), &base_dn, &mut read).unwrap(),
            server: Arc::new(server),
        }
    }

    fn draft(&self, type_name: &str, entry: Entry, write_kind: WriteKind) -> Draft<'_> {
        let resource_type = self.mapping.named(type_name).unwrap();
        let now: Timestamp = "2030-01-01T00:00:00Z".parse().unwrap();
        Draft::new(resource_type, entry, write_kind, self.server.clone(), now)
    }

    fn creation(&self, user: Value) -> Draft<'_> {
        let mut draft = self.draft("User", Entry::default(), WriteKind::Create);
        set_values(&mut draft, user);
        draft.set_active(true).unwrap();
        if draft.lacks_password() {
            draft.scramble_password(random_passwords());
        }
        assign_dn(&mut draft);
        draft
    }

    fn replacement(&self, user: Value) -> Draft<'_> {
        let mut draft = self.draft("User", self.stored_user(), WriteKind::Replace);
        set_values(&mut draft, user);
        assign_dn(&mut draft);
        draft
    }

    fn disabling(&self) -> Draft<'_> {
        let mut draft = self.draft("User", self.stored_user(), WriteKind::Patch);
        draft.set_active(false).unwrap();
        draft
    }

    /// DELETE disables the account in a plan of its own before this one.
    fn retirement(&self) -> Draft<'_> {
        let mut draft = self.draft("User", self.disabling().entry, WriteKind::Erase);
        draft.set_active(false).unwrap();
        draft.scramble_password(random_passwords());
        assign_dn(&mut draft);
        draft.group_steps.push(self.leave_staff(&draft.entry));
        mark_retired(&mut draft);
        draft
    }

    fn stored_user(&self) -> Entry {
        self.as_read(self.creation(ada()).entry)
    }

    fn stored_group(&self) -> Entry {
        let mut draft = self.draft("Group", Entry::default(), WriteKind::Create);
        set_values(&mut draft, json!({ "displayName": "Staff" }));
        assign_dn(&mut draft);
        self.as_read(draft.entry)
    }

    /// Adds the change stamp that a server with the assertion control returns.
    fn as_read(&self, mut entry: Entry) -> Entry {
        if self.server.supports(ServerInfo::ASSERTION) {
            add_value(&mut entry, "entryCSN", "stamp");
        }
        entry
    }

    fn membership(&self) -> &Reference {
        self.mapping.membership().unwrap()
    }

    fn join_staff(&self, user: &Entry) -> Step {
        let added = vec![user.dn.to_bytes()];
        self.membership()
            .modify(&STAFF.parse().unwrap(), added, Vec::new())
    }

    fn leave_staff(&self, user: &Entry) -> Step {
        let removed = vec![user.dn.to_bytes()];
        self.membership()
            .modify(&STAFF.parse().unwrap(), Vec::new(), removed)
    }

    fn ldif(&self, draft: Draft<'_>) -> String {
        let plan = draft.plan();
        let mut records = Vec::new();
        for step in &plan.steps {
            records.push(ldif::record(step, &self.server.schema));
        }
        if let Some((dn, filter)) = &plan.undo_only_if {
            records.push(format!(
                "# A refusal undoes these steps while {dn} matches {filter}.\n"
            ));
        }
        records.join("\n")
    }
}

/// Compares the draft's plan on each kind of server with the snapshot of that name.
fn assert_plans(name: &str, overrides: &str, make_draft: impl Fn(&Directory) -> Draft<'_>) {
    let directories = [
        Directory::openldap(overrides),
        Directory::active_directory(overrides),
    ];
    let mut sections = Vec::new();
    for directory in &directories {
        let heading = directory.server.profile.name;
        let plan = directory.ldif(make_draft(directory));
        sections.push(format!("#### {heading}\n\n{plan}"));
    }
    insta::assert_snapshot!(name, sections.join("\n"));
}

fn ada() -> Value {
    json!({
        "userName": "ada@example.test",
        "externalId": "1815",
        "name": { "givenName": "Ada", "familyName": "Lovelace" },
        "title": "Analyst",
        "emails": [{ "type": "work", "value": "ada@example.test" }],
    })
}

fn ada_with(attribute: &str, value: &str) -> Value {
    let mut user = ada();
    user[attribute] = value.into();
    user
}

fn random_passwords() -> [SecretString; 2] {
    ["interim".into(), "last".into()]
}

fn set_values(draft: &mut Draft<'_>, body: Value) {
    let mut skipped = Skipped::default();
    let resource = normalize::resource(&draft.resource_type.scim, &body, &mut skipped).unwrap();
    draft.set_values(&resource, &mut skipped).unwrap();
}

/// Names the entry as the gateway does when no name is taken.
fn assign_dn(draft: &mut Draft<'_>) {
    let parent = draft.choose_parent().unwrap();
    for computed in &draft.resource_type.computed {
        let Some(stem) = draft.compute(computed, &parent).unwrap() else {
            continue;
        };
        computed.write(&mut draft.entry, &stem);
    }
    draft.set_dn(&parent).unwrap();
}

fn mark_retired(draft: &mut Draft<'_>) {
    let marks = &draft.resource_type.marks;
    marks.flag(&mut draft.entry, &Mark::Retired, true);
}

fn add_value(entry: &mut Entry, attribute: &'static str, value: &str) {
    entry.append(AttributeName::known(attribute), vec![value.into()]);
}
