//! The options of a run, and the directory that `run` has started for it.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;
use std::{env, fmt, fs, thread};

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::process::Process;
use crate::{Result, ensure};

/// The settings of a run, which come from the environment.
pub struct Setup {
    pub users: usize,
    pub rounds: usize,
    pub round: Duration,
    pub binary: PathBuf,
    /// The folder of the directory's certificates, which the gateway uses too.
    pub folder: PathBuf,
    pub host: String,
    pub bind_dn: String,
    pub password: String,
    pub slapd: Process,
    pub tls: Arc<ClientConfig>,
    sync: String,
}

/// The transport of every connection, so that both sides of a comparison pay for TLS or neither.
#[derive(Clone, Copy, PartialEq)]
pub enum Transport {
    Plain,
    Tls,
}

impl Setup {
    pub fn from_environment() -> Result<Self> {
        let required = |name| {
            env::var(name).map_err(|_| format!("{name} is not set; tests/bench/run sets it"))
        };
        let folder = fs::canonicalize(required("DIRECTORY")?)?;

        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(folder.join("ca.pem"))?)?;
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let tls =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;

        let setup = Self {
            users: required("USERS")?.parse()?,
            rounds: option("ROUNDS", 3)?,
            round: Duration::try_from_secs_f64(option("ROUND_SECONDS", 1.5)?)?,
            binary: required("BINARY")?.into(),
            host: required("LDAP_URL")?.replace("ldaps://", ""),
            bind_dn: required("LDAP_BIND_DN")?,
            password: required("LDAP_PASSWORD")?,
            slapd: Process(fs::read_to_string(folder.join("pid"))?.trim().parse()?),
            tls: Arc::new(tls.with_root_certificates(roots).with_no_client_auth()),
            sync: required("SYNC")?,
            folder,
        };
        ensure(setup.users >= 10 && setup.rounds > 0, || {
            "USERS must be 10 or more, and ROUNDS 1 or more".into()
        })?;
        Ok(setup)
    }

    pub fn ldap_url(&self, transport: Transport) -> String {
        let scheme = match transport {
            Transport::Plain => "ldap",
            Transport::Tls => "ldaps",
        };
        format!("{scheme}://{}", self.host)
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cores = thread::available_parallelism().map_or(0, usize::from);
        let syncs = if self.sync == "yes" {
            "syncs"
        } else {
            "does not sync"
        };
        write!(
            f,
            "{} on {cores} cores. OpenLDAP has {} users and {syncs} to disk.",
            self.binary.display(),
            self.users
        )
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Plain => "plain HTTP and LDAP",
            Self::Tls => "HTTPS and LDAPS",
        })
    }
}

pub fn option<T: FromStr>(name: &str, default: T) -> Result<T> {
    let Ok(text) = env::var(name) else {
        return Ok(default);
    };
    text.parse()
        .map_err(|_| format!("{name} must be a number").into())
}

/// The words that a variable lists, or all of them.
pub fn choice(name: &str, known: &[&'static str]) -> Result<Vec<&'static str>> {
    let Ok(listed) = env::var(name) else {
        return Ok(known.to_vec());
    };
    let find = |word| known.iter().copied().find(|known| *known == word);
    let chosen: Option<_> = listed.split(',').map(find).collect();
    chosen.ok_or_else(|| format!("{name} takes some of {}", known.join(",")).into())
}
