//! The certificate that a caller showed in the TLS handshake.

use std::sync::Arc;

use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use x509_parser::extensions::GeneralName;

use crate::config::{CertificateMatch, Digest, sha256};

pub struct PeerCertificate {
    chain: Vec<CertificateDer<'static>>,
    verified_by: Arc<dyn ClientCertVerifier>,
    fingerprint: Digest,
    names: Vec<String>,
    expires: u64,
}

impl PeerCertificate {
    pub fn new(
        chain: &[CertificateDer<'static>],
        verified_by: Arc<dyn ClientCertVerifier>,
    ) -> Option<Self> {
        let leaf = chain.first()?;
        let (_, parsed) = x509_parser::parse_x509_certificate(leaf).ok()?;
        let alternatives = parsed.subject_alternative_name().ok()?;
        let names: Vec<&str> = match alternatives {
            Some(extension) => extension
                .value
                .general_names
                .iter()
                .filter_map(text_of)
                .collect(),
            // RFC 6125 6.4.4: the common name counts only when there is no other.
            None => parsed
                .subject()
                .iter_common_name()
                .filter_map(|name| name.as_str().ok())
                .collect(),
        };
        Some(Self {
            chain: chain.to_vec(),
            verified_by,
            fingerprint: sha256(leaf),
            names: names.into_iter().map(str::to_owned).collect(),
            expires: parsed.validity().not_after.timestamp().try_into().ok()?,
        })
    }

    /// A connection can outlive both its certificate and the authority that vouched for it.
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
        wanted.fingerprints.contains(&self.fingerprint)
            || wanted.names.iter().any(|wanted| {
                self.names
                    .iter()
                    .any(|name| name.eq_ignore_ascii_case(wanted))
            })
    }
}

fn text_of<'n>(name: &GeneralName<'n>) -> Option<&'n str> {
    match name {
        GeneralName::DNSName(text) | GeneralName::URI(text) | GeneralName::RFC822Name(text) => {
            Some(text)
        }
        _ => None,
    }
}
