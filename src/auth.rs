//! Who the caller is: by token, by an OAuth access token of ours, by JWT or by TLS certificate.
//!
//! Every method ends in the same checks of the client: enabled, not expired, from an allowed address,
//! with its certificate. Only a caller who has shown a real credential learns why it was refused.

mod access_token;
mod bcrypt;
mod certificate;
mod credential;
mod error;
mod jwks;
mod jwt;
mod proof;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use aws_lc_rs::hmac;
use jiff::Timestamp;
use subtle::ConstantTimeEq;

pub use certificate::PeerCertificate;
pub use credential::Credential;
pub use proof::Proof;

use self::access_token::AccessToken;
use self::error::{ambiguous_credential, invalid_token, unauthorized};
use crate::config::{Client, Token, TokenHash, sha256};
use crate::scim::{Error, ErrorKind};

/// Identifies the client behind a request, among the clients of one configuration.
pub struct Authenticator {
    clients: Vec<Arc<Client>>,
    /// The keys that sign access tokens, by the name of the directory.
    signing_keys: HashMap<String, hmac::Key>,
    bcrypt: Arc<bcrypt::Checker>,
    jwt: jwt::Verifier,
}

/// Everything in a request that identifies its sender.
pub struct AuthRequest<'e> {
    pub credential: Option<Credential<'e>>,
    pub certificate: Option<&'e PeerCertificate>,
    pub address: IpAddr,
    pub now: Timestamp,
}

/// An access token that the OAuth endpoint has issued.
pub struct Grant<'a> {
    pub client: &'a Arc<Client>,
    /// The token that was traded for it.
    pub proof: Proof<'a>,
    pub access_token: String,
    pub expires: Timestamp,
}

impl Authenticator {
    /// Keeps what `previous` has learned: matched bcrypt hashes and the issuers' keys.
    pub fn new(
        clients: &[Arc<Client>],
        signing_keys: HashMap<String, hmac::Key>,
        previous: Option<&Self>,
    ) -> Self {
        Self {
            clients: clients.to_vec(),
            signing_keys,
            bcrypt: previous
                .map(|previous| previous.bcrypt.clone())
                .unwrap_or_default(),
            jwt: jwt::Verifier::new(clients, previous.map(|previous| &previous.jwt)),
        }
    }

    /// Finds the client that sent a request and what it showed, and checks that it may connect.
    pub async fn authenticate(
        &self,
        request: &AuthRequest<'_>,
    ) -> Result<(&Arc<Client>, Proof<'_>), Error> {
        let (client, proof) = match &request.credential {
            Some(credential) => self.by_credential(credential, request.now).await?,
            None => (
                self.by_certificate(request.certificate)?,
                Proof::Certificate,
            ),
        };
        check_client(client, request)?;
        Ok((client, proof))
    }

    /// Exchanges a client's token for an access token. The access token expires at `latest_expiry`,
    /// or sooner if the client or its token does.
    pub async fn grant(
        &self,
        request: &AuthRequest<'_>,
        latest_expiry: Timestamp,
    ) -> Result<Grant<'_>, Error> {
        let credential = request.credential.as_ref().ok_or_else(invalid_token)?;
        let (client, token) = match self.by_sha256(credential) {
            Some(found) => found,
            None => self.by_bcrypt(credential).await?,
        };
        check_expiry(token, request.now)?;
        check_client(client, request)?;

