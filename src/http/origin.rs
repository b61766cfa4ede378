//! Where a request came from and which address it used. Only a configured proxy is believed.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use hyper::HeaderMap;
use hyper::header::HOST;
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use ipnet::IpNet;

use super::connection_info::ConnectionInfo;
use crate::config::Server;
use crate::scim::BASE_PATH;

const MAX_REQUEST_ID_BYTES: usize = 64;
/// The longest DNS name, with a port.
const MAX_HOST_BYTES: usize = 260;

/// The client's address: the nearest hop that is not a trusted proxy. Earlier hops in
/// `X-Forwarded-For` are only that hop's own claim.
pub fn source(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));

    let mut source = peer;
    while is_proxy(source, proxies)
        && let Some(hop) = hops.next()
    {
        // An unreadable hop must not pass for the proxy, whose address `allow_from` may list.
        let Some(address) = parse_hop(hop) else {
            return IpAddr::from([0, 0, 0, 0]);
        };
        source = address;
    }
    source
}

/// The id that a trusted proxy gave the request, so that the two logs can be joined, or a new one.
pub fn request_id(peer: IpAddr, headers: &HeaderMap, proxies: &[IpNet]) -> String {
    if is_proxy(peer, proxies)
        && let Some(id) = last_value(headers, "x-request-id")
        && is_request_id(id)
    {
        return id.to_owned();
    }
    format!("{:016x}", fastrand::u64(..))
}

/// The start of `meta.location` in the reply. It may come from this request's headers, so it must
/// not be used for another request.
pub fn base_url(connection: &ConnectionInfo, request: &Parts, server: &Server) -> Arc<str> {
    if let Some(url) = &server.public_url {
        return url.clone();
    }

    let is_proxied = is_proxy(connection.peer, &server.trusted_proxies);
    let forwarded = |name| {
        if is_proxied {
            last_value(&request.headers, name)
        } else {
            None
        }
    };
    let is_https = match forwarded("x-forwarded-proto") {
        Some(scheme) => scheme.eq_ignore_ascii_case("https"),
        None => connection.is_encrypted,
    };
    let scheme = if is_https { "https" } else { "http" };

    let host = forwarded("x-forwarded-host")
        .or(request.uri.authority().map(Authority::as_str))
        .or_else(|| request.headers.get(HOST)?.to_str().ok());
    match host {
        Some(host) if is_host(host) => [scheme, "://", host, BASE_PATH].concat().into(),
        _ => format!("{scheme}://{}{BASE_PATH}", connection.local).into(),
    }
}

fn is_proxy(address: IpAddr, proxies: &[IpNet]) -> bool {
    proxies.iter().any(|range| range.contains(&address))
}

/// Parses one address of `X-Forwarded-For`, to which some proxies add the port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop).ok()?.trim();
    let address = match text.parse::<SocketAddr>() {
        Ok(with_port) => with_port.ip(),
        Err(_) => text.parse().ok()?,
    };
    Some(address.to_canonical())
}

/// The last item of a comma-separated header, which is the one that the nearest proxy added.
fn last_value<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    let last_line = headers.get_all(name).into_iter().next_back()?;
    let value = last_line.to_str().ok()?.rsplit(',').next()?.trim();
    (!value.is_empty()).then_some(value)
}

fn is_request_id(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
    text.len() <= MAX_REQUEST_ID_BYTES && text.bytes().all(is_allowed)
}

fn is_host(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte);
    (1..=MAX_HOST_BYTES).contains(&text.len()) && text.bytes().all(is_allowed)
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
