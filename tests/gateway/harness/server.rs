//! One of the lab's running servers: where it listens, its accounts and its certificates.

use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::{env, fs};

use ldap3::{LdapConn, LdapConnSettings, StdStream};
use rustls::client::WantsClientCert;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, ServerConfig};
use tempfile::NamedTempFile;

use super::Kind;

/// The settings of one running LDAP server, read from its folder under `LAB_DIR`.
#[derive(Clone, Debug)]
pub struct Server {
    /// The server's IP address. It serves StartTLS on port 389 and LDAPS on 636.
    pub address: String,
    pub suffix: String,
    /// The gateway's account.
    pub bind_dn: String,
    pub admin_dn: String,
    /// The password of every account that the lab made.
    pub password: String,
    folder: PathBuf,
}

impl Server {
    pub fn of(kind: Kind) -> Self {
        Self::in_lab(kind.lab_folder())
    }

    pub(super) fn in_lab(folder: &str) -> Self {
        let Some(lab) = env::var_os("LAB_DIR") else {
            panic!("LAB_DIR is not set. These tests need real directories: run `make test`.");
        };

        Self::in_folder(PathBuf::from(lab).join(folder))
    }

    pub(super) fn in_folder(folder: PathBuf) -> Self {
        let settings = fs::read_to_string(folder.join("env"))
            .unwrap_or_else(|error| panic!("no server in {folder:?} ({error}): run `make test`"));
        let setting = |name: &str| {
            let prefix = format!("export {name}=");
            let quoted = settings.lines().find_map(|line| line.strip_prefix(&prefix));
            quoted.unwrap().trim_matches('\'').to_owned()
        };

        Self {
            address: setting("LDAP_URL").replace("ldaps://", ""),
            suffix: setting("LDAP_BASE"),
            bind_dn: setting("LDAP_BIND_DN"),
            admin_dn: setting("LDAP_ADMIN_DN"),
            password: setting("LDAP_PASSWORD"),
            folder,
        }
    }

    pub(super) fn crash(&self) {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/directory");
        let status = Command::new(script)
            .arg("crash")
            .arg(&self.folder)
            .status()
            .unwrap();
        assert!(status.success());
    }

    /// Applies LDIF with OpenLDAP's own client, as the administrator.
    #[track_caller]
    pub fn ldapmodify(&self, ldif: &str) {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, ldif).unwrap();

        let output = Command::new("ldapmodify")
            .args([
                "-x",
                "-H",
                &self.url(),
                "-D",
                &self.admin_dn,
                "-w",
                &self.password,
                "-f",
            ])
            .arg(file.path())
            .env("LDAPTLS_CACERT", self.folder.join("ca.pem"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}\n{ldif}");
    }

    /// Runs a shell's `samba-tool` line against this server, as the administrator.
    #[track_caller]
    pub fn samba_tool(&self, line: &str) {
        let authority = self.folder.join("ca.pem");
        let output = Command::new("sh")
            .args(["-c", &format!("{line} \"$@\""), "sh"])
            .args(["-s", "/dev/null", "-H", &self.url()])
            .arg(format!("--simple-bind-dn={}", self.admin_dn))
            .arg(format!("--password={}", self.password))
            .arg(format!("--option=tls cafile={}", authority.display()))
            // Samba compares only DNS names with a certificate, and the lab has addresses.
            .arg("--option=tls verify peer=ca_only")
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}\n{line}");
    }

    pub fn url(&self) -> String {
        format!("ldaps://{}:636", self.address)
    }

    pub fn starttls_url(&self) -> String {
        format!("ldap://{}:389", self.address)
    }

    /// The contents of `ca.pem`, `server.pem`, `server.key`, `client.pem` or `client.key`.
    pub fn file(&self, name: &str) -> Vec<u8> {
        fs::read(self.folder.join(name)).unwrap()
    }

    /// An unbound LDAPS connection to this server, or to a proxy in front of it.
    pub fn connect(&self, url: &str) -> ldap3::result::Result<LdapConn> {
        let socket = TcpStream::connect(url.trim_start_matches("ldaps://"))?;
        socket.set_nodelay(true)?;
        let settings = LdapConnSettings::new()
            .set_config(self.client_tls())
            .set_std_stream(StdStream::Tcp(socket));
        LdapConn::with_settings(settings, url)
    }

    /// A client configuration that trusts the lab's authority and nothing else.
    pub fn client_tls(&self) -> Arc<ClientConfig> {
        Arc::new(self.client_tls_builder().with_no_client_auth())
    }

    /// Like `client_tls`, with the certificate that OpenLDAP maps to the gateway's account.
    pub fn client_tls_with_certificate(&self) -> Arc<ClientConfig> {
        let config = self
            .client_tls_builder()
            .with_client_auth_cert(vec![self.certificate("client.pem")], self.key("client.key"));
        Arc::new(config.unwrap())
    }

    fn client_tls_builder(&self) -> ConfigBuilder<ClientConfig, WantsClientCert> {
        let mut roots = RootCertStore::empty();
        roots.add(self.certificate("ca.pem")).unwrap();
        ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
    }

    pub fn certificate(&self, name: &str) -> CertificateDer<'static> {
        CertificateDer::from_pem_slice(&self.file(name)).unwrap()
    }

    fn key(&self, name: &str) -> PrivateKeyDer<'static> {
        PrivateKeyDer::from_pem_slice(&self.file(name)).unwrap()
    }

    /// A server configuration that asks for a client certificate, and also serves without one.
    pub(super) fn server_tls(&self) -> Arc<ServerConfig> {
        let provider = Arc::new(aws_lc_rs::default_provider());
        let mut roots = RootCertStore::empty();
        roots.add(self.certificate("ca.pem")).unwrap();
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
            .allow_unauthenticated()
            .build()
            .unwrap();

        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier)
            .with_single_cert(vec![self.certificate("server.pem")], self.key("server.key"));
        Arc::new(config.unwrap())
    }
}
