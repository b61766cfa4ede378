//! `init`: from a directory's URL and account to a configuration that works.
//!
//! It asks for what no flag gives, if there is a terminal. Nothing is written before the directory
//! has answered, no file is overwritten, and a failure to write one removes the others.

mod connect;
mod detect;
mod dialogue;
mod folder;
mod text;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use secrecy::ExposeSecret;

use super::{Failure, block_on, print};
use crate::config::edit::NewToken;
use crate::config::{self, Config};
use crate::directory::Endpoint;
use crate::doctor;
use crate::ldap::Dn;
use crate::mapping::BUILT_IN;
use crate::scim::BASE_PATH;
use connect::{Access, Trust};
use dialogue::Dialogue;
use folder::Folder;

const MAPPING: &str = "mapping.toml";
const PASSWORD: &str = "ldap-password";
const AUTHORITY: &str = "ldap-ca.pem";
const CERTIFICATE: &str = "cert.pem";
const KEY: &str = "key.pem";

#[derive(clap::Args)]
pub struct Arguments {
    /// The directory, such as ldaps://dc1.example.com; repeat it for each further server
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    url: Vec<String>,
    /// The gateway's account: a DN or, on Active Directory, also user@domain
    #[arg(long, value_name = "DN")]
    bind_dn: Option<String>,
    /// A file with that account's password, or - for standard input
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// The authority that issued the directory's certificate [default: those of the system]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Trust the directory's certificate with this fingerprint; repeat it for each server
    #[arg(
        long,
        value_name = "SHA256",
        value_delimiter = ',',
        conflicts_with = "ca"
    )]
    fingerprint: Vec<String>,
    /// Use ldap:// without StartTLS, so that passwords travel unencrypted
    #[arg(long)]
    allow_plaintext: bool,
    /// The top of what the gateway may reach [default: detected]
    #[arg(long, value_name = "DN")]
    base_dn: Option<Dn>,
    /// The container of the users, whole or relative to the base [default: detected]
    #[arg(long, value_name = "DN")]
    user_base: Option<Dn>,
    /// The container of the groups, whole or relative to the base [default: detected]
    #[arg(long, value_name = "DN")]
    group_base: Option<Dn>,
    /// The built-in mapping to extend [default: detected]
    #[arg(long, value_name = "NAME", value_parser = BUILT_IN.map(|(name, _)| name))]
    mapping: Option<String>,
    /// Where identity providers connect
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:8443")]
    listen: SocketAddr,
    /// The address that identity providers use, such as https://scim.example.com; the certificate names its host
    #[arg(long, value_name = "URL", value_parser = config::public_url)]
    public_url: Option<std::sync::Arc<str>>,
    /// The port of the admin listener, on loopback
    #[arg(long, value_name = "PORT", default_value_t = 9090)]
    admin_port: u16,
    /// The name of the directory in the configuration
    #[arg(long, value_name = "NAME", default_value = "corp", value_parser = config::name)]
    directory: String,
    /// The name of the first client
    #[arg(long, value_name = "NAME", default_value = "idp", value_parser = config::name)]
    client: String,
}

