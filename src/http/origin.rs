//! Where a request came from and which address it used. Only a configured proxy is believed.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use hyper::HeaderMap;
use hyper::header::HOST;
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use ipnet::IpNet;

use super::connection::Connection;
use crate::config::Server;
use crate::scim::BASE_PATH;

/// The nearest hop that is not one of our proxies. Anything before it is that hop's own claim.
pub fn source(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    let mut source = peer;
    while is_proxy(source, proxies)
        && let Some(hop) = hops.next()
    {
        // An unreadable hop must not pass for the proxy, whose address `allow_from` may list.
        let Some(address) = read_hop(hop) else {
            return IpAddr::from([0, 0, 0, 0]);
        };
        source = address;
    }
    source
}

/// A proxy's id is kept, so that its log and ours can be joined.
pub fn request_id(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> String {
    let is_plain = |id: &&str| {
        id.len() <= 64
            && id
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    let given = is_proxy(peer, proxies)
        .then(|| last_value(headers, "x-request-id"))
        .flatten()
        .filter(is_plain);
    given.map_or_else(|| format!("{:016x}", fastrand::u64(..)), str::to_owned)
}

/// The start of `meta.location` in the reply to this request, and to no other.
pub fn base_url(connection: &Connection, request: &Parts, server: &Server) -> Arc<str> {
    if let Some(url) = &server.public_url {
        return url.clone();
    }
    let is_proxied = is_proxy(connection.peer, &server.trusted_proxies);
    let forwarded = |name| {
        is_proxied
            .then(|| last_value(&request.headers, name))
            .flatten()
    };
    let is_https = forwarded("x-forwarded-proto")
        .map_or(connection.is_encrypted, |s| s.eq_ignore_ascii_case("https"));
    let scheme = if is_https { "https" } else { "http" };
    let host = forwarded("x-forwarded-host")
        .or(request.uri.authority().map(Authority::as_str))
        .or_else(|| request.headers.get(HOST)?.to_str().ok());
    match host.filter(|host| is_host(host)) {
        Some(host) => [scheme, "://", host, BASE_PATH].concat().into(),
        None => format!("{scheme}://{}{BASE_PATH}", connection.local).into(),
    }
}

fn is_proxy(address: IpAddr, proxies: &[IpNet]) -> bool {
    proxies.iter().any(|range| range.contains(&address))
}

/// Some proxies add the port.
fn read_hop(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop).ok()?.trim();
    let address = text
        .parse()
        .or_else(|_| text.parse().map(|address: SocketAddr| address.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}

fn last_value<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    let line = headers
        .get_all(name)
        .into_iter()
        .next_back()?
        .to_str()
        .ok()?;
    line.rsplit(',')
        .next()
        .map(str::trim)
        .filter(|value| !value.is_empty())
}

fn is_host(text: &str) -> bool {
    (1..=260).contains(&text.len())
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_source_is_the_nearest_hop_that_is_no_proxy() {
        let proxies = ["198.51.100.0/24".parse().unwrap()];
        for (peer, forwarded, expected) in [
            ("192.0.2.1", "192.0.2.9", "192.0.2.1"),
            (
                "198.51.100.1",
                "192.0.2.9, 192.0.2.7:443, 198.51.100.2",
                "192.0.2.7",
            ),
            ("198.51.100.1", "[2001:db8::1]:443", "2001:db8::1"),
            ("198.51.100.1", "192.0.2.9, unknown", "0.0.0.0"),
        ] {
            let headers = HeaderMap::from_iter([(
                "x-forwarded-for".parse().unwrap(),
                forwarded.parse().unwrap(),
            )]);
            assert_eq!(
                source(peer.parse().unwrap(), &headers, &proxies).to_string(),
                expected
            );
        }
    }
}
