//! The flags of `init`, and the addresses that follow from them.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use crate::config;
use crate::ldap::Dn;
use crate::mapping::BUILT_IN;
use crate::scim::BASE_PATH;

/// The flags of `init`.
#[derive(clap::Args)]
pub struct Arguments {
    /// The directory, such as ldaps://dc1.example.com; repeat it for each further server
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    pub url: Vec<String>,
    /// The gateway's account: a DN or, on Active Directory, also user@domain
    #[arg(long, value_name = "DN")]
    pub bind_dn: Option<String>,
    /// A file with that account's password, or - for standard input
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
    /// The authority that issued the directory's certificate [default: those of the system]
    #[arg(long, value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// Trust the directory's certificate with this fingerprint; repeat it for each server
    #[arg(
        long,
        value_name = "SHA256",
        value_delimiter = ',',
        conflicts_with = "ca"
    )]
    pub fingerprint: Vec<String>,
    /// Use ldap:// without StartTLS, so that passwords travel unencrypted
    #[arg(long)]
    pub allow_plaintext: bool,
    /// The top of what the gateway may reach [default: detected]
    #[arg(long, value_name = "DN")]
    pub base_dn: Option<Dn>,
    /// A container of users, whole or relative to the base; repeat it for each branch, and name
    /// first the one for new users [default: detected]
    #[arg(long, value_name = "DN")]
    pub user_base: Vec<Dn>,
    /// A container of groups, whole or relative to the base; repeat it for each branch, and name
    /// first the one for new groups [default: detected]
    #[arg(long, value_name = "DN")]
    pub group_base: Vec<Dn>,
    /// A subtree of those containers that clients must not reach; repeat it for each
    #[arg(long, value_name = "DN")]
    pub exclude: Vec<Dn>,
    /// Link a new user to their existing account by this rule; repeat it for each, in order of
    /// precedence
    #[arg(long, value_name = "RULE", value_delimiter = ',')]
    pub adopt_by: Vec<AdoptBy>,
    /// The built-in mapping to extend [default: detected]
    #[arg(long, value_name = "NAME", value_parser = BUILT_IN.map(|(name, _)| name))]
    pub mapping: Option<String>,
    /// Where identity providers connect
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8443")]
    pub listen: SocketAddr,
    /// The address that identity providers use, such as https://scim.example.com; the certificate
    /// names its host
    #[arg(long, value_name = "URL", value_parser = config::public_url)]
    pub public_url: Option<Arc<str>>,
    /// The port of the admin listener, on loopback
    #[arg(long, value_name = "PORT", default_value_t = 9090)]
    pub admin_port: u16,
    /// The name of the directory in the configuration
    #[arg(long, value_name = "NAME", default_value = "corp", value_parser = config::name)]
    pub directory: String,
    /// The name of the first client
    #[arg(long, value_name = "NAME", default_value = "idp", value_parser = config::name)]
    pub client: String,
}

/// A value of `--adopt-by`.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum AdoptBy {
    Email,
    EmployeeNumber,
    UserName,
}

impl AdoptBy {
    /// The rule's name, which the flag and the mapping share.
    pub fn name(self) -> &'static str {
        match self {
            Self::Email => "email",
            Self::EmployeeNumber => "employee-number",
            Self::UserName => "user-name",
        }
    }
}

impl Arguments {
    pub fn admin_address(&self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.admin_port).into()
    }

    /// The URL that identity providers are given.
    pub fn scim_url(&self) -> String {
        if let Some(url) = &self.public_url {
            return url.to_string();
        }
        if !self.listen.ip().is_unspecified() {
            return format!("https://{}{BASE_PATH}", self.listen);
        }

        let host = host_name().unwrap_or("localhost".to_owned());
        format!("https://{host}:{}{BASE_PATH}", self.listen.port())
    }
}

/// This machine's name, if it can stand in a URL and in a certificate.
pub fn host_name() -> Option<String> {
    let name = gethostname::gethostname().into_string().ok()?;
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "-.".contains(character);
    if name.is_empty() || !name.chars().all(is_plain) {
        return None;
    }
    Some(name)
}
