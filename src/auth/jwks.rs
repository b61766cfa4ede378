//! An issuer's public keys: fetched when first needed, renewed, and fetched again at a bounded rate
//! when a token names a key that is not among them.

use std::error::Error as _;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use serde_json::Value;
use tokio::sync::Mutex;

use crate::config::Jwt;
use crate::scim::Error;

const RENEW_AFTER: Duration = Duration::from_mins(10);
/// How long keys outlive an issuer that cannot be reached.
const DISCARD_AFTER: Duration = Duration::from_hours(24);
const PAUSE: Duration = Duration::from_secs(10);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const LARGEST_DOCUMENT: usize = 1 << 20;

#[derive(Default)]
pub struct KeySource {
    keys: ArcSwapOption<Keys>,
    /// Held during a fetch.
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
        let find = |max_age| self.find(id, max_age).filter(|keys| !keys.is_empty());
        if let Some(keys) = find(RENEW_AFTER) {
            return Ok(keys);
        }
        let mut paused_until = self.paused_until.clone().lock_owned().await;
        if find(RENEW_AFTER).is_none() && paused_until.is_none_or(|end| end <= Instant::now()) {
            let (source, url, tls) = (self.clone(), issuer.jwks_url.clone(), issuer.tls.clone());
            // In a task of its own, so that callers who hang up can neither repeat nor spoil it.
            let renewal = tokio::spawn(async move {
                let is_first_success = match fetch(&url, &tls).await {
                    Ok(keys) => source.keys.swap(Some(Arc::new(keys))).is_none(),
                    Err(reason) => {
                        tracing::warn!(%url, reason, "cannot fetch the keys of a JWT issuer");
                        false
                    }
                };
                *paused_until = (!is_first_success).then(|| Instant::now() + PAUSE);
            });
            renewal.await.ok();
        }
        let detail =
            "The keys of the token's issuer cannot be fetched. The gateway's log says why.";
        self.find(id, DISCARD_AFTER)
            .ok_or_else(|| Error::unavailable(detail, PAUSE.as_secs()))
    }

    fn find(&self, id: Option<&str>, max_age: Duration) -> Option<Vec<DecodingKey>> {
        let keys = self
            .keys
            .load_full()
            .filter(|keys| keys.fetched.elapsed() < max_age)?;
        let named = keys
            .by_id
            .iter()
            .filter(|(key_id, _)| id.is_none() || key_id.as_deref() == id);
        Some(named.map(|(_, key)| key.clone()).collect())
    }
}

async fn fetch(url: &url::Url, tls: &rustls::ClientConfig) -> Result<Keys, String> {
    let mut builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls.clone())
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(concat!("scim2ldap/", env!("CARGO_PKG_VERSION")))
        .timeout(FETCH_TIMEOUT);
    if url.scheme() == "http" {
        // Plain HTTP is allowed on loopback only, and a proxy would take it elsewhere.
        builder = builder.no_proxy();
    }
    let mut response = builder
        .build()
        .map_err(explain)?
        .get(url.clone())
        .send()
        .await
        .map_err(explain)?;
    if !response.status().is_success() {
        return Err(format!("it answered {}", response.status()));
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(explain)? {
        body.extend(chunk);
        if body.len() > LARGEST_DOCUMENT {
            return Err("the document is larger than 1 MiB".to_owned());
        }
    }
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

/// RFC 7517 5: a key that we cannot use is skipped. A published symmetric key is no secret.
fn signing_key(listed: &Value) -> Option<(Option<String>, DecodingKey)> {
    let jwk: Jwk = serde_json::from_value(listed.clone()).ok()?;
    let signs = matches!(
        jwk.common.public_key_use,
        None | Some(PublicKeyUse::Signature)
    );
    let key = DecodingKey::from_jwk(&jwk).ok()?;
    (signs && !matches!(jwk.algorithm, AlgorithmParameters::OctetKey(_)))
        .then_some((jwk.common.key_id, key))
}

/// reqwest keeps the useful part, such as an unknown authority, in the last cause.
fn explain(error: reqwest::Error) -> String {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    causes
        .last()
        .map_or_else(|| error.to_string(), ToString::to_string)
}
