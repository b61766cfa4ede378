//! An HTTP reply, read to its end.

use reqwest::blocking::RequestBuilder;
use reqwest::header::HeaderMap;
use serde_json::{Value, json};

/// The status, headers and body of a reply.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// The parsed body, or null when `text` is not JSON.
    pub body: Value,
    pub text: String,
}

impl Reply {
    #[track_caller]
    pub fn expect(&self, status: u16) -> Value {
        assert_eq!(
            self.status, status,
            "unexpected status, with the body {}",
            self.text
        );
        self.body.clone()
    }

    /// Checks for a whole SCIM error and returns its `detail`. `""` or `None` means no `scimType`.
    #[track_caller]
    pub fn expect_error<'a>(&self, status: u16, scim_type: impl Into<Option<&'a str>>) -> String {
        let error = self.expect(status);
        let schemas = json!(["urn:ietf:params:scim:api:messages:2.0:Error"]);
        assert_eq!(error["schemas"], schemas, "in {}", self.text);
        // RFC 7644 3.12: the status is a string.
        assert_eq!(error["status"], status.to_string(), "in {error}");

        let scim_type = scim_type.into().filter(|name| !name.is_empty());
        assert_eq!(error["scimType"].as_str(), scim_type, "in {error}");

        let detail = error["detail"].as_str().unwrap_or_default();
        assert!(!detail.is_empty(), "no detail in {error}");
        detail.to_owned()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

/// Sends the request.
impl From<RequestBuilder> for Reply {
    #[track_caller]
    fn from(request: RequestBuilder) -> Self {
        let response = request.send().expect("the gateway did not reply");
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let text = response.text().expect("the reply was cut short");
        let body = serde_json::from_str(&text).unwrap_or_default();

        Self {
            status,
            headers,
            body,
            text,
        }
    }
}
