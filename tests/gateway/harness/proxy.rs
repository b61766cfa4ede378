//! An LDAP-aware proxy that records requests, injects faults, and makes Samba behave like Windows.

mod ber;
mod filter;
mod listener;
mod message;
mod operation;
mod session;
mod upstream;
mod windows;

use std::collections::HashMap;
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use listener::Listener;
pub use operation::{Operation, OperationKind};

use super::{Directory, Kind, Server};

/// An LDAPS listener on a loopback port that forwards requests to one of the lab's servers.
pub struct Proxy {
    shared: Arc<Shared>,
    listener: Listener,
}

/// A failure that the proxy applies to one request.
#[derive(Clone, Debug)]
pub enum Fault {
    /// Answers with this result code and diagnostic. The server never sees the request.
    Refuse(u32, &'static str),
    /// Cuts the connection. The server never sees the request.
    CutBefore,
    /// Lets the server do the work, then drops its reply and cuts the connection.
    CutAfter,
    /// Waits before forwarding, and forwards even if the client has left by then.
    Delay(Duration),
    /// Forwards at once, and waits before passing the reply on.
    DelayReply(Duration),
    /// Adds a value to this attribute in each entry that a search returns.
    AddValue(&'static str, Vec<u8>),
}

impl Proxy {
    pub fn start(directory: &Directory) -> Self {
        Self::in_front_of(directory.server(), directory.kind())
    }

    pub(super) fn in_front_of(server: &Server, kind: Kind) -> Self {
        let shared = Arc::new(Shared {
            server: server.clone(),
            is_windows: kind == Kind::Windows,
            state: Mutex::default(),
        });
        let proxy = Self {
            shared,
            listener: Listener::reserve(),
        };

        proxy.resume();
        proxy
    }

    pub fn url(&self) -> String {
        format!("ldaps://{}", self.listener.address())
    }

    /// Every request so far in order of arrival, refused ones too, but no unbind or abandon.
    pub fn operations(&self) -> Vec<Operation> {
        self.shared.state().operations.clone()
    }

    pub fn writes(&self) -> Vec<Operation> {
        self.operations()
            .into_iter()
            .filter(Operation::is_write)
            .collect()
    }

    /// Forgets the recorded operations.
    pub fn clear(&self) {
        self.shared.state().operations.clear();
    }

    /// Refuses connections and cuts the open ones, like a server that is down.
    pub fn stop(&self) {
        self.listener.close();
        self.cut_connections();
    }

    /// Accepts connections but answers nothing, not even a TLS handshake, like a server that hangs.
    pub fn stall(&self) {
        self.shared.state().is_stalled = true;
    }

    /// Ends `stop` or `stall`, on the same port. What arrived during a stall is never forwarded.
    pub fn resume(&self) {
        self.shared.state().is_stalled = false;
        let shared = self.shared.clone();
        self.listener
            .open(move |socket| session::spawn(shared.clone(), socket));
    }

    pub fn cut_connections(&self) {
        for socket in self.shared.state().connections.values() {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    /// Applies `fault` once, to the next request that matches.
    pub fn fault(&self, matches: impl FnMut(&Operation) -> bool + Send + 'static, fault: Fault) {
        self.shared.state().faults.push((Box::new(matches), fault));
    }

    /// How many faults have not fired yet, so that a test can tell that it tested something.
    pub fn pending_faults(&self) -> usize {
        self.shared.state().faults.len()
    }

    /// Answers the next request for a further page as Windows does once it has dropped the cookie.
    pub fn evict_next_cookie(&self) {
        self.fault(
            |operation| operation.continues_paging,
            windows::EVICTED_COOKIE,
        );
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.stop();
    }
}

/// What a `Proxy` shares with the threads that serve its connections.
struct Shared {
    server: Server,
    is_windows: bool,
    state: Mutex<State>,
}

type Predicate = Box<dyn FnMut(&Operation) -> bool + Send>;

#[derive(Default)]
struct State {
    operations: Vec<Operation>,
    faults: Vec<(Predicate, Fault)>,
    connections: HashMap<usize, TcpStream>,
    accepted: usize,
    is_stalled: bool,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

impl State {
    /// Records a request, and takes the first fault that waits for it.
    fn record(&mut self, operation: Operation) -> Option<Fault> {
        let position = self
            .faults
            .iter_mut()
            .position(|(matches, _)| matches(&operation));
        self.operations.push(operation);
        position.map(|position| self.faults.remove(position).1)
    }
}
