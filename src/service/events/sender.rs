//! Makes one attempt to deliver an event, signed by the Standard Webhooks convention.

use std::error::Error as _;
use std::sync::Arc;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use tokio::sync::OnceCell;
use url::Url;

use super::command;
use super::event::Event;
use crate::config::{Hook, HookTarget};

const MAX_REQUESTS: usize = 4;

/// A hook's settings, and its connections.
pub struct Sender {
    pub hook: Arc<Hook>,
    client: OnceCell<reqwest::Client>,
}

impl Sender {
    pub fn new(hook: Arc<Hook>) -> Self {
        Self {
            hook,
            client: OnceCell::new(),
        }
    }

    /// How many attempts may be under way at once. Few scripts are safe to run beside themselves.
    pub fn max_attempts(&self) -> usize {
        match self.hook.target {
            HookTarget::Url(..) => MAX_REQUESTS,
            HookTarget::Command(_) => 1,
        }
    }

    /// An error says why the event does not count as delivered.
    pub async fn send(&self, event: &Event) -> Result<(), String> {
        let timestamp = Timestamp::now().as_second();
        let mut headers = vec![
            ("webhook-id", event.id.clone()),
            ("webhook-timestamp", timestamp.to_string()),
        ];
        if let Some(key) = &self.hook.key {
            let signature = sign(key, &event.id, timestamp, &event.body);
            headers.push(("webhook-signature", signature));
        }

        match &self.hook.target {
            HookTarget::Url(url, tls) => self.post(url, tls, headers, &event.body).await,
            HookTarget::Command(program) => {
                command::run(program, &headers, &event.body, self.hook.timeout).await
            }
        }
    }

    async fn post(
        &self,
        url: &Url,
        tls: &rustls::ClientConfig,
        headers: Vec<(&'static str, String)>,
        body: &str,
    ) -> Result<(), String> {
        let build = || async { self.build_client(url, tls) };
        let client = self.client.get_or_try_init(build).await.map_err(reason)?;

        let mut request = client
            .post(url.clone())
            .header("content-type", "application/json")
            .body(body.to_owned());
        for (name, value) in headers {
            request = request.header(name, value);
        }

        let status = request.send().await.map_err(reason)?.status();
        if status.is_success() {
            Ok(())
        } else if status.is_redirection() {
            Err(format!(
                "it answered {status}, and redirects are not followed"
            ))
        } else {
            Err(format!("it answered {status}"))
        }
    }

    fn build_client(
        &self,
        url: &Url,
        tls: &rustls::ClientConfig,
    ) -> reqwest::Result<reqwest::Client> {
        let mut builder = reqwest::Client::builder()
            .tls_backend_preconfigured(tls.clone())
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(concat!("scim2ldap/", env!("CARGO_PKG_VERSION")))
            .timeout(self.hook.timeout);
        if url.scheme() == "http" {
            // Plain HTTP is allowed on loopback only, and a proxy would take it elsewhere.
            builder = builder.no_proxy();
        }
        builder.build()
    }
}

fn sign(key: &hmac::Key, id: &str, timestamp: i64, body: &str) -> String {
    let tag = hmac::sign(key, format!("{id}.{timestamp}.{body}").as_bytes());
    format!("v1,{}", STANDARD.encode(tag))
}

/// The last cause, which is the useful one. The URL is left out, since it may hold a secret.
fn reason(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "it did not answer within the hook's `timeout`".to_owned();
    }
    let error = error.without_url();
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    causes
        .last()
        .map_or_else(|| error.to_string(), ToString::to_string)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signature_is_that_of_the_published_test_vector() {
        let secret = STANDARD.decode("MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw").unwrap();
        let key = hmac::Key::new(hmac::HMAC_SHA256, &secret);
        let id = "msg_p5jXN8AQM9LWM0D4loKWxJek";
        assert_eq!(
            sign(&key, id, 1_614_265_330, r#"{"test": 2432232314}"#),
            "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
        );
    }
}
