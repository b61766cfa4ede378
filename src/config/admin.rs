//! `[admin]`: the listener for probes, metrics and the operator's API.

use std::net::SocketAddr;

use super::value::{self, Digest};
use super::{Files, Tls};
use crate::diagnostics::Section;

pub struct Admin {
    pub listen: Option<SocketAddr>,
    /// Without any, the console and `/api/` are off.
    pub tokens: Vec<Digest>,
    /// Without it, the listener uses the server's certificate.
    pub tls: Option<Tls>,
}

impl Admin {
    pub fn has_console(&self) -> bool {
        !self.tokens.is_empty()
    }

    pub(super) fn read(mut section: Section, files: &Files) -> Self {
        if section.has("token_sha256") || section.has("tls") {
            value::insist(&mut section, "listen", r#""127.0.0.1:9090""#);
        }
        let tls = Tls::take(&mut section, files);
        if tls
            .as_ref()
            .is_some_and(|tls| tls.client_verifier.is_some())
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
