//! Connects to one server, and tells failures of the network, of TLS and of the bind apart.

use super::certificate::{self, Certificate};
use super::report::{Outcome, Report};
use crate::directory::{self, Endpoint, OpenError, Settings, explain_bind};

/// Why the gateway cannot use a server. Each text is a reason that can end a sentence.
pub enum ConnectError {
    Unreachable(String),
    Untrusted {
        reason: String,
        certificate: Certificate,
    },
    BindRefused(String),
}

/// Connects and binds. Returns the server's certificate, unless the connection is in plain text.
pub async fn try_connect(
    endpoint: &Endpoint,
    settings: &Settings,
) -> Result<Option<Certificate>, ConnectError> {
    let is_encrypted = endpoint.is_ldaps || !settings.allow_plaintext;
    let certificate = if is_encrypted {
        certificate::fetch(endpoint, settings).await
    } else {
        None
    };

    match directory::try_bind(endpoint, settings).await {
        Ok(()) => Ok(certificate),
        Err(OpenError::Unreachable(reason)) => match certificate {
            Some(certificate) if reason.contains("invalid peer certificate") => {
                Err(ConnectError::Untrusted {
                    reason,
                    certificate,
                })
            }
            _ => Err(ConnectError::Unreachable(reason)),
        },
        Err(OpenError::BindRefused(refusal)) => {
            let reason = explain_bind(&refusal, &settings.credentials);
            Err(ConnectError::BindRefused(reason))
        }
    }
}

/// Returns whether the gateway can use the server.
pub async fn check(report: &mut Report, endpoint: &Endpoint, settings: &Settings) -> bool {
    let certificate = match try_connect(endpoint, settings).await {
        Ok(certificate) => certificate,
        Err(error) => {
            report_failure(report, error);
            return false;
        }
    };

    if let Some(certificate) = certificate
        && let Some(expires) = certificate.expires
    {
        // An expired certificate is only a warning here: it was accepted, so it must be pinned.
        let subject = format!("The trusted certificate of {}", certificate.subject);
        certificate::check_expiry(report, &subject, expires, Outcome::Warning);
    }
    report.pass("bind", "The server accepts the gateway's account.");
    true
}

fn report_failure(report: &mut Report, error: ConnectError) {
    match error {
        ConnectError::Unreachable(reason) => {
            let message = format!("The server cannot be reached: {reason}.");
            let fix = "Check the host, the port and the firewall. ldaps:// is usually on port \
                       636; ldap:// on 389 needs StartTLS.";
            report.fail("connection", message, fix);
        }
        ConnectError::Untrusted {
            reason,
            certificate,
        } => {
            let subject = &certificate.subject;
            let message = format!("The certificate of {subject} is not trusted: {reason}.");
            let fix = format!(
                "{}. Or compare it with the server's own and set fingerprint = \"{}\".",
                certificate.advice(&reason, "`ca`"),
                certificate.fingerprint
            );
            report.fail("tls", message, fix);
        }
        ConnectError::BindRefused(reason) => {
            let fix = "Correct the account in the directory, or its settings in the configuration.";
            report.fail("bind", format!("The server answers, but {reason}."), fix);
        }
    }
}
