//! JWTs from a client's issuer. Issuer, audience and expiry are required, and only public-key
//! signatures count, whatever the token's header asks for.

use std::collections::HashMap;
use std::sync::Arc;

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Algorithm, Header, Validation};
use serde_json::Value;
use url::Url;

use super::jwks::KeySource;
use super::{sole, unauthorized};
use crate::config::{Client, Jwt};
use crate::scim::Error;

const ALGORITHMS: [Algorithm; 9] = {
    use Algorithm::*;
    [
        RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA,
    ]
};
const CLOCK_SKEW_SECONDS: u64 = 30;

pub struct Verifier {
    sources: HashMap<Url, Arc<KeySource>>,
}

impl Verifier {
    pub fn new(clients: &[Arc<Client>], previous: Option<&Self>) -> Self {
        let source = |url: &Url| {
            previous
                .and_then(|previous| previous.sources.get(url))
                .cloned()
                .unwrap_or_default()
        };
        let urls = clients
            .iter()
            .filter_map(|client| client.jwt.as_ref())
            .map(|jwt| &jwt.jwks_url);
        Self {
            sources: urls.map(|url| (url.clone(), source(url))).collect(),
        }
    }

    /// `None` when the token is not a JWT that names a known issuer.
    pub async fn find<'c>(
        &self,
        clients: impl Iterator<Item = &'c Arc<Client>>,
        token: &str,
    ) -> Result<Option<&'c Arc<Client>>, Error> {
        // What is not yet verified only chooses the keys to verify it with.
        let Ok(unverified) = jsonwebtoken::dangerous::insecure_decode::<Value>(token) else {
            return Ok(None);
        };
        let issuer = unverified.claims.get("iss").and_then(Value::as_str);
        let (mut fitting, mut refusal) = (Vec::new(), None::<Error>);
        for client in clients {
            let Some(jwt) = client
                .jwt
                .as_ref()
                .filter(|jwt| Some(jwt.issuer.as_str()) == issuer)
            else {
                continue;
            };
            match self.verify(jwt, &unverified.header, token).await {
                Ok(()) => fitting.push(client),
                // "Try again" outranks "no".
                Err(error) => {
                    refusal = refusal
                        .into_iter()
                        .chain([error])
                        .max_by_key(|error| error.status())
                }
            }
        }
        match (sole(fitting.into_iter())?, refusal) {
            (None, Some(error)) => Err(error),
            (client, _) => Ok(client),
        }
    }

    async fn verify(&self, jwt: &Jwt, header: &Header, token: &str) -> Result<(), Error> {
        let refuse = |reason: &str| unauthorized(format!("The JWT is refused: {reason}."));
        let Some(source) = self
            .sources
            .get(&jwt.jwks_url)
            .filter(|_| ALGORITHMS.contains(&header.alg))
        else {
            return Err(refuse("it must be signed with RSA, ECDSA or EdDSA"));
        };
        // RFC 7515 4.1.11: we know no extension, so none may be critical.
        if header.crit.is_some() {
            return Err(refuse("it has critical extensions"));
        }
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["iss", "aud", "exp"]);
        validation.set_issuer(&[&jwt.issuer]);
        validation.set_audience(&[&jwt.audience]);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_SKEW_SECONDS;
        for key in source.keys(jwt, header.kid.as_deref()).await? {
            let claims = match jsonwebtoken::decode::<Value>(token, &key, &validation)
                .map_err(|e| e.into_kind())
            {
                Ok(verified) => verified.claims,
                Err(ErrorKind::ExpiredSignature) => return Err(refuse("it has expired")),
                Err(ErrorKind::ImmatureSignature) => return Err(refuse("it is not valid yet")),
                Err(ErrorKind::InvalidAudience) => {
                    return Err(refuse("its `aud` is not the client's `audience`"));
                }
                Err(ErrorKind::MissingRequiredClaim(name)) => {
                    return Err(refuse(&format!("it has no `{name}`")));
                }
                Err(_) => continue,
            };
            return match jwt
                .claims
                .iter()
                .find(|(name, wanted)| !claims.get(name).is_some_and(|c| holds(c, wanted)))
            {
                Some((name, _)) => Err(refuse(&format!(
                    "its `{name}` is not what the client's `claims` ask for"
                ))),
                None => Ok(()),
            };
        }
        Err(refuse(
            "it is malformed, or no key of its issuer has signed it",
        ))
    }
}

fn holds(claim: &Value, wanted: &str) -> bool {
    match claim {
        Value::String(text) => text == wanted,
        Value::Array(values) => values.iter().any(|value| value.as_str() == Some(wanted)),
        other => wanted.parse::<Value>().is_ok_and(|wanted| wanted == *other),
    }
}
