//! JWTs from a client's issuer. Issuer, audience and expiry are required, and only public-key
//! signatures count, whatever the token's header asks for.

use std::collections::HashMap;
use std::sync::Arc;

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, Header, Validation};
use serde_json::Value;
use url::Url;

use super::error::{ambiguous_credential, unauthorized};
use super::jwks::KeySource;
use crate::config::{Client, Jwt};
use crate::scim::Error;

const ALGORITHMS: [Algorithm; 9] = {
    use Algorithm::*;
    [
        RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA,
    ]
};
const CLOCK_SKEW_SECONDS: u64 = 30;

/// Verifies JWTs. Clients with the same `jwks_url` share one cache of keys.
pub struct Verifier {
    sources: HashMap<Url, Arc<KeySource>>,
}

impl Verifier {
    /// Keeps the keys that `previous` has fetched from URLs that are still in use.
    pub fn new(clients: &[Arc<Client>], previous: Option<&Self>) -> Self {
        let mut sources = HashMap::new();
        for jwt in clients.iter().filter_map(|client| client.jwt.as_ref()) {
            let existing = previous.and_then(|previous| previous.sources.get(&jwt.jwks_url));
            sources.insert(jwt.jwks_url.clone(), existing.cloned().unwrap_or_default());
        }
        Self { sources }
    }

    /// The client that the token authenticates, or `None` if it is not a JWT from a known issuer.
    pub async fn find<'c>(
        &self,
        clients: impl Iterator<Item = &'c Arc<Client>>,
        token: &str,
    ) -> Result<Option<&'c Arc<Client>>, Error> {
        // The unverified header and issuer are used only to choose the keys to verify with.
        let Ok(unverified) = jsonwebtoken::dangerous::insecure_decode::<Value>(token) else {
            return Ok(None);
        };
        let issuer = unverified.claims.get("iss").and_then(Value::as_str);

        let mut matching = Vec::new();
        let mut errors = Vec::new();
        for client in clients {
            if let Some(jwt) = &client.jwt
                && issuer == Some(jwt.issuer.as_str())
            {
                match self.verify(jwt, &unverified.header, token).await {
                    Ok(()) => matching.push(client),
                    Err(error) => errors.push(error),
                }
            }
        }

        match matching.as_slice() {
            [client] => Ok(Some(client)),
            // A 503 for missing keys wins over a 401, since a retry may succeed.
            [] => match errors.into_iter().max_by_key(|error| error.status()) {
                Some(error) => Err(error),
                None => Ok(None),
            },
            _ => Err(ambiguous_credential()),
        }
    }

    async fn verify(&self, jwt: &Jwt, header: &Header, token: &str) -> Result<(), Error> {
        let source = match self.sources.get(&jwt.jwks_url) {
            Some(source) if ALGORITHMS.contains(&header.alg) => source,
            _ => return Err(refusal("it must be signed with RSA, ECDSA or EdDSA")),
        };
        // RFC 7515 4.1.11: we know no extension, so none may be critical.
        if header.crit.is_some() {
            return Err(refusal("it has critical extensions"));
        }

        let validation = validation(jwt, header.alg);
        for key in source.keys(jwt, header.kid.as_deref()).await? {
            let error = match jsonwebtoken::decode::<Value>(token, &key, &validation) {
                Ok(verified) => return check_claims(jwt, &verified.claims),
                Err(error) => error.into_kind(),
            };
            return Err(match error {
                ErrorKind::ExpiredSignature => refusal("it has expired"),
                ErrorKind::ImmatureSignature => refusal("it is not valid yet"),
                ErrorKind::InvalidAudience => refusal("its `aud` is not the client's `audience`"),
                ErrorKind::MissingRequiredClaim(name) => refusal(&format!("it has no `{name}`")),
                // Another of the issuer's keys may have signed the token.
                _ => continue,
            });
        }
        Err(refusal(
            "it is malformed, or no key of its issuer has signed it",
        ))
    }
}

fn validation(jwt: &Jwt, algorithm: Algorithm) -> Validation {
    let mut validation = Validation::new(algorithm);
    validation.set_required_spec_claims(&["iss", "aud", "exp"]);
    validation.set_issuer(&[&jwt.issuer]);
    validation.set_audience(&[&jwt.audience]);
    validation.validate_nbf = true;
    validation.leeway = CLOCK_SKEW_SECONDS;
    validation
}

/// Checks the further claims that the client's `claims` setting asks for.
fn check_claims(jwt: &Jwt, claims: &Value) -> Result<(), Error> {
    for (name, wanted) in &jwt.claims {
        if !claims
            .get(name)
            .is_some_and(|claim| has_value(claim, wanted))
        {
            return Err(refusal(&format!(
                "its `{name}` is not what the client's `claims` ask for"
            )));
        }
    }
    Ok(())
}

fn has_value(claim: &Value, wanted: &str) -> bool {
    match claim {
        Value::String(text) => text == wanted,
        Value::Array(values) => values.iter().any(|value| value.as_str() == Some(wanted)),
        other => wanted.parse::<Value>().is_ok_and(|wanted| wanted == *other),
    }
}

fn refusal(reason: &str) -> Error {
    unauthorized(format!("The JWT is refused: {reason}."))
}
