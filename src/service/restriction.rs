//! The part of a changed configuration that is safe to apply while its files may be half written.
//!
//! Everything starts from the settings in force, and only what is named here is taken from the new
//! ones. A setting that is added later therefore waits, unless it is added here too.

use std::sync::Arc;

use ipnet::IpNet;

use crate::config::{Brake, CertificateMatch, Client, Config, Tls, Token};
use crate::gateway::{Mode, Scope};

/// Settings that allow only what both the current and the new ones allow a client.
pub struct Restricted {
    pub config: Config,
    /// The clients that the new settings lack, as they were last in force.
    pub removed_clients: Vec<Arc<Client>>,
}

/// Applies the restrictions and the listeners' certificates of `new` to `current`. A client in
/// `removed_earlier` comes back if `new` has it.
pub fn restrict(current: &Config, removed_earlier: &[Arc<Client>], new: &Config) -> Restricted {
    let mut config = current.clone();
    config
        .admin
        .tokens
        .retain(|hash| new.admin.tokens.contains(hash));
    renew(&mut config.server.tls, new.server.tls.as_ref());
    renew(&mut config.admin.tls, new.admin.tls.as_ref());

    for (name, directory) in &mut config.directories {
        directory.is_enabled &= new.directories.get(name).is_none_or(|new| new.is_enabled);
    }

    config.clients.clear();
    let mut removed_clients = Vec::new();
    for client in current.clients.iter().chain(removed_earlier) {
        match new.clients.iter().find(|new| new.name() == client.name()) {
            Some(new) => config.clients.push(Arc::new(restrict_client(client, new))),
            None => removed_clients.push(client.clone()),
        }
    }

    Restricted {
        config,
        removed_clients,
    }
}

/// Half of a certificate or key does not load, and half of `client_ca` only trusts fewer.
fn renew(current: &mut Option<Tls>, new: Option<&Tls>) {
    if let (Some(current), Some(new)) = (current, new) {
        *current = new.clone();
    }
}

fn restrict_client(current: &Client, new: &Client) -> Client {
    let mut client = current.clone();
    client.is_enabled &= new.is_enabled;
    client.needs_credential |= new.needs_credential;
    client.is_oauth_only |= new.is_oauth_only;
    client.expires = lower_limit(current.expires, new.expires);
    client.rate_limit = lower_limit(current.rate_limit, new.rate_limit);
    client.brake = both(&current.brake, &new.brake, tighter_brake);
    client.tokens = common_tokens(&current.tokens, &new.tokens);
    client.certificate = both(&current.certificate, &new.certificate, common_certificates);
    client.allow_from = both(&current.allow_from, &new.allow_from, |current, new| {
        intersection(current, new, |range: &IpNet, other| range.contains(other))
    });
    if new.jwt.is_none() {
        client.jwt = None;
    }

    let caller = Arc::make_mut(&mut client.caller);
    caller.is_strict |= new.caller.is_strict;
    if new.caller.mode == Mode::Preview {
        caller.mode = Mode::Preview;
    }
    caller.scopes = both(
        &current.caller.scopes,
        &new.caller.scopes,
        |current, new| intersection(current, new, scope_covers),
    );
    client
}

/// Combines two restrictions, where `None` restricts nothing.
fn both<T: Clone>(
    current: &Option<T>,
    new: &Option<T>,
    combine: impl Fn(&T, &T) -> T,
) -> Option<T> {
    match (current, new) {
        (Some(current), Some(new)) => Some(combine(current, new)),
        (Some(only), None) | (None, Some(only)) => Some(only.clone()),
        (None, None) => None,
    }
}

fn lower_limit<T: Copy + Ord>(current: Option<T>, new: Option<T>) -> Option<T> {
    both(&current, &new, |current, new| *current.min(new))
}

/// Any other brake than the current one releases an engaged client, so only a tighter one is taken.
fn tighter_brake(current: &Brake, new: &Brake) -> Brake {
    if new.is_at_least_as_tight_as(current) {
        *new
    } else {
        *current
    }
}

fn common_tokens(current: &[Token], new: &[Token]) -> Vec<Token> {
    let mut common = Vec::new();
    for token in current {
        if let Some(kept) = new.iter().find(|kept| kept.hash == token.hash) {
            common.push(Token {
                hash: token.hash.clone(),
                expires: lower_limit(token.expires, kept.expires),
            });
        }
    }
    common
}

fn common_certificates(current: &CertificateMatch, new: &CertificateMatch) -> CertificateMatch {
    CertificateMatch {
        names: intersection(&current.names, &new.names, PartialEq::eq),
        fingerprints: intersection(&current.fingerprints, &new.fingerprints, PartialEq::eq),
    }
}

fn scope_covers(scope: &Scope, other: &Scope) -> bool {
    scope.access >= other.access
        && scope
            .resource_type
            .eq_ignore_ascii_case(&other.resource_type)
}

/// The grants of either list that a grant of each list covers.
fn intersection<T: Clone + PartialEq>(
    current: &[T],
    new: &[T],
    covers: impl Fn(&T, &T) -> bool,
) -> Vec<T> {
    let is_covered = |grants: &[T], grant: &T| grants.iter().any(|wider| covers(wider, grant));

    let mut common = Vec::new();
    for grant in current.iter().chain(new) {
        if is_covered(current, grant) && is_covered(new, grant) && !common.contains(grant) {
            common.push(grant.clone());
        }
    }
    common
}
