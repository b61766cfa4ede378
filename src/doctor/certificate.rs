//! A server's certificate: seeing it without trusting it, and judging when it expires.

use std::sync::{Arc, OnceLock};

use jiff::{SignedDuration, Timestamp};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};

use super::report::{Outcome, Report};
use crate::config::sha256;
use crate::directory::{self, Endpoint, Settings};

const CHECK: &str = "certificate";
const EXPIRY_NOTICE: SignedDuration = SignedDuration::from_hours(30 * 24);
const REFUSED: Error = Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);

/// The certificate that a server presented, whether or not it is trusted.
#[derive(Clone, Debug, Default)]
pub struct Certificate {
    /// SHA-256, in hex.
    pub fingerprint: String,
    pub subject: String,
    pub issuer: String,
    pub expires: Option<Timestamp>,
}

impl Certificate {
    /// What would make the certificate trusted. `setting` is where the authority's file is named.
    pub fn advice(&self, reason: &str, setting: &str) -> String {
        let now = Timestamp::now();
        if self.expires.is_some_and(|expires| expires < now) {
            return "Renew the server's certificate".to_owned();
        }
        if reason.contains("not valid for name") || reason.contains("NotValidForName") {
            return "Use a host name that the certificate's subjectAltName lists".to_owned();
        }

        let issuer = &self.issuer;
        format!("Give {setting} the certificate of its issuer, {issuer}")
    }

    /// A certificate that cannot be parsed still has a fingerprint, by which it can be pinned.
    fn from_der(der: &[u8]) -> Self {
        let fingerprint = hex::encode(sha256(der));
        let Ok((_, parsed)) = x509_parser::parse_x509_certificate(der) else {
            return Self {
                fingerprint,
                ..Self::default()
            };
        };

        Self {
            fingerprint,
            subject: parsed.subject().to_string(),
            issuer: parsed.issuer().to_string(),
            expires: Timestamp::from_second(parsed.validity().not_after.timestamp()).ok(),
        }
    }
}

/// Starts a handshake only to see the server's certificate.
pub async fn fetch(endpoint: &Endpoint, settings: &Settings) -> Option<Certificate> {
    let capture = Arc::new(CertificateCapture::default());
    let tls = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()
        .ok()?
        .dangerous()
        .with_custom_certificate_verifier(capture.clone())
        .with_no_client_auth();
    let settings = Settings {
        tls: tls.into(),
        ..settings.clone()
    };

    // The attempt always fails, because the verifier refuses every certificate.
    let _ = directory::try_bind(endpoint, &settings).await;
    capture.0.get().cloned()
}

pub fn check_expiry(report: &mut Report, subject: &str, expires: Timestamp, when_expired: Outcome) {
    let time_left = expires.duration_since(Timestamp::now());
    let day = expires.strftime("%Y-%m-%d");

    if time_left.is_negative() {
        let message = format!("{subject} expired on {day}.");
        report.add(when_expired, CHECK, message, Some("Renew it.".to_owned()));
    } else if time_left < EXPIRY_NOTICE {
        report.warn(CHECK, format!("{subject} expires on {day}."), "Renew it.");
    } else {
        report.pass(CHECK, format!("{subject} is valid until {day}."));
    }
}

/// Records the certificate and refuses it, so that the handshake ends before any password is sent.
#[derive(Debug, Default)]
struct CertificateCapture(OnceLock<Certificate>);

impl ServerCertVerifier for CertificateCapture {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.0.get_or_init(|| Certificate::from_der(end_entity));
        Err(REFUSED)
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(REFUSED)
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(REFUSED)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        aws_lc_rs::default_provider()
            .signature_verification_algorithms
            .supported_schemes()
    }
}
