//! The self-signed certificate with which a new gateway starts.

use std::time::{Duration, UNIX_EPOCH};

use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, KeyPair};
use url::Url;

use super::arguments::{Arguments, host_name};
use crate::cli::Failure;

const DAY: Duration = Duration::from_hours(24);
/// Apple's systems refuse a server's certificate that lasts longer than 825 days.
const VALID_DAYS: u32 = 730;

/// A certificate and its key, as PEM.
pub struct SelfSigned {
    pub certificate: String,
    pub key: String,
}

/// Makes a certificate for loopback, this machine and the host of the public URL.
pub fn self_signed(arguments: &Arguments) -> Result<SelfSigned, Failure> {
    let mut names = Vec::from(["localhost", "127.0.0.1", "::1"].map(str::to_owned));
    if let Ok(url) = Url::parse(&arguments.scim_url())
        && let Some(host) = url.host_str()
    {
        names.push(host.trim_matches(['[', ']']).to_owned());
    }
    names.extend(host_name());
    names.sort();
    names.dedup();

    generate(names).map_err(|error| Failure::Run(format!("Cannot make a certificate: {error}.")))
}

fn generate(names: Vec<String>) -> Result<SelfSigned, rcgen::Error> {
    let now = rcgen::date_time_ymd(1970, 1, 1) + UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut params = CertificateParams::new(names)?;
    params
        .distinguished_name
        .push(DnType::CommonName, "scim2ldap");
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.not_before = now - DAY;
    params.not_after = now + DAY * VALID_DAYS;

    let key = KeyPair::generate()?;
    Ok(SelfSigned {
        certificate: params.self_signed(&key)?.pem(),
        key: key.serialize_pem(),
    })
}
