//! `health`: asks the admin listener, for the health check of an image that has no curl.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::path::Path;
use std::time::Duration;

use super::{Failure, print};
use crate::config::Config;

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Arguments {
    /// Ask /readyz, which needs a directory to answer, instead of /healthz
    #[arg(long)]
    ready: bool,
    /// The admin listener, instead of the configuration's admin.listen
    #[arg(long, value_name = "IP:PORT")]
    address: Option<SocketAddr>,
}

/// Every failure has status 1, since Docker reserves 2.
pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let address = arguments
        .address
        .map_or_else(|| configured_address(path), Ok)
        .map_err(Failure::Run)?;
    let route = if arguments.ready {
        "/readyz"
    } else {
        "/healthz"
    };
    let reply = ask(address, route)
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
    let admin = Config::load_admin(path);
    let admin = admin.map_err(|problems| {
        problems
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join("\n")
    })?;
    let mut address = admin
        .listen
        .ok_or(r#"There is no admin listener. Add [admin] with listen = "127.0.0.1:9090"."#)?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    Ok(address)
}

fn ask(address: SocketAddr, route: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, PATIENCE)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("GET {route} HTTP/1.0\r\n\r\n").as_bytes())?;
    io::read_to_string(stream.take(64 * 1024))
}
