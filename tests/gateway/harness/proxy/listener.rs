//! A loopback port that can stop listening without another test taking it.

use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::Mutex;
use std::thread::{self, JoinHandle};

use socket2::{Domain, Socket, Type};

/// A reserved port, and the thread that accepts its connections while it is open.
pub struct Listener {
    /// A socket that is bound but never listens. It holds the port while connections are refused.
    reservation: Socket,
    open: Mutex<Option<(Socket, JoinHandle<()>)>>,
}

impl Listener {
    pub fn reserve() -> Self {
        let reservation = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        reservation
            .bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())
            .unwrap();
        // Reuse is set after the bind, or the kernel could pick a port that another proxy holds.
        reservation.set_reuse_port(true).unwrap();
        Self {
            reservation,
            open: Mutex::default(),
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.reservation.local_addr().unwrap().as_socket().unwrap()
    }

    /// Starts to accept connections, unless the listener is already open.
    pub fn open(&self, on_connection: impl Fn(TcpStream) + Send + 'static) {
        let mut open = self.open.lock().unwrap();
        if open.is_some() {
            return;
        }

        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_reuse_port(true).unwrap();
        socket.bind(&self.address().into()).unwrap();
        socket.listen(128).unwrap();

        let accepting = socket.try_clone().unwrap();
        let thread = thread::spawn(move || {
            while let Ok((connection, _)) = accepting.accept() {
                on_connection(connection.into());
            }
        });
        *open = Some((socket, thread));
    }

    pub fn close(&self) {
        if let Some((socket, thread)) = self.open.lock().unwrap().take() {
            // On Linux the shutdown also wakes the thread from `accept`.
            let _ = socket.shutdown(Shutdown::Both);
            let _ = thread.join();
        }
    }
}
