//! The mistakes in a client's section that show only when it is compared with other sections.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::{Admin, Client, Directory, Server, TokenHash};
use crate::diagnostics::{Report, suggest};

/// Notes each client that has no credential, or a certificate that the server never asks for.
pub fn sign_in(clients: &[Arc<Client>], server: &Server, report: &Report) {
    let checks_certificates = server
        .tls
        .as_ref()
        .is_some_and(|tls| tls.client_verifier.is_some());

    for client in clients {
        if !client.needs_credential && client.certificate.is_none() {
            let name = client.name();
            let message = format!(
                "[clients.{name}] has no way to sign in. \
                 Run `scim2ldap token create {name}`, or add `jwt` or `certificate`."
            );
            note(report, client, "token_sha256", &message);
        }
        if client.certificate.is_some() && !checks_certificates {
            let message = "A client's `certificate` needs its authority in server.tls.client_ca.";
            note(report, client, "certificate", message);
        }
    }
}

/// Notes each token that a client shares with another client or with the admin listener.
pub fn shared_tokens(clients: &[Arc<Client>], admin: &Admin, report: &Report) {
    let admin_hashes: Vec<_> = admin
        .tokens
        .iter()
        .copied()
        .map(TokenHash::Sha256)
        .collect();
    let mut owners = HashMap::new();
    for hash in &admin_hashes {
        owners.insert(hash, "[admin]".to_owned());
    }

    for client in clients {
        let title = format!("[clients.{}]", client.name());
        for token in &client.tokens {
            if let Some(other) = owners.insert(&token.hash, title.clone())
                && other != title
            {
                let message = format!("{title} has the same token as {other}. Give each its own.");
                note(report, client, "token_sha256", &message);
            }
        }
    }
}

/// Notes each scope whose resource type is missing from the mapping of the client's directory.
pub fn scopes(clients: &[Arc<Client>], directories: &BTreeMap<String, Directory>, report: &Report) {
    for client in clients {
        let Some(directory) = directories.get(&client.directory) else {
            continue;
        };
        let known: Vec<&str> = directory
            .mapping
            .resource_types()
            .map(|resource_type| resource_type.name.as_str())
            .collect();

        for scope in client.caller.scopes.iter().flatten() {
            let name = &scope.resource_type;
            if !known.iter().any(|known| known.eq_ignore_ascii_case(name)) {
                let fix = suggest(name, known.iter().copied());
                let message = format!("The mapping has no resource type {name:?}. {fix}");
                note(report, client, "scopes", &message);
            }
        }
    }
}

fn note(report: &Report, client: &Client, key: &str, message: &str) {
    let keys = ["clients", client.name(), key].map(str::to_owned);
    report.note(&keys, message);
}
