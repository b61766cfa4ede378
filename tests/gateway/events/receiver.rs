//! A receiver of webhooks on loopback, which keeps every request and answers as a test says.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::Value;

use crate::harness::wait_until;

pub const KEY: &[u8] = b"thirty-two bytes for the tests..";

/// Gives the status for a request. With `None` the request is never answered.
type Policy = Box<dyn Fn(&Request) -> Option<u16> + Send>;

pub struct Receiver {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
    /// How many of the accepted events `next` has returned.
    position: AtomicUsize,
}

struct State {
    policy: Policy,
    requests: Vec<Request>,
}

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub line: String,
    pub headers: HashMap<String, String>,
    pub body: String,
    status: Option<u16>,
}

impl Receiver {
    pub fn start() -> Self {
        Self::with_tls(None)
    }

    pub fn with_tls(tls: Option<Arc<ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let receiver = Self {
            address: listener.local_addr().unwrap(),
            state: Arc::new(Mutex::new(State {
                policy: Box::new(|_| Some(204)),
                requests: Vec::new(),
            })),
            position: AtomicUsize::new(0),
        };

        let state = receiver.state.clone();
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let state = state.clone();
                let connection = tls.clone().map(|tls| ServerConnection::new(tls).unwrap());
                thread::spawn(move || match connection {
                    Some(connection) => serve(StreamOwned::new(connection, socket), &state),
                    None => serve(socket, &state),
                });
            }
        });
        receiver
    }

    /// The section of a hook that sends here.
    pub fn hook(&self, name: &str) -> String {
        let secret = STANDARD.encode(KEY);
        format!(
            "[hooks.{name}]\nurl = 'http://{}/private-path'\nsecret = 'whsec_{secret}'\n",
            self.address
        )
    }

    pub fn answer(&self, policy: impl Fn(&Request) -> Option<u16> + Send + 'static) {
        self.state.lock().unwrap().policy = Box::new(policy);
    }

    pub fn requests(&self) -> Vec<Request> {
        self.state.lock().unwrap().requests.clone()
    }

    pub fn accepted(&self) -> Vec<Request> {
        let mut requests = self.requests();
        requests.retain(|request| request.status == Some(204));
        requests
    }

    /// Waits for the next event that is accepted, checks it, and returns its `data`.
    #[track_caller]
    pub fn next(&self, event_type: &str) -> Value {
        let position = self.position.fetch_add(1, Ordering::Relaxed);
        wait_until(event_type, || self.accepted().len() > position);
        let request = &self.accepted()[position];

        let event: Value = serde_json::from_str(&request.body).unwrap();
        assert_eq!(event["type"], event_type, "{event}");
        assert_eq!(event["id"], request.headers["webhook-id"]);
        assert_eq!(request.headers["content-type"], "application/json");
        assert!(request.is_signed(), "{request:?}");
        event["data"].clone()
    }
}

impl Request {
    pub fn is_signed(&self) -> bool {
        let [id, timestamp, signature] =
            ["id", "timestamp", "signature"].map(|name| &self.headers[&format!("webhook-{name}")]);
        let age = jiff::Timestamp::now().as_second() - timestamp.parse::<i64>().unwrap();

        let signed = format!("{id}.{timestamp}.{}", self.body);
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, KEY), signed.as_bytes());
        age.abs() < 300 && *signature == format!("v1,{}", STANDARD.encode(tag))
    }
}

fn serve(stream: impl Read + Write, state: &Mutex<State>) -> Option<()> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut request = read(&mut stream)?;
        let mut state = state.lock().unwrap();
        request.status = (state.policy)(&request);
        let status = request.status;
        state.requests.push(request);
        drop(state);

        if let Some(status) = status {
            let reply = format!(
                "HTTP/1.1 {status} Status\r\nlocation: /moved\r\ncontent-length: 0\r\n\r\n"
            );
            stream.get_mut().write_all(reply.as_bytes()).ok()?;
        }
    }
}

fn read(stream: &mut impl BufRead) -> Option<Request> {
    let mut lines = stream.by_ref().lines().map_while(Result::ok);
    let mut request = Request {
        line: lines.next()?,
        ..Request::default()
    };
    for line in lines.take_while(|line| !line.is_empty()) {
        let (name, value) = line.split_once(": ")?;
        request
            .headers
            .insert(name.to_lowercase(), value.to_owned());
    }

    let length = request.headers.get("content-length");
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body).ok()?;
    request.body = String::from_utf8(body).unwrap();
    Some(request)
}
