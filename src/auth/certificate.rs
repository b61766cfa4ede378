//! The certificate that a caller showed in the TLS handshake.

use std::sync::Arc;

use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::GeneralName;

use crate::config::{CertificateMatch, Digest, sha256};

/// A caller's certificate chain, which `verified_by` accepted during the handshake.
pub struct PeerCertificate {
    chain: Vec<CertificateDer<'static>>,
    verified_by: Arc<dyn ClientCertVerifier>,
    fingerprint: Digest,
    names: Vec<String>,
    /// When the caller's own certificate expires, in seconds since the Unix epoch.
    expires: u64,
}

impl PeerCertificate {
    pub fn new(
        chain: &[CertificateDer<'static>],
        verified_by: Arc<dyn ClientCertVerifier>,
    ) -> Option<Self> {
        let leaf = chain.first()?;
        let (_, parsed) = x509_parser::parse_x509_certificate(leaf).ok()?;

        Some(Self {
            chain: chain.to_vec(),
            verified_by,
            fingerprint: sha256(leaf),
            names: subject_names(&parsed)?,
            expires: parsed.validity().not_after.timestamp().try_into().ok()?,
        })
    }

    /// Whether the current verifier still accepts the certificate. A connection can outlive both
    /// its certificate and the authority that signed it.
    pub fn is_trusted_by(&self, verifier: &Arc<dyn ClientCertVerifier>) -> bool {
        let now = UnixTime::now();
        if Arc::ptr_eq(verifier, &self.verified_by) {
            return now.as_secs() <= self.expires;
        }
        self.chain
            .split_first()
            .is_some_and(|(leaf, issuers)| verifier.verify_client_cert(leaf, issuers, now).is_ok())
    }

    pub(super) fn matches(&self, wanted: &CertificateMatch) -> bool {
        let has_name = |wanted: &String| {
            self.names
                .iter()
                .any(|name| name.eq_ignore_ascii_case(wanted))
        };
        wanted.fingerprints.contains(&self.fingerprint) || wanted.names.iter().any(has_name)
    }
}

/// The names that a certificate is for, or `None` if its alternative names are malformed.
fn subject_names(certificate: &X509Certificate<'_>) -> Option<Vec<String>> {
    if let Some(extension) = certificate.subject_alternative_name().ok()? {
        let names = extension.value.general_names.iter().filter_map(text_of);
        return Some(names.map(str::to_owned).collect());
    }

    // RFC 6125 6.4.4: the common name counts only when there is no other.
    let common_names = certificate.subject().iter_common_name();
    let names = common_names.filter_map(|name| name.as_str().ok());
    Some(names.map(str::to_owned).collect())
}

fn text_of<'n>(name: &GeneralName<'n>) -> Option<&'n str> {
    match name {
        GeneralName::DNSName(text) | GeneralName::URI(text) | GeneralName::RFC822Name(text) => {
            Some(text)
        }
        _ => None,
    }
}
