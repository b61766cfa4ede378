//! Reaching one server: the network, TLS, its certificate and the bind, told apart.

use std::sync::{Arc, OnceLock};

use jiff::{SignedDuration, Timestamp};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};

use super::{Outcome, Report};
use crate::config::sha256;
use crate::directory::{self, Endpoint, OpenError, Settings, explain_bind};

const NOTICE: SignedDuration = SignedDuration::from_hours(30 * 24);

/// What a server showed, whether or not it is trusted.
#[derive(Clone, Debug)]
pub struct Certificate {
    /// SHA-256, in hex.
    pub fingerprint: String,
    pub subject: String,
    pub issuer: String,
    pub expires: Option<Timestamp>,
}

pub enum ConnectError {
    Unreachable(String),
    Untrusted {
        reason: String,
        certificate: Certificate,
    },
    BindRefused(String),
}

/// Connects and binds. There is no certificate where plain text is allowed.
pub async fn approach(
    endpoint: &Endpoint,
    settings: &Settings,
) -> Result<Option<Certificate>, ConnectError> {
    let is_encrypted = endpoint.is_ldaps || !settings.allow_plaintext;
    let certificate = if is_encrypted {
        look_at_certificate(endpoint, settings).await
    } else {
        None
    };
    match (directory::try_bind(endpoint, settings).await, certificate) {
        (Ok(()), certificate) => Ok(certificate),
        (Err(OpenError::Unreachable(reason)), Some(certificate))
            if reason.contains("invalid peer certificate") =>
        {
            Err(ConnectError::Untrusted {
                reason,
                certificate,
            })
        }
        (Err(OpenError::Unreachable(reason)), _) => Err(ConnectError::Unreachable(reason)),
        (Err(OpenError::BindRefused(refusal)), _) => Err(ConnectError::BindRefused(explain_bind(
            &refusal,
            &settings.credentials,
        ))),
    }
}

/// Returns whether the gateway can use the server.
pub(super) async fn check(report: &mut Report, endpoint: &Endpoint, settings: &Settings) -> bool {
    match approach(endpoint, settings).await {
        Ok(certificate) => {
            if let Some(Certificate { subject, expires: Some(expires), .. }) = certificate {
                // An expired one has come this far only because it is pinned.
                check_expiry(report, &format!("The trusted certificate of {subject}"), expires, Outcome::Warning);
            }
            report.pass("bind", "The server accepts the gateway's account.");
            return true;
        }
        Err(ConnectError::Unreachable(reason)) => report.fail(
            "connection",
            format!("The server cannot be reached: {reason}."),
            "Check the host, the port and the firewall. ldaps:// is usually on port 636; ldap:// on \
             389 needs StartTLS.",
        ),
        Err(ConnectError::Untrusted { reason, certificate }) => {
            let pin = format!("compare it with the server's own and set fingerprint = \"{}\"", certificate.fingerprint);
            let message = format!("The certificate of {} is not trusted: {reason}.", certificate.subject);
            report.fail("tls", message, format!("{}. Or {pin}.", certificate.advice(&reason, "`ca`")));
        }
        Err(ConnectError::BindRefused(reason)) => report.fail(
            "bind",
            format!("The server answers, but {reason}."),
            "Correct the account in the directory, or its settings in the configuration.",
        ),
    }
    false
}

pub(super) fn check_expiry(
    report: &mut Report,
    subject: &str,
    expires: Timestamp,
    when_expired: Outcome,
) {
    let (left, day) = (
        expires.duration_since(Timestamp::now()),
        expires.strftime("%Y-%m-%d"),
    );
    if left.is_negative() {
        report.add(
            when_expired,
            "certificate",
            format!("{subject} expired on {day}."),
            Some("Renew it.".to_owned()),
        );
    } else if left < NOTICE {
        report.warn(
            "certificate",
            format!("{subject} expires on {day}."),
            "Renew it.",
        );
    } else {
        report.pass("certificate", format!("{subject} is valid until {day}."));
    }
}

impl Certificate {
    /// What would make it trusted. `setting` is where the authority's file is named.
    pub fn advice(&self, reason: &str, setting: &str) -> String {
        if self
            .expires
            .is_some_and(|expires| expires < Timestamp::now())
        {
            "Renew the server's certificate".to_owned()
        } else if reason.contains("not valid for name") || reason.contains("NotValidForName") {
            "Use a host name that the certificate's subjectAltName lists".to_owned()
        } else {
            format!(
                "Give {setting} the certificate of its issuer, {}",
                self.issuer
            )
        }
    }

    fn read(der: &[u8]) -> Self {
        let parsed = x509_parser::parse_x509_certificate(der)
            .ok()
            .map(|(_, parsed)| parsed);
        let parsed = parsed.as_ref();
        Self {
            fingerprint: hex::encode(sha256(der)),
            subject: parsed
                .map(|parsed| parsed.subject().to_string())
                .unwrap_or_default(),
            issuer: parsed
                .map(|parsed| parsed.issuer().to_string())
                .unwrap_or_default(),
            expires: parsed.and_then(|parsed| {
                Timestamp::from_second(parsed.validity().not_after.timestamp()).ok()
            }),
        }
    }
}

async fn look_at_certificate(endpoint: &Endpoint, settings: &Settings) -> Option<Certificate> {
    let onlooker = Arc::new(Onlooker::default());
    let builder = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into());
    let builder = builder.with_safe_default_protocol_versions().ok()?;
    let tls = builder
        .dangerous()
        .with_custom_certificate_verifier(onlooker.clone())
        .with_no_client_auth();
    directory::try_bind(
        endpoint,
        &Settings {
            tls: tls.into(),
            ..settings.clone()
        },
    )
    .await
    .err()?;
    onlooker.0.get().cloned()
}

/// Notes the certificate and refuses it, so that the handshake ends before any password is sent.
#[derive(Debug, Default)]
struct Onlooker(OnceLock<Certificate>);

const REFUSED: Error = Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);

impl ServerCertVerifier for Onlooker {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.0.get_or_init(|| Certificate::read(shown));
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
