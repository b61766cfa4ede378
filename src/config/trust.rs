//! How a server that we dial is verified: by an authority, or by its certificate's fingerprint.

use std::sync::Arc;

use rustls::client::WantsClientCert;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, aws_lc_rs, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, ConfigBuilder, DigitallySignedStruct, Error, OtherError,
    RootCertStore, SignatureScheme,
};
use x509_parser::x509::SubjectPublicKeyInfo;

use super::value::{self, Digest, sha256};
use super::{Files, pem};
use crate::diagnostics::Section;

/// Takes `ca` and `fingerprint`. With neither, the system's authorities are trusted.
pub fn take(
    section: &mut Section,
    files: &Files,
) -> Option<ConfigBuilder<ClientConfig, WantsClientCert>> {
    if section.has("ca") && section.has("fingerprint") {
        section.note(
            "fingerprint",
            "Both `ca` and `fingerprint` are set. A fingerprint replaces `ca`, so remove one.",
        );
    }

    let provider = Arc::new(aws_lc_rs::default_provider());
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| section.note("ca", format_args!("Cannot set up TLS: {error}.")))
        .ok()?;

    let authorities = files.take(section, "ca", pem::authorities);
    if let Some(fingerprints) = value::take_list(section, "fingerprint", value::hash) {
        let verifier = Arc::new(FingerprintVerifier {
            fingerprints,
            algorithms,
        });
        return Some(
            builder
                .dangerous()
                .with_custom_certificate_verifier(verifier),
        );
    }
    Some(builder.with_root_certificates(authorities.unwrap_or_else(system_authorities)))
}

/// The system's CA certificates. An unreadable one is skipped, so that the others still work.
fn system_authorities() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

/// Accepts exactly these certificates, whatever their names and dates, from a server that proves
/// it holds the key. The key is read without webpki, which refuses version 1 certificates.
#[derive(Debug)]
struct FingerprintVerifier {
    fingerprints: Vec<Digest>,
    algorithms: WebPkiSupportedAlgorithms,
}

#[derive(thiserror::Error)]
#[error("its SHA-256 fingerprint is {0}, which `fingerprint` does not list")]
struct NotPinned(String);

/// `Debug` prints the message, because rustls shows a verifier's error with `Debug`.
impl std::fmt::Debug for NotPinned {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{self}")
    }
}

impl ServerCertVerifier for FingerprintVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let fingerprint = sha256(certificate);
        if self.fingerprints.contains(&fingerprint) {
            return Ok(ServerCertVerified::assertion());
        }
        let error = NotPinned(hex::encode(fingerprint));
        Err(CertificateError::Other(OtherError(Arc::new(error))).into())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(certificate)?;
        let key = &key.subject_public_key.data;

        // In TLS 1.2 a scheme does not name the curve, so each of its algorithms is tried.
        let candidates = self
            .algorithms
            .mapping
            .iter()
            .filter(|(scheme, _)| *scheme == signed.scheme)
            .flat_map(|(_, algorithms)| *algorithms);
        for algorithm in candidates {
            if algorithm
                .verify_signature(key, message, signed.signature())
                .is_ok()
            {
                return Ok(HandshakeSignatureValid::assertion());
            }
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature_with_raw_key(
            message,
            &public_key(certificate)?.raw.into(),
            signed,
            &self.algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn public_key(certificate: &[u8]) -> Result<SubjectPublicKeyInfo<'_>, Error> {
    let (_, certificate) = x509_parser::parse_x509_certificate(certificate)
        .map_err(|_| CertificateError::BadEncoding)?;
    Ok(certificate.tbs_certificate.subject_pki)
}
