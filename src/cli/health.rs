//! `health`: asks the admin listener, for the health check of an image that has no curl.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::path::Path;
use std::time::Duration;

use super::{Failure, print};
use crate::config::Config;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_RESPONSE_SIZE: u64 = 64 * 1024;

/// The flags of `health`.
#[derive(clap::Args)]
pub struct Arguments {
    /// Ask /readyz, which needs a directory to answer, instead of /healthz
    #[arg(long)]
    ready: bool,
    /// The admin listener, instead of the configuration's admin.listen
    #[arg(long, value_name = "IP:PORT")]
    address: Option<SocketAddr>,
}

/// Runs the health check. Every failure has exit status 1, since Docker reserves 2.
pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let address = match arguments.address {
        Some(address) => address,
        None => configured_address(path).map_err(Failure::Run)?,
    };
    let route = if arguments.ready {
        "/readyz"
    } else {
        "/healthz"
    };

    let reply = http_get(address, route)
        .map_err(|error| Failure::Run(format!("No answer from {address}: {error}.")))?;
    let (head, body) = reply.split_once("\r\n\r\n").unwrap_or_default();
    match head.split(' ').nth(1) {
        Some("200") => print(body),
        status => Err(Failure::Run(format!(
            "{route} answered {}: {}",
            status.unwrap_or("nothing"),
            body.trim()
        ))),
    }
}

fn configured_address(path: &Path) -> Result<SocketAddr, String> {
    let admin = Config::load_admin(path).map_err(|problems| {
        let lines: Vec<String> = problems.iter().map(ToString::to_string).collect();
        lines.join("\n")
    })?;
    let mut address = admin
        .listen
        .ok_or(r#"There is no admin listener. Add [admin] with listen = "127.0.0.1:9090"."#)?;

    // A listener on all addresses is reached through loopback.
    if address.ip().is_unspecified() {
        let loopback = match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        };
        address.set_ip(loopback);
    }
    Ok(address)
}

fn http_get(address: SocketAddr, route: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, REQUEST_TIMEOUT)?;
    stream.set_read_timeout(Some(REQUEST_TIMEOUT))?;
    stream.write_all(format!("GET {route} HTTP/1.0\r\n\r\n").as_bytes())?;
    io::read_to_string(stream.take(MAX_RESPONSE_SIZE))
}
