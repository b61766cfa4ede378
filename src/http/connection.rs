//! One connection, from the TLS handshake to its end.
//!
//! Until a request on it has authenticated, a connection has `header_timeout` to live, whatever it
//! sends. After that it stays until it has been idle for `idle_timeout`. A request that is being
//! answered is never cut off.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

use super::body::Body;
use super::connection_info::ConnectionInfo;
use super::response::Response;
use super::router::{self, Role};
use crate::auth::PeerCertificate;
use crate::config::{Config, Limits, Tls};
use crate::service::Service;

/// The most that is buffered of an HTTP/1 request's line and headers. hyper checks it only between
/// reads, so the router applies the exact limit on headers.
const MAX_HTTP1_BUFFER_BYTES: usize = 256 << 10;
/// Far above the router's limit, because past this one HTTP/2 ends the whole connection, with its
/// other requests, instead of answering 431.
const MAX_HTTP2_HEADER_LIST_BYTES: u32 = 1 << 20;
const MAX_HTTP2_STREAMS: u32 = 128;
/// The first byte that a TLS client sends.
const TLS_HANDSHAKE_RECORD: u8 = 0x16;
/// How long a connection that has to go may take to finish its exchange.
const GRACE_PERIOD: Duration = Duration::from_secs(1);

type Stream = Either<TlsStream<TcpStream>, TcpStream>;

/// Serves an accepted socket until the peer closes it, it expires or `stop` is cancelled.
pub async fn run(
    socket: TcpStream,
    service: Arc<Service>,
    role: Role,
    is_over_limit: bool,
    stop: CancellationToken,
) {
    let gauge = service.metrics.connections.clone();
    if role == Role::Scim {
        gauge.inc();
    }

    let opened = Instant::now();
    let limits = service.current().config.limits;
    let peer = socket.peer_addr().ok().map(|peer| peer.to_string());
    let handshake = timeout(limits.header_timeout, handshake(socket, service, role));
    match stop.run_until_cancelled(handshake).await {
        Some(Ok(Ok((stream, info)))) => {
            let connection = Connection {
                info,
                role,
                is_over_limit,
                opened,
                active_requests: AtomicUsize::default(),
                last_active_millis: AtomicU64::default(),
            };
            Arc::new(connection).serve(stream, limits, stop).await;
        }
        // A peer that refuses our certificate sends an alert, which is the only trace it leaves.
        Some(Ok(Err(error))) if error.kind() == io::ErrorKind::InvalidData => {
            tracing::info!(source = peer, %error, "the TLS handshake failed");
        }
        _ => tracing::debug!(source = peer, "a connection ended before its first request"),
    }

    if role == Role::Scim {
        gauge.dec();
    }
}

/// Performs the TLS handshake, if the connection uses TLS.
async fn handshake(
    socket: TcpStream,
    service: Arc<Service>,
    role: Role,
) -> io::Result<(Stream, ConnectionInfo)> {
    socket.set_nodelay(true)?;
    let active_config = service.current();
    let mut info = ConnectionInfo {
        service,
        peer: socket.peer_addr()?.ip().to_canonical(),
        local: socket.local_addr()?,
        is_encrypted: false,
        certificate: None,
        authenticated: AtomicBool::default(),
    };
    let Some(tls) = choose_tls(&socket, &active_config.config, role).await? else {
        return Ok((Either::Right(socket), info));
    };

    let stream = TlsAcceptor::from(tls.config.clone()).accept(socket).await?;
    info.is_encrypted = true;
    let (_, session) = stream.get_ref();
    if let Some(chain) = session.peer_certificates()
        && let Some(verifier) = &tls.client_verifier
    {
        info.certificate = PeerCertificate::new(chain, verifier.clone());
    }
    Ok((Either::Left(stream), info))
}

