//! Accepts connections, bounds their number, and lets them finish when told to stop.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection;
use super::router::Role;
use crate::service::Service;

const BACKLOG: u32 = 4096;
const MAX_ADMIN_CONNECTIONS: usize = 64;
/// How many connections over the limit are accepted to be told so. Any more wait in the backlog.
const MAX_OVER_LIMIT: usize = 32;
/// How often a full listener checks whether a connection has ended.
const FULL_POLL_INTERVAL: Duration = Duration::from_millis(50);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(500);

/// A bound TCP port.
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
    role: Role,
}

impl Listener {
    pub fn bind(address: SocketAddr, role: Role) -> io::Result<Self> {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        // On Windows, SO_REUSEADDR would let another process take the port.
        #[cfg(unix)]
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;

        let socket = socket.listen(BACKLOG)?;
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            role,
        })
    }

    /// The bound address, which has the real port if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Returns when `stop` has been cancelled and the last connection has ended.
    pub async fn serve(self, service: Arc<Service>, stop: CancellationToken) {
        let connections = TaskTracker::new();
        while let Some(accepted) = stop.run_until_cancelled(self.socket.accept()).await {
            let limit = match self.role {
                Role::Scim => service.current().config.limits.connections,
                Role::Admin => MAX_ADMIN_CONNECTIONS,
            };

            match accepted {
                Ok((socket, _)) => {
                    let is_over_limit = connections.len() >= limit;
                    // Each wake-up of a connection locks the token that it waits on, so each
                    // connection gets its own.
                    let stop = stop.child_token();
                    connections.spawn(connection::run(
                        socket,
                        service.clone(),
                        self.role,
                        is_over_limit,
                        stop,
                    ));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(
                        %error,
                        "cannot accept a connection; is `limits.connections` above `ulimit -n`?"
                    );
                    tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
                }
            }

            while connections.len() >= limit + MAX_OVER_LIMIT && !stop.is_cancelled() {
                tokio::time::sleep(FULL_POLL_INTERVAL).await;
            }
        }

        drop(self.socket);
        connections.close();
        connections.wait().await;
    }
}