struct Tokens {
    client: NewToken,
    admin: NewToken,
}

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let mut folder = Folder::of(path);
    // The operator may have put the password or the authority where it belongs already.
    let has_password = arguments
        .password_file
        .as_ref()
        .is_some_and(|file| folder.holds(PASSWORD, file));
    let has_authority = arguments
        .ca
        .as_ref()
        .is_some_and(|file| folder.holds(AUTHORITY, file));
    let optional = [
        (!has_password).then_some(PASSWORD),
        (!has_authority && arguments.ca.is_some()).then_some(AUTHORITY),
    ];
    folder.require_free(
        [MAPPING, CERTIFICATE, KEY]
            .into_iter()
            .chain(optional.into_iter().flatten()),
    )?;
    if arguments.admin_port != 0 && arguments.admin_port == arguments.listen.port() {
        return Err(Failure::Usage(
            "--listen and --admin-port need different ports.".to_owned(),
        ));
    }

    let dialogue = Dialogue::new(&arguments);
    let mut access = Access::gather(&arguments, &dialogue)?;
    let layout = block_on(async {
        detect::layout(access.establish(&dialogue).await?, &arguments, &dialogue).await
    })??;

    let tokens = Tokens {
        client: NewToken::generate()?,
        admin: NewToken::generate()?,
    };
    let (certificate, key) = self_signed(&arguments)?;
    folder.write(MAPPING, text::mapping(&layout).as_bytes())?;
    folder.write(CERTIFICATE, certificate.as_bytes())?;
    folder.write_secret(KEY, key.as_bytes())?;
    if !has_password {
        folder.write_secret(
            PASSWORD,
            format!("{}\n", access.password.expose_secret()).as_bytes(),
        )?;
    }
    if let Trust::Authority(file, bytes) = &access.trust
        && !folder.holds(AUTHORITY, file)
    {
        folder.write(AUTHORITY, bytes)?;
    }
    folder.write_configuration(
        text::configuration(&arguments, &access, &layout, &tokens).as_bytes(),
    )?;
    let config = Config::load(path)?;
    // The tokens exist nowhere else, so the files stay only once these have been shown.
    let report = block_on(doctor::examine(&config, doctor::Options::default()))?;
    eprintln!("Wrote {}.\n\n{report}", folder.written());
    print(text::next_steps(path, &arguments, &tokens))?;
    folder.keep();
    super::doctor::verdict(&report)
}

impl Arguments {
    fn admin_address(&self) -> SocketAddr {
        (std::net::Ipv4Addr::LOCALHOST, self.admin_port).into()
    }

    fn scim_url(&self) -> String {
        let own = match self.listen.ip().is_unspecified() {
            true => format!(
                "{}:{}",
                host_name().unwrap_or("localhost".to_owned()),
                self.listen.port()
            ),
            false => self.listen.to_string(),
        };
        self.public_url
            .as_deref()
            .map_or(format!("https://{own}{BASE_PATH}"), str::to_owned)
    }
}

/// A certificate and its key, as PEM.
fn self_signed(arguments: &Arguments) -> Result<(String, String), Failure> {
    let url = url::Url::parse(&arguments.scim_url()).ok();
    let public = url
        .as_ref()
        .and_then(|url| Some(url.host_str()?.trim_matches(['[', ']']).to_owned()));
    let mut names: Vec<String> = ["localhost", "127.0.0.1", "::1"]
        .map(str::to_owned)
        .into_iter()
        .chain(public)
        .chain(host_name())
        .collect();
    names.sort();
    names.dedup();
    let make = || {
        let mut params = rcgen::CertificateParams::new(names)?;
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, "scim2ldap");
        params.extended_key_usages = vec![rcgen::ExtendedKeyUsagePurpose::ServerAuth];
        // Apple's systems refuse a server's certificate that lasts longer than 825 days.
        let now =
            rcgen::date_time_ymd(1970, 1, 1) + std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
        let day = std::time::Duration::from_hours(24);
        (params.not_before, params.not_after) = (now - day, now + day * 730);
        let key = rcgen::KeyPair::generate()?;
        Ok((params.self_signed(&key)?.pem(), key.serialize_pem()))
    };
    make()
        .map_err(|error: rcgen::Error| Failure::Run(format!("Cannot make a certificate: {error}.")))
}

fn host_name() -> Option<String> {
    let is_plain = |name: &String| {
        !name.is_empty()
            && name
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-.".contains(c))
    };
    gethostname::gethostname()
        .into_string()
        .ok()
        .filter(is_plain)
}

/// A bare host name means ldaps://.
fn endpoint(text: &str) -> Result<Endpoint, String> {
    if text.contains("://") {
        text.parse()
    } else {
        format!("ldaps://{text}").parse()
    }
}
