//! Who the caller is: by token, by an OAuth access token of ours, by JWT or by TLS certificate.
//!
//! Every way ends in the same checks of the client: enabled, not expired, from an allowed address,
//! with its certificate. Only a caller who has shown a real credential learns why it was refused.

mod access_token;
mod bcrypt;
mod certificate;
mod credential;
mod jwks;
mod jwt;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use aws_lc_rs::hmac;
use jiff::Timestamp;
use subtle::ConstantTimeEq;

pub use certificate::PeerCertificate;
pub use credential::Credential;

use crate::config::{Client, Token, TokenHash, sha256};
use crate::scim::{Error, ErrorKind};

pub struct Authenticator {
    clients: Vec<Arc<Client>>,
    /// Sign access tokens, by directory.
    keys: HashMap<String, hmac::Key>,
    bcrypt: Arc<bcrypt::Checker>,
    jwt: jwt::Verifier,
}

/// What a request shows of its sender.
pub struct AuthRequest<'e> {
    pub credential: Option<Credential<'e>>,
    pub certificate: Option<&'e PeerCertificate>,
    pub address: IpAddr,
    pub now: Timestamp,
}

impl Authenticator {
    /// Keeps what `previous` has learned: matched bcrypt hashes and the issuers' keys.
    pub fn new(
        clients: &[Arc<Client>],
        keys: HashMap<String, hmac::Key>,
        previous: Option<&Self>,
    ) -> Self {
        Self {
            clients: clients.to_vec(),
            keys,
            bcrypt: previous
                .map(|previous| previous.bcrypt.clone())
                .unwrap_or_default(),
            jwt: jwt::Verifier::new(clients, previous.map(|previous| &previous.jwt)),
        }
    }

    pub async fn authenticate(
        &self,
        auth_request: &AuthRequest<'_>,
    ) -> Result<&Arc<Client>, Error> {
        let client = match &auth_request.credential {
            Some(credential) => self.by_credential(credential, auth_request.now).await?,
            None => self.by_certificate(auth_request.certificate)?,
        };
        admit(client, auth_request).map(|()| client)
    }

    /// Trades a client's name and token for an access token that ends at `end`, or with either of them.
    pub async fn grant(
        &self,
        auth_request: &AuthRequest<'_>,
        end: Timestamp,
    ) -> Result<Grant<'_>, Error> {
        let credential = auth_request.credential.as_ref().ok_or_else(unknown)?;
        let (client, token) = match self.by_sha256(credential) {
            Some(found) => found,
            None => self
                .bcrypt
                .find(self.candidates(credential), &credential.secret)
                .await?
                .ok_or_else(unknown)?,
        };
        check_expiry(token, auth_request.now)?;
        admit(client, auth_request)?;
        let expires = [client.expires, token.expires]
            .into_iter()
            .flatten()
            .fold(end, Timestamp::min);
        let key = self.keys.get(&client.directory).ok_or_else(unknown)?;
        Ok(Grant {
            client,
            access_token: access_token::issue(key, client, token, expires),
            expires,
        })
    }

    async fn by_credential(
        &self,
        credential: &Credential<'_>,
        now: Timestamp,
    ) -> Result<&Arc<Client>, Error> {
        let secret = &credential.secret;
        let (client, token) = if let Some(found) = self.by_sha256(credential) {
            found
        } else if let Some(claim) = access_token::Claim::read(secret) {
            let client = self
                .candidates(credential)
                .find(|client| client.name() == claim.client)
                .ok_or_else(unknown)?;
            let token = claim.verify(
                self.keys.get(&client.directory).ok_or_else(unknown)?,
                client,
                now,
            )?;
            return check_expiry(token, now).map(|()| client);
        } else if let Some(client) = self.jwt.find(self.candidates(credential), secret).await? {
            return Ok(client);
        } else {
            self.bcrypt
                .find(self.candidates(credential), secret)
                .await?
                .ok_or_else(unknown)?
        };
        if client.is_oauth_only {
            return Err(unauthorized(
                "This client has `oauth_only`. Trade its token for an access token at /oauth/token.",
            ));
        }
        check_expiry(token, now).map(|()| client)
    }

    fn by_sha256(&self, credential: &Credential<'_>) -> Option<(&Arc<Client>, &Token)> {
        let shown = sha256(credential.secret.as_bytes());
        let is_shown = |token: &Token| matches!(&token.hash, TokenHash::Sha256(hash) if hash.ct_eq(&shown).into());
        self.candidates(credential)
            .find_map(|client| Some((client, client.tokens.iter().find(|t| is_shown(t))?)))
    }

    fn by_certificate(&self, certificate: Option<&PeerCertificate>) -> Result<&Arc<Client>, Error> {
        let owners = self.clients.iter().filter(|client| {
            let wanted = client
                .certificate
                .as_ref()
                .filter(|_| !client.needs_credential);
            wanted
                .zip(certificate)
                .is_some_and(|(wanted, shown)| shown.matches(wanted))
        });
        sole(owners)?.ok_or_else(|| {
            unauthorized("The request has no token. Send `Authorization: Bearer TOKEN`.")
        })
    }

    /// The client that the credential names, or all of them.
    fn candidates(&self, credential: &Credential<'_>) -> impl Iterator<Item = &Arc<Client>> {
        self.clients.iter().filter(|client| {
            credential
                .client
                .as_ref()
                .is_none_or(|name| name == client.name())
        })
    }
}

pub struct Grant<'a> {
    pub client: &'a Arc<Client>,
    pub access_token: String,
    pub expires: Timestamp,
}

fn admit(client: &Client, auth_request: &AuthRequest<'_>) -> Result<(), Error> {
    let (name, address) = (client.name(), auth_request.address);
    if !client.is_enabled {
        return Err(unauthorized(format!(
            "The client {name} is disabled. Run `scim2ldap token enable {name}`."
        )));
    }
    if client.has_expired(auth_request.now) {
        return Err(unauthorized(format!(
            "The client {name} has expired. Change its `expires`."
        )));
    }
    if let Some(wanted) = &client.certificate
        && !auth_request
            .certificate
            .is_some_and(|shown| shown.matches(wanted))
    {
        return Err(unauthorized(format!(
            "The client {name} must also show its TLS certificate."
        )));
    }
    if client
        .allow_from
        .as_ref()
        .is_some_and(|ranges| !ranges.iter().any(|range| range.contains(&address)))
    {
        return Err(ErrorKind::Forbidden.error(format!(
            "The client {name} may not connect from {address}. See its `allow_from`."
        )));
    }
    Ok(())
}

fn check_expiry(token: &Token, now: Timestamp) -> Result<(), Error> {
    match token.expires {
        Some(end) if end <= now => Err(unauthorized(format!(
            "This token expired at {end}. Use its successor."
        ))),
        _ => Ok(()),
    }
}

/// Guessing between two clients could put a caller into the wrong directory.
fn sole<'c>(
    mut clients: impl Iterator<Item = &'c Arc<Client>>,
) -> Result<Option<&'c Arc<Client>>, Error> {
    match (clients.next(), clients.next()) {
        (client, None) => Ok(client),
        _ => Err(unauthorized(
            "The credential fits several clients. Make their `jwt` or `certificate` differ.",
        )),
    }
}

fn unknown() -> Error {
    unauthorized(
        "The token is not valid. Check that it was copied whole, or make one with `scim2ldap token`.",
    )
}

fn unauthorized(detail: impl Into<String>) -> Error {
    ErrorKind::Unauthenticated.error(detail)
}
