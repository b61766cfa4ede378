//! Accepts connections, bounds their number, and lets them finish when told to stop.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection;
use crate::service::Service;

const BACKLOG: u32 = 4096;
const ADMIN_CONNECTIONS: usize = 64;
/// Connections over the limit that are accepted only to be told so. Any more wait in the backlog.
const SURPLUS_CONNECTIONS: usize = 32;
const PAUSE: Duration = Duration::from_millis(50);

pub struct Listener {
    socket: TcpListener,
    role: Role,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Scim,
    Admin,
}

impl Listener {
    pub fn bind(address: SocketAddr, role: Role) -> io::Result<Self> {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        // On Windows this option would let another process take the port.
        #[cfg(unix)]
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(Self {
            socket: socket.listen(BACKLOG)?,
            role,
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Returns when `stop` has been cancelled and the last connection has ended.
    pub async fn serve(self, service: Arc<Service>, stop: CancellationToken) {
        let connections = TaskTracker::new();
        while let Some(accepted) = stop.run_until_cancelled(self.socket.accept()).await {
            let limit = match self.role {
                Role::Scim => service.current().config.limits.connections,
                Role::Admin => ADMIN_CONNECTIONS,
            };
            match accepted {
                Ok((stream, _)) => {
                    let is_surplus = connections.len() >= limit;
                    // A token of its own, since each wake-up of a connection locks the one that it waits on.
                    let stop = stop.child_token();
                    connections.spawn(connection::serve(
                        stream,
                        service.clone(),
                        self.role,
                        is_surplus,
                        stop,
                    ));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection; is `limits.connections` above `ulimit -n`?");
                    tokio::time::sleep(PAUSE * 10).await;
                }
            }
            while connections.len() >= limit + SURPLUS_CONNECTIONS && !stop.is_cancelled() {
                tokio::time::sleep(PAUSE).await;
            }
        }
        drop(self);
        connections.close();
        connections.wait().await;
    }
}
