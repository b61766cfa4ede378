//! An issuer's public keys: fetched when first needed, renewed, and fetched again at a bounded rate
//! when a token names a key that is not among them.

use std::error::Error as _;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use serde_json::Value;
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::config::Jwt;
use crate::scim::Error;

const RENEW_AFTER: Duration = Duration::from_mins(10);
/// How long keys stay in use while their issuer cannot be reached.
const DISCARD_AFTER: Duration = Duration::from_hours(24);
/// The least time between fetches, which bounds what tokens with made-up key ids can cause.
const FETCH_PAUSE: Duration = Duration::from_secs(10);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_SIZE: usize = 1 << 20;

/// The cached keys from one JWKS URL.
#[derive(Default)]
pub struct KeySource {
    keys: ArcSwapOption<Keys>,
    /// When the next fetch may start. The lock is held during a fetch.
    paused_until: Arc<Mutex<Option<Instant>>>,
}

struct Keys {
    fetched: Instant,
    by_id: Vec<(Option<String>, DecodingKey)>,
}

impl KeySource {
    /// The keys with this id, or all of them for a token that names none.
    pub async fn keys(
        self: &Arc<Self>,
        issuer: &Jwt,
        id: Option<&str>,
    ) -> Result<Vec<DecodingKey>, Error> {
        if let Some(keys) = self.find_fresh(id) {
            return Ok(keys);
        }

        let paused_until = self.paused_until.clone().lock_owned().await;
        let may_fetch = paused_until.is_none_or(|end| end <= Instant::now());
        // Another request may have fetched the keys while this one waited for the lock.
        if may_fetch && self.find_fresh(id).is_none() {
            let renewal =
                self.clone()
                    .renew(issuer.jwks_url.clone(), issuer.tls.clone(), paused_until);
            // The fetch has its own task, so that a caller who disconnects can neither cancel it
            // nor skip the pause.
            tokio::spawn(renewal).await.ok();
        }

        let detail =
            "The keys of the token's issuer cannot be fetched. The gateway's log says why.";
        self.find(id, DISCARD_AFTER)
            .ok_or_else(|| Error::unavailable(detail, FETCH_PAUSE.as_secs()))
    }

    /// Fetches the keys, and pauses further fetches unless this is the first that succeeds.
    async fn renew(
        self: Arc<Self>,
        url: url::Url,
        tls: Arc<rustls::ClientConfig>,
        mut paused_until: OwnedMutexGuard<Option<Instant>>,
    ) {
        let is_first_success = match fetch(&url, &tls).await {
            Ok(keys) => self.keys.swap(Some(Arc::new(keys))).is_none(),
            Err(reason) => {
                tracing::warn!(%url, reason, "cannot fetch the keys of a JWT issuer");
                false
            }
        };
        *paused_until = if is_first_success {
            None
        } else {
            Some(Instant::now() + FETCH_PAUSE)
        };
    }

    /// The matching keys, if there are any and they are not due for renewal.
    fn find_fresh(&self, id: Option<&str>) -> Option<Vec<DecodingKey>> {
        self.find(id, RENEW_AFTER).filter(|keys| !keys.is_empty())
    }

    /// The matching keys, or `None` if no fetch has succeeded within `max_age`.
    fn find(&self, id: Option<&str>, max_age: Duration) -> Option<Vec<DecodingKey>> {
        let keys = self.keys.load_full()?;
        if keys.fetched.elapsed() >= max_age {
            return None;
        }

        let matching = keys
            .by_id
            .iter()
            .filter(|(key_id, _)| id.is_none() || key_id.as_deref() == id);
        Some(matching.map(|(_, key)| key.clone()).collect())
    }
}

async fn fetch(url: &url::Url, tls: &rustls::ClientConfig) -> Result<Keys, String> {
    let body = download(url, tls).await?;
    let document: Value =
        serde_json::from_slice(&body).map_err(|error| format!("it is not JSON: {error}"))?;
    let listed = document
        .get("keys")
        .and_then(Value::as_array)
        .ok_or("it has no list named `keys`")?;

    Ok(Keys {
        fetched: Instant::now(),
        by_id: listed.iter().filter_map(signing_key).collect(),
    })
}

async fn download(url: &url::Url, tls: &rustls::ClientConfig) -> Result<Vec<u8>, String> {
    let mut builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls.clone())
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(concat!("scim2ldap/", env!("CARGO_PKG_VERSION")))
        .timeout(FETCH_TIMEOUT);
    if url.scheme() == "http" {
        // Plain HTTP is allowed on loopback only, and a proxy would take it elsewhere.
        builder = builder.no_proxy();
    }
    let client = builder.build().map_err(root_cause)?;

    let mut response = client.get(url.clone()).send().await.map_err(root_cause)?;
    if !response.status().is_success() {
        return Err(format!("it answered {}", response.status()));
    }

    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(root_cause)? {
        body.extend(chunk);
        if body.len() > MAX_DOCUMENT_SIZE {
            return Err("the document is larger than 1 MiB".to_owned());
        }
    }
    Ok(body)
}

/// The id and the key of a JWK that can verify signatures. RFC 7517 5: any other JWK is skipped.
fn signing_key(listed: &Value) -> Option<(Option<String>, DecodingKey)> {
    let jwk: Jwk = serde_json::from_value(listed.clone()).ok()?;
    let is_for_signatures = matches!(
        jwk.common.public_key_use,
        None | Some(PublicKeyUse::Signature)
    );
    // Anyone could sign with a symmetric key that has been published.
    let is_symmetric = matches!(jwk.algorithm, AlgorithmParameters::OctetKey(_));
    if !is_for_signatures || is_symmetric {
        return None;
    }

    let key = DecodingKey::from_jwk(&jwk).ok()?;
    Some((jwk.common.key_id, key))
}

/// reqwest keeps the useful part, such as an unknown authority, in the last cause.
fn root_cause(error: reqwest::Error) -> String {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    causes
        .last()
        .map_or_else(|| error.to_string(), ToString::to_string)
}
