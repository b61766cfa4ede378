//! One connection, from the TLS handshake to its end.
//!
//! Until a request on it has authenticated, it has `header_timeout` to live, whatever it sends. After
//! that it stays until it has been idle for `idle_timeout`. A request being answered is never cut.

use std::convert::Infallible;
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};
use tokio_rustls::TlsAcceptor;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

use super::body::Body;
use super::{Response, Role, admin, response, scim};
use crate::auth::PeerCertificate;
use crate::config::{Limits, Tls};
use crate::scim::Error;
use crate::service::Service;

/// Room for the longest filter, percent-encoded, and a large JWT.
const LARGEST_HEAD: u32 = 128 * 1024;
const STREAMS: u32 = 128;
const TLS_HANDSHAKE_RECORD: u8 = 0x16;
const GRACE: Duration = Duration::from_secs(1);

pub struct Connection {
    pub service: Arc<Service>,
    pub peer: IpAddr,
    pub local: std::net::SocketAddr,
    pub is_encrypted: bool,
    pub certificate: Option<PeerCertificate>,
    role: Role,
    is_surplus: bool,
    opened: Instant,
    is_authenticated: AtomicBool,
    requests_under_way: AtomicUsize,
    /// When the last request ended, in milliseconds after `opened`.
    last_active: AtomicU64,
}

pub async fn serve(
    stream: TcpStream,
    service: Arc<Service>,
    role: Role,
    is_surplus: bool,
    stop: CancellationToken,
) {
    let gauge = (role == Role::Scim).then(|| service.metrics.connections.clone());
    gauge.as_ref().map(|gauge| gauge.inc());
    let limits = service.current().config.limits;
    let peer = stream.peer_addr().ok().map(|peer| peer.to_string());
    let opening = timeout_at(
        Instant::now() + limits.header_timeout,
        open(stream, service, role, is_surplus),
    );
    match stop.run_until_cancelled(opening).await {
        Some(Ok(Ok((stream, connection)))) => {
            Arc::new(connection).converse(stream, limits, stop).await
        }
        // A peer that refuses our certificate says so with an alert, and this is its only trace.
        Some(Ok(Err(error))) if error.kind() == io::ErrorKind::InvalidData => {
            tracing::info!(source = peer, %error, "the TLS handshake failed");
        }
        _ => tracing::debug!(source = peer, "a connection ended before its first request"),
    }
    gauge.as_ref().map(|gauge| gauge.dec());
}

async fn open(
    stream: TcpStream,
    service: Arc<Service>,
    role: Role,
    is_surplus: bool,
) -> io::Result<(
    impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    Connection,
)> {
    stream.set_nodelay(true)?;
    let (opened, peer, local) = (
        Instant::now(),
        stream.peer_addr()?.ip().to_canonical(),
        stream.local_addr()?,
    );
    let active_config = service.current();
    let tls: Option<&Tls> = match role {
        Role::Scim => active_config.config.server.tls.as_ref(),
        // Probes come in plain HTTP and the operator over TLS, to the same port.
        Role::Admin => {
            let mut first = [0];
            stream.peek(&mut first).await?;
            let tls = active_config.config.admin.tls.as_ref().or(active_config
                .config
                .server
                .tls
                .as_ref());
            tls.filter(|_| first == [TLS_HANDSHAKE_RECORD])
        }
    };
    let (stream, certificate) = match tls {
        Some(tls) => {
            let stream = TlsAcceptor::from(tls.config.clone()).accept(stream).await?;
            let shown = stream
                .get_ref()
                .1
                .peer_certificates()
                .zip(tls.client_verifier.clone());
            let certificate =
                shown.and_then(|(chain, verifier)| PeerCertificate::new(chain, verifier));
            (Either::Left(stream), certificate)
        }
        None => (Either::Right(stream), None),
    };
    let connection = Connection {
        service,
        peer,
        local,
        is_encrypted: tls.is_some(),
        certificate,
        role,
        is_surplus,
        opened,
        is_authenticated: AtomicBool::default(),
        requests_under_way: AtomicUsize::default(),
        last_active: AtomicU64::default(),
    };
    Ok((stream, connection))
}

impl Connection {
    pub fn note_authenticated(&self) {
        self.is_authenticated.store(true, Relaxed);
    }

    async fn converse(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        limits: Limits,
        stop: CancellationToken,
    ) {
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder
            .http1()
            .header_read_timeout(None)
            .max_buf_size(LARGEST_HEAD as usize);
        builder
            .http2()
            .max_concurrent_streams(STREAMS)
            .max_header_list_size(LARGEST_HEAD);
        let answer = service_fn(|request| self.clone().answer(request));
        let mut conversation = pin!(builder.serve_connection(TokioIo::new(stream), answer));
        tokio::select! {
            biased;
            _ = &mut conversation => return,
            () = self.expiry(limits) => {}
            () = stop.cancelled() => {}
        }
        conversation.as_mut().graceful_shutdown();
        tokio::select! {
            _ = conversation => {}
            () = self.last_reply_is_overdue(limits) => {}
        }
    }

    async fn answer(
        self: Arc<Self>,
        request: hyper::Request<Incoming>,
    ) -> Result<Response, Infallible> {
        let _under_way = UnderWay::new(&self);
        let request = Body::wrap(request);
        Ok(match self.role {
            _ if self.is_surplus => {
                tracing::warn!(source = %self.peer, "refused a connection over `limits.connections`");
                let error = Error::unavailable(
                    "The gateway has too many open connections (limits.connections).",
                    5,
                );
                let mut response = response::from_reply(error.into());
                if request.version() < hyper::Version::HTTP_2 {
                    response
                        .headers_mut()
                        .insert(CONNECTION, HeaderValue::from_static("close"));
                }
                response
            }
            Role::Scim => scim::answer(&self, request).await,
            Role::Admin => Box::pin(admin::answer(&self, request)).await,
        })
    }

    /// Costs a request nothing but two counters: the timer is set again only when it has run out.
    async fn expiry(&self, limits: Limits) {
        sleep_until(
            self.opened
                + if self.is_surplus {
                    GRACE
                } else {
                    limits.header_timeout
                },
        )
        .await;
        while self.is_authenticated.load(Relaxed) {
            let Some(rest) = limits.idle_timeout.checked_sub(self.idle_time()) else {
                return;
            };
            sleep(rest).await;
        }
    }

    /// Ends the wait for a peer that neither finishes its request nor reads its reply.
    async fn last_reply_is_overdue(&self, limits: Limits) {
        let patience = || {
            if self.is_authenticated.load(Relaxed) {
                limits.body_timeout
            } else {
                GRACE
            }
        };
        sleep(GRACE).await;
        while let Some(rest) = patience().checked_sub(self.idle_time()) {
            sleep(rest).await;
        }
    }

    fn idle_time(&self) -> Duration {
        match self.requests_under_way.load(Relaxed) {
            0 => self
                .opened
                .elapsed()
                .saturating_sub(Duration::from_millis(self.last_active.load(Relaxed))),
            _ => Duration::ZERO,
        }
    }
}

/// Counts a request until it is answered or its caller hangs up.
struct UnderWay<'c>(&'c Connection);

impl<'c> UnderWay<'c> {
    fn new(connection: &'c Connection) -> Self {
        connection.requests_under_way.fetch_add(1, Relaxed);
        Self(connection)
    }
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.0.last_active.store(
            self.0
                .opened
                .elapsed()
                .as_millis()
                .try_into()
                .unwrap_or(u64::MAX),
            Relaxed,
        );
        self.0.requests_under_way.fetch_sub(1, Relaxed);
    }
}
