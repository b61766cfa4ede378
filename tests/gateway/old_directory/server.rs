//! A private server with an old directory, seen and changed as its administrator.

use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::{env, fs};

use ldap3::{LdapConn, LdapConnSettings, Scope};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use super::roster::Roster;
use super::snapshot::Snapshot;

/// All user attributes, and the operational ones that hold OpenLDAP's ids and disables.
const ATTRIBUTES: [&str; 4] = ["*", "entryUUID", "pwdAccountLockedTime", "pwdEndTime"];
const INVALID_CREDENTIALS: u32 = 49;

/// Which of the two old directories.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OldKind {
    OpenLdap,
    /// Served by Samba.
    ActiveDirectory,
}

/// A running old directory. Dropping it stops the server and deletes its data.
pub struct OldDirectory {
    kind: OldKind,
    folder: PathBuf,
    /// The `export` lines that tests/lab/directory printed.
    settings: String,
}

impl OldKind {
    /// The branches that hold people, with the main one first.
    pub fn user_bases(self) -> &'static [&'static str] {
        match self {
            Self::OpenLdap => &[
                "ou=People,dc=example,dc=com",
                "ou=Contractors,dc=example,dc=com",
            ],
            Self::ActiveDirectory => &[
                "OU=London,DC=example,DC=com",
                "OU=Berlin,DC=example,DC=com",
                "OU=Contractors,DC=example,DC=com",
                "CN=Users,DC=example,DC=com",
            ],
        }
    }

    /// The branches that hold groups, with the main one first.
    pub fn group_bases(self) -> &'static [&'static str] {
        match self {
            Self::OpenLdap => &["ou=Groups,dc=example,dc=com"],
            Self::ActiveDirectory => &[
                "OU=Groups,DC=example,DC=com",
                "OU=Legacy Groups,DC=example,DC=com",
            ],
        }
    }

    /// The subtrees of those branches that an administrator would keep from the gateway.
    pub fn excluded(self) -> &'static [&'static str] {
        match self {
            Self::OpenLdap => &[],
            Self::ActiveDirectory => &["OU=Service Accounts,OU=London,DC=example,DC=com"],
        }
    }

    fn lab_name(self) -> &'static str {
        match self {
            Self::OpenLdap => "openldap-old",
            Self::ActiveDirectory => "ad-old",
        }
    }
}

impl OldDirectory {
    #[track_caller]
    pub fn start(kind: OldKind) -> Self {
        let address = output_of(&mut lab_script("free-address"));
        let address = address.trim();

        // Inside the lab's folder, the server is stopped with the lab even if the test is killed.
        let lab = env::var_os("LAB_DIR").map_or_else(env::temp_dir, PathBuf::from);
        let folder = lab.join(format!("old-{address}"));
        let settings = output_of(
            lab_script("directory")
                .args(["up", kind.lab_name()])
                .arg(&folder)
                .arg(address),
        );

        Self {
            kind,
            folder,
            settings,
        }
    }

    pub fn kind(&self) -> OldKind {
        self.kind
    }

    pub fn roster(&self) -> Roster {
        serde_json::from_slice(&fs::read(self.folder.join("roster.json")).unwrap()).unwrap()
    }

    /// Applies what `Installation::printed_rights` returned, in the way that its comments say.
    #[track_caller]
    pub fn grant(&self, rights: &str) {
        let mut input = tempfile::tempfile().unwrap();
        input.write_all(rights.as_bytes()).unwrap();
        input.rewind().unwrap();

        output_of(
            lab_script("directory")
                .arg("grant")
                .arg(&self.folder)
                .stdin(input),
        );
    }

    pub fn snapshot(&self) -> Snapshot {
        let suffix = self.setting("LDAP_BASE");
        let found = self
            .admin()
            .search(suffix, Scope::Subtree, "(objectClass=*)", ATTRIBUTES);
        let (entries, _) = found.unwrap().success().unwrap();
        Snapshot::new(entries)
    }

    #[track_caller]
    pub fn can_bind(&self, dn: &str, password: &str) -> bool {
        assert!(!password.is_empty(), "that bind would be anonymous");

        let result = self.connect().simple_bind(dn, password).unwrap();
        match result.rc {
            0 => true,
            INVALID_CREDENTIALS => false,
            _ => panic!("the bind was neither accepted nor refused: {result}"),
        }
    }

    /// The password of every account that the directory starts with.
    pub fn password(&self) -> &str {
        self.setting("LDAP_PASSWORD")
    }

    /// A new connection as the administrator, for what no verb covers.
    pub fn admin(&self) -> LdapConn {
        let mut connection = self.connect();
        let result = connection.simple_bind(self.setting("LDAP_ADMIN_DN"), self.password());
        result.unwrap().success().unwrap();
        connection
    }

    pub(super) fn setting(&self, name: &str) -> &str {
        let prefix = format!("export {name}=");
        let mut lines = self.settings.lines();
        let quoted = lines.find_map(|line| line.strip_prefix(&prefix));
        quoted.unwrap().trim_matches('\'')
    }

    fn connect(&self) -> LdapConn {
        let authority = CertificateDer::from_pem_file(self.setting("LDAPTLS_CACERT")).unwrap();
        let mut roots = RootCertStore::empty();
        roots.add(authority).unwrap();
        let tls = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();

        let settings = LdapConnSettings::new().set_config(Arc::new(tls));
        LdapConn::with_settings(settings, self.setting("LDAP_URL")).unwrap()
    }
}

impl Drop for OldDirectory {
    fn drop(&mut self) {
        // A panic here would hide the test's own. The script prints why it failed.
        let _ = lab_script("directory")
            .arg("down")
            .arg(&self.folder)
            .status();
    }
}

fn lab_script(name: &str) -> Command {
    let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/lab");
    Command::new(scripts.join(name))
}

#[track_caller]
fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed: {errors}");
    String::from_utf8(output.stdout).unwrap()
}
