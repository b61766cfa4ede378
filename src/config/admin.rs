//! `[admin]`: the listener for probes, metrics and the operator's API.

use std::net::SocketAddr;

use super::value::{self, Digest};
use super::{Files, Tls};
use crate::diagnostics::Section;

/// The settings of the admin listener, which is off without `listen`.
#[derive(Clone)]
pub struct Admin {
    pub listen: Option<SocketAddr>,
    /// The hashes of the operators' tokens. If there are none, the console and `/api/` are off.
    pub tokens: Vec<Digest>,
    /// The listener's own certificate. If there is none, the listener uses the server's.
    pub tls: Option<Tls>,
}

impl Admin {
    pub fn has_console(&self) -> bool {
        !self.tokens.is_empty()
    }

    pub(super) fn read(mut section: Section, files: &Files) -> Self {
        if section.has("token_sha256") || section.has("tls") {
            value::require(&mut section, "listen", r#""127.0.0.1:9090""#);
        }

        let tls = Tls::take(&mut section, files);
        if let Some(tls) = &tls
            && tls.client_verifier.is_some()
        {
            section.note(
                "tls",
                "The admin listener does not check client certificates. Remove `client_ca`.",
            );
        }

        Self {
            listen: value::take(&mut section, "listen", value::address),
            tokens: value::take_list(&mut section, "token_sha256", value::hash).unwrap_or_default(),
            tls,
        }
    }
}
