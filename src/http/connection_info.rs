//! What a request's handler knows about the connection that the request came on.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::auth::PeerCertificate;
use crate::service::Service;

/// The two ends of a connection, and what its peer has proved so far.
pub struct ConnectionInfo {
    pub service: Arc<Service>,
    pub peer: IpAddr,
    pub local: SocketAddr,
    pub is_encrypted: bool,
    /// The client certificate from the TLS handshake.
    pub certificate: Option<PeerCertificate>,
    pub authenticated: AtomicBool,
}

impl ConnectionInfo {
    /// Notes that a request has authenticated, which lets the connection outlive `header_timeout`.
    pub fn note_authenticated(&self) {
        self.authenticated.store(true, Relaxed);
    }

    pub fn is_authenticated(&self) -> bool {
        self.authenticated.load(Relaxed)
    }
}
