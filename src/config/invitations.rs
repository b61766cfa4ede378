//! `[invitations]`: one-time links by which people choose their first password.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::mail::Mail;
use super::server::{Server, public_url};
use super::{Files, value};
use crate::diagnostics::Section;
use crate::scim::BASE_PATH;

/// The path of the page on the SCIM listener. A link's token follows it.
pub const INVITATION_PATH: &str = "/invite";

/// The settings of invitations, which are off without the section.
pub struct Invitations {
    pub lifetime: Duration,
    /// Where people reach the gateway, if that is not where clients do.
    url: Option<String>,
    pub mail: Option<Mail>,
}

impl Invitations {
    pub(super) fn take(root: &mut Section, files: &Files) -> Option<Self> {
        let is_set = root.has("invitations");
        let section = &mut root.section("invitations");
        if !is_set {
            return None;
        }

        Some(Self {
            lifetime: value::take(section, "lifetime", value::timeout)
                .unwrap_or(Duration::from_hours(72)),
            url: value::take(section, "url", public_url).map(|url| root_of(&url)),
            mail: Mail::take(section, files),
        })
    }

    /// What comes before a link's token. `listen` is where the SCIM listener is bound.
    ///
    /// No request's `Host` header counts, or a client could have links lead to a server of its own.
    pub fn link_prefix(&self, server: &Server, listen: SocketAddr) -> String {
        let root = match (&self.url, &server.public_url, &server.tls) {
            (Some(url), _, _) => url.clone(),
            (None, Some(url), _) => root_of(url),
            (None, None, Some(tls)) => {
                format!(
                    "https://{}:{}",
                    host(listen.ip(), &tls.names),
                    listen.port()
                )
            }
            (None, None, None) => format!("http://{}:{}", host(listen.ip(), &[]), listen.port()),
        };
        format!("{root}{INVITATION_PATH}/")
    }

    /// Whether a setting says where people reach the gateway, so that it need not be worked out.
    pub fn has_url(&self, server: &Server) -> bool {
        self.url.is_some() || server.public_url.is_some()
    }
}

fn root_of(scim_url: &str) -> String {
    let root = scim_url.strip_suffix(BASE_PATH).unwrap_or(scim_url);
    root.to_owned()
}

/// The name by which a browser can reach a listener, and will accept a certificate for `names`.
fn host(listen: IpAddr, names: &[String]) -> String {
    let own_address = listen.to_string();
    let is_local =
        |name: &str| name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    let usable = || names.iter().filter(|name| !name.starts_with('*'));

    let mut name = usable().find(|name| **name == own_address);
    name = name.or_else(|| usable().find(|name| is_local(name) == listen.is_loopback()));
    let host = if listen.is_unspecified() {
        let machine = || gethostname::gethostname().to_string_lossy().into_owned();
        name.or(usable().next()).cloned().unwrap_or_else(machine)
    } else {
        name.cloned().unwrap_or(own_address)
    };

    if host.contains(':') {
        format!("[{host}]")
    } else {
        host
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_is_one_that_the_certificate_names_and_that_leads_to_the_listener() {
        for (listen, names, expected) in [
            ("127.0.0.1", "", "127.0.0.1"),
            ("::1", "", "[::1]"),
            ("127.0.0.1", "scim.example.com localhost", "localhost"),
            ("127.0.0.1", "localhost 127.0.0.1", "127.0.0.1"),
            ("192.0.2.7", "scim.example.com", "scim.example.com"),
            ("192.0.2.7", "localhost", "192.0.2.7"),
            ("0.0.0.0", "localhost *.example.com a.test", "a.test"),
            ("::", "localhost", "localhost"),
        ] {
            let names: Vec<String> = names.split_whitespace().map(str::to_owned).collect();
            assert_eq!(host(listen.parse().unwrap(), &names), expected);
        }
    }
}