async fn choose_tls<'c>(
    socket: &TcpStream,
    config: &'c Config,
    role: Role,
) -> io::Result<Option<&'c Tls>> {
    if role == Role::Scim {
        return Ok(config.server.tls.as_ref());
    }

    // Probes reach the admin port in plain HTTP, and the operator reaches the same port over TLS.
    let mut first_byte = [0];
    socket.peek(&mut first_byte).await?;
    if first_byte != [TLS_HANDSHAKE_RECORD] {
        return Ok(None);
    }
    Ok(config.admin.tls.as_ref().or(config.server.tls.as_ref()))
}

/// An open connection, with the counters that decide when it expires.
struct Connection {
    info: ConnectionInfo,
    role: Role,
    /// Whether it was accepted only to be told that there are too many connections.
    is_over_limit: bool,
    opened: Instant,
    active_requests: AtomicUsize,
    /// When the last request ended, counted from `opened`.
    last_active_millis: AtomicU64,
}

impl Connection {
    async fn serve(self: Arc<Self>, stream: Stream, limits: Limits, stop: CancellationToken) {
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder
            .http1()
            .header_read_timeout(None)
            .max_buf_size(MAX_HTTP1_BUFFER_BYTES);
        builder
            .http2()
            .max_concurrent_streams(MAX_HTTP2_STREAMS)
            .max_header_list_size(MAX_HTTP2_HEADER_LIST_BYTES);

        let handler = service_fn(|request| self.clone().answer(request));
        let mut serving = pin!(builder.serve_connection(TokioIo::new(stream), handler));
        tokio::select! {
            biased;
            _ = &mut serving => return,
            () = self.wait_for_expiry(limits) => {}
            () = stop.cancelled() => {}
        }

        serving.as_mut().graceful_shutdown();
        tokio::select! {
            _ = serving => {}
            () = self.wait_for_shutdown_timeout(limits) => {}
        }
    }

    async fn answer(
        self: Arc<Self>,
        request: hyper::Request<Incoming>,
    ) -> Result<Response, Infallible> {
        let _active = ActiveRequest::new(&self);
        let request = Body::wrap(request);
        if self.is_over_limit {
            return Ok(Box::pin(router::refuse_over_limit(self.role, &self.info, request)).await);
        }
        Ok(router::route(self.role, &self.info, request).await)
    }

    /// The timer is set again only when it has run out, so a request costs just two counters.
    async fn wait_for_expiry(&self, limits: Limits) {
        let time_to_authenticate = if self.is_over_limit {
            GRACE_PERIOD
        } else {
            limits.header_timeout
        };
        sleep_until(self.opened + time_to_authenticate).await;

        while self.info.is_authenticated()
            && let Some(remaining) = limits.idle_timeout.checked_sub(self.idle_time())
        {
            sleep(remaining).await;
        }
    }

    /// Limits a graceful shutdown, for a peer that neither ends its request nor reads its reply.
    async fn wait_for_shutdown_timeout(&self, limits: Limits) {
        let max_idle_time = || {
            if self.info.is_authenticated() {
                limits.body_timeout
            } else {
                GRACE_PERIOD
            }
        };

        sleep(GRACE_PERIOD).await;
        while let Some(remaining) = max_idle_time().checked_sub(self.idle_time()) {
            sleep(remaining).await;
        }
    }

    fn idle_time(&self) -> Duration {
        if self.active_requests.load(Relaxed) > 0 {
            return Duration::ZERO;
        }
        let last_active = Duration::from_millis(self.last_active_millis.load(Relaxed));
        self.opened.elapsed().saturating_sub(last_active)
    }
}

/// Counts a request as active until it is answered or its client hangs up.
struct ActiveRequest<'c>(&'c Connection);

impl<'c> ActiveRequest<'c> {
    fn new(connection: &'c Connection) -> Self {
        connection.active_requests.fetch_add(1, Relaxed);
        Self(connection)
    }
}

impl Drop for ActiveRequest<'_> {
    fn drop(&mut self) {
        let Self(connection) = self;
        let millis = u64::try_from(connection.opened.elapsed().as_millis()).unwrap_or(u64::MAX);
        connection.last_active_millis.store(millis, Relaxed);
        connection.active_requests.fetch_sub(1, Relaxed);
    }
}
