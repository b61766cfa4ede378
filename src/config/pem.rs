//! Certificates and keys, as PEM in any encoding or as the DER that Windows exports.

use std::net::IpAddr;

use jiff::Timestamp;
use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_parser::extensions::GeneralName;

use super::{Files, value};
use crate::diagnostics::{Section, text};

/// A certificate chain and its key.
pub struct Identity {
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

impl Identity {
    /// Takes `cert` and `key`.
    pub fn take(section: &mut Section, files: &Files) -> Option<Self> {
        value::require(section, "cert", r#""cert.pem""#);
        value::require(section, "key", r#""key.pem""#);

        let chain = files.take(section, "cert", certificates);
        let key = files.take(section, "key", private_key);
        Some(Self {
            chain: chain?,
            key: key?,
        })
    }

    /// The earliest expiry among the chain's certificates.
    pub fn expires(&self) -> Timestamp {
        let expiry = |der: &CertificateDer| {
            let (_, certificate) = x509_parser::parse_x509_certificate(der).ok()?;
            Timestamp::from_second(certificate.validity().not_after.timestamp()).ok()
        };
        self.chain
            .iter()
            .filter_map(expiry)
            .min()
            .unwrap_or(Timestamp::MAX)
    }

    /// The DNS names and the addresses that the certificate is for.
    pub fn names(&self) -> Option<Vec<String>> {
        let (_, certificate) = x509_parser::parse_x509_certificate(self.chain.first()?).ok()?;
        let names = &certificate.subject_alternative_name().ok()??.value;

        let text_of = |name: &GeneralName| match name {
            GeneralName::DNSName(name) => Some((*name).to_owned()),
            GeneralName::IPAddress(bytes) => {
                let v4 = <[u8; 4]>::try_from(*bytes).map(IpAddr::from);
                let v6 = <[u8; 16]>::try_from(*bytes).map(IpAddr::from);
                Some(v4.or(v6).ok()?.to_string())
            }
            _ => None,
        };
        Some(names.general_names.iter().filter_map(text_of).collect())
    }

    /// Says why rustls refused an identity.
    pub fn describe_error(error: rustls::Error) -> String {
        match error {
            rustls::Error::InconsistentKeys(_) => {
                "`key` is not the key of the first certificate in `cert`. Put that certificate \
                 before its issuers."
                    .to_owned()
            }
            other => {
                format!(
                    "Cannot use `cert` and `key`: {other}. Use X.509 v3 with RSA (2048 bits or more) \
                 or ECDSA."
                )
            }
        }
    }
}

/// Parses a file of CA certificates.
pub fn authorities(bytes: &[u8]) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(bytes)?);
    if roots.is_empty() {
        Err("none of its certificates can be read".to_owned())
    } else {
        Ok(roots)
    }
}

pub fn certificates(bytes: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    if x509_parser::parse_x509_certificate(bytes).is_ok() {
        return Ok(vec![bytes.to_vec().into()]);
    }

    let chain: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(pem_text(bytes)?.as_bytes()).collect();
    match chain {
        Ok(chain) if chain.is_empty() => {
            Err("it has no line -----BEGIN CERTIFICATE-----".to_owned())
        }
        Ok(chain) => Ok(chain),
        Err(_) => Err("a certificate in it is damaged or cut short".to_owned()),
    }
}

fn private_key(bytes: &[u8]) -> Result<PrivateKeyDer<'static>, String> {
    if let Ok(key) = PrivateKeyDer::try_from(bytes) {
        return Ok(key.clone_key());
    }

    let pem = pem_text(bytes)?;
    if pem.contains("ENCRYPTED PRIVATE KEY") || pem.contains("4,ENCRYPTED") {
        return Err(
            "the key has a passphrase; remove it with `openssl pkey -in FILE -out key.pem`"
                .to_owned(),
        );
    }

    // The parser's own message may quote a line of the key.
    PrivateKeyDer::from_pem_slice(pem.as_bytes())
        .map_err(|_| "it has no whole PRIVATE KEY block".to_owned())
}

/// Decodes a PEM file, without the indentation that pasting can add.
fn pem_text(bytes: &[u8]) -> Result<String, String> {
    // These bytes start a long DER sequence, as a PKCS #12 file does.
    if let [0x30, 0x80..=0x84, ..] = bytes {
        return Err(
            "it is not PEM; convert a .pfx or .p12 file with `openssl pkcs12 -in FILE -nodes`"
                .to_owned(),
        );
    }

    let text = text::decode_file(bytes)?;
    Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}
