//! What the directory really holds.

use ldap3::adapters::{Adapter, EntriesOnly, PagedResults};
use ldap3::{Scope, ldap_escape};
use uuid::Uuid;

use super::Directory;
use crate::harness::Entry;

/// The attributes that every read asks for. Servers ignore the names that they do not know.
const ATTRIBUTES: &[&str] = &[
    "*",
    "createTimestamp",
    "entryCSN",
    "entryUUID",
    "memberOf",
    "modifyTimestamp",
    "nsAccountLock",
    "pwdAccountLockedTime",
    "pwdChangedTime",
    "pwdEndTime",
    "pwdPolicySubentry",
    "pwdReset",
    // 389 DS's timestamps count whole seconds, so only entryUSN shows every write.
    "entryUSN",
];

impl Directory {
    /// Every match under the base, sorted by DN.
    #[track_caller]
    pub fn search(&self, filter: &str) -> Vec<Entry> {
        let adapters: Vec<Box<dyn Adapter<_, _>>> = vec![
            Box::new(EntriesOnly::new()),
            Box::new(PagedResults::new(500)),
        ];
        let mut admin = self.admin();
        let mut stream = admin
            .streaming_search_with(adapters, &self.base, Scope::Subtree, filter, ATTRIBUTES)
            .unwrap();

        let mut entries = Vec::new();
        while let Some(entry) = stream.next().unwrap() {
            entries.push(Entry::from(entry));
        }
        stream.result().success().unwrap();

        entries.sort_by_key(|entry| entry.dn.to_lowercase());
        entries
    }

    #[track_caller]
    pub fn find(&self, id: &str) -> Option<Entry> {
        let filter = if self.kind.is_ad() {
            let bytes = Uuid::parse_str(id).expect("an id is a GUID").to_bytes_le();
            let escaped = bytes.map(|byte| format!("\\{byte:02x}")).concat();
            format!("(objectGUID={escaped})")
        } else {
            format!("(entryUUID={})", ldap_escape(id))
        };
        self.search(&filter).pop()
    }

    #[track_caller]
    pub fn entry(&self, id: &str) -> Entry {
        let Some(entry) = self.find(id) else {
            panic!("no entry under {} has the id {id}", self.base);
        };
        entry
    }

    /// Any entry on the server, also outside the base.
    #[track_caller]
    pub fn read(&self, dn: &str) -> Entry {
        let found = self
            .admin()
            .search(dn, Scope::Base, "(objectClass=*)", ATTRIBUTES);
        match found.unwrap().success() {
            Ok((mut entries, _)) => entries.remove(0).into(),
            Err(error) => panic!("could not read {dn}: {error}"),
        }
    }

    #[track_caller]
    pub fn id_of(&self, dn: &str) -> String {
        self.read(dn).id().to_owned()
    }

    /// A group's members as sorted DNs in lower case, without the empty placeholder.
    #[track_caller]
    pub fn members(&self, id: &str) -> Vec<String> {
        let group = self.entry(id);
        let values = [group.all("member"), group.all("uniqueMember")].concat();
        let mut members: Vec<_> = values.iter().map(|dn| dn.to_lowercase()).collect();
        members.retain(|dn| !dn.is_empty());
        members.sort();
        members
    }

    /// Tries a bind as the entry. A bind can write to it (a count of failures, the last logon),
    /// which changes the next `snapshot`.
    #[track_caller]
    pub fn can_bind(&self, id: &str, password: &str) -> bool {
        assert!(
            !password.is_empty(),
            "a bind without a password is anonymous and proves nothing"
        );

        let mut connection = self.server.connect(&self.server.url()).unwrap();
        let result = connection
            .simple_bind(&self.entry(id).dn, password)
            .unwrap();

        match result.rc {
            0 => true,
            // 389 DS answers 48 when there is no password, and 53 when the account is locked.
            48 | 49 | 53 => false,
            _ => panic!("the bind was neither accepted nor refused: {result}"),
        }
    }

    /// Two snapshots are equal only if nothing under the base was written in between.
    #[track_caller]
    pub fn snapshot(&self) -> Vec<Entry> {
        self.search("(objectClass=*)")
    }
}