        let expires = [client.expires, token.expires]
            .into_iter()
            .flatten()
            .fold(latest_expiry, Timestamp::min);
        let key = self.signing_key(client)?;
        Ok(Grant {
            client,
            proof: Proof::Token(token),
            access_token: access_token::issue(key, client, token, expires),
            expires,
        })
    }

    /// Tries each kind of credential, with the slow bcrypt check last.
    async fn by_credential(
        &self,
        credential: &Credential<'_>,
        now: Timestamp,
    ) -> Result<(&Arc<Client>, Proof<'_>), Error> {
        if let Some((client, token)) = self.by_sha256(credential) {
            check_direct_use(client, token, now)?;
            return Ok((client, Proof::Token(token)));
        }
        if let Some(access_token) = AccessToken::parse(&credential.secret) {
            return self.by_access_token(credential, &access_token, now);
        }
        let candidates = self.candidates(credential);
        if let Some(client) = self.jwt.find(candidates, &credential.secret).await? {
            return Ok((client, Proof::Jwt));
        }

        let (client, token) = self.by_bcrypt(credential).await?;
        check_direct_use(client, token, now)?;
        Ok((client, Proof::Token(token)))
    }

    fn by_sha256(&self, credential: &Credential<'_>) -> Option<(&Arc<Client>, &Token)> {
        let digest = sha256(credential.secret.as_bytes());
        for client in self.candidates(credential) {
            for token in &client.tokens {
                if let TokenHash::Sha256(hash) = &token.hash
                    && bool::from(hash.ct_eq(&digest))
                {
                    return Some((client, token));
                }
            }
        }
        None
    }

    async fn by_bcrypt(
        &self,
        credential: &Credential<'_>,
    ) -> Result<(&Arc<Client>, &Token), Error> {
        let candidates = self.candidates(credential);
        let found = self.bcrypt.find(candidates, &credential.secret).await?;
        found.ok_or_else(invalid_token)
    }

    fn by_access_token(
        &self,
        credential: &Credential<'_>,
        access_token: &AccessToken<'_>,
        now: Timestamp,
    ) -> Result<(&Arc<Client>, Proof<'_>), Error> {
        let client = self
            .candidates(credential)
            .find(|client| client.name() == access_token.client)
            .ok_or_else(invalid_token)?;
        let token = access_token.verify(self.signing_key(client)?, client, now)?;
        check_expiry(token, now)?;
        Ok((client, Proof::Token(token)))
    }

    fn by_certificate(&self, certificate: Option<&PeerCertificate>) -> Result<&Arc<Client>, Error> {
        let mut owners = self
            .clients
            .iter()
            .filter(|client| !client.needs_credential && is_certificate_of(client, certificate));

        let owner = owners.next().ok_or_else(|| {
            unauthorized("The request has no token. Send `Authorization: Bearer TOKEN`.")
        })?;
        if owners.next().is_some() {
            return Err(ambiguous_credential());
        }
        Ok(owner)
    }

    /// The client that the credential names, or all clients if it names none.
    fn candidates(&self, credential: &Credential<'_>) -> impl Iterator<Item = &Arc<Client>> {
        self.clients.iter().filter(|client| {
            credential
                .client
                .as_ref()
                .is_none_or(|name| name == client.name())
        })
    }

    fn signing_key(&self, client: &Client) -> Result<&hmac::Key, Error> {
        self.signing_keys
            .get(&client.directory)
            .ok_or_else(invalid_token)
    }
}

/// The checks that apply to a client however it was identified.
fn check_client(client: &Client, request: &AuthRequest<'_>) -> Result<(), Error> {
    let name = client.name();
    if !client.is_enabled {
        return Err(unauthorized(format!(
            "The client {name} is disabled. Run `scim2ldap token enable {name}`."
        )));
    }
    if client.has_expired(request.now) {
        return Err(unauthorized(format!(
            "The client {name} has expired. Change its `expires`."
        )));
    }
    if client.certificate.is_some() && !is_certificate_of(client, request.certificate) {
        return Err(unauthorized(format!(
            "The client {name} must also show its TLS certificate."
        )));
    }

    let address = request.address;
    if let Some(ranges) = &client.allow_from
        && !ranges.iter().any(|range| range.contains(&address))
    {
        return Err(ErrorKind::Forbidden.error(format!(
            "The client {name} may not connect from {address}. See its `allow_from`."
        )));
    }
    Ok(())
}

/// Checks a configured token that a request sends itself, instead of exchanging it first.
fn check_direct_use(client: &Client, token: &Token, now: Timestamp) -> Result<(), Error> {
    if client.is_oauth_only {
        return Err(unauthorized(
            "This client has `oauth_only`. Trade its token for an access token at /oauth/token.",
        ));
    }
    check_expiry(token, now)
}

fn check_expiry(token: &Token, now: Timestamp) -> Result<(), Error> {
    match token.expires {
        Some(end) if end <= now => Err(unauthorized(format!(
            "This token expired at {end}. Use its successor."
        ))),
        _ => Ok(()),
    }
}

fn is_certificate_of(client: &Client, certificate: Option<&PeerCertificate>) -> bool {
    match (&client.certificate, certificate) {
        (Some(wanted), Some(certificate)) => certificate.matches(wanted),
        _ => false,
    }
}
