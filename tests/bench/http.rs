//! One HTTP/1.1 connection, without a pool or anything else between the generator and hyper.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST, HeaderValue};
use hyper::{Method, Request};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::{Result, ensure};

pub const BEARER: &str = "Bearer the-token-of-the-load-generator";

/// An open connection to one of the gateway's listeners.
pub struct Connection(SendRequest<Full<Bytes>>);

impl Connection {
    pub async fn open(address: SocketAddr, tls: Option<Arc<ClientConfig>>) -> Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true)?;
        match tls {
            Some(config) => {
                let connector = TlsConnector::from(config);
                let stream = connector.connect(address.ip().into(), stream).await?;
                Self::handshake(stream).await
            }
            None => Self::handshake(stream).await,
        }
    }

    pub async fn get(&mut self, path: &str) -> Result<Bytes> {
        self.send(Method::GET, path, String::new(), 200).await
    }

    /// Returns the body of a reply that has the expected status.
    pub async fn send(
        &mut self,
        method: Method,
        path: &str,
        body: String,
        expected: u16,
    ) -> Result<Bytes> {
        let mut request = Request::builder()
            .method(&method)
            .uri(path)
            .header(HOST, HeaderValue::from_static("localhost"))
            .header(AUTHORIZATION, HeaderValue::from_static(BEARER));
        if !body.is_empty() {
            request = request.header(
                CONTENT_TYPE,
                HeaderValue::from_static("application/scim+json"),
            );
        }

        self.0.ready().await?;
        let reply = self.0.send_request(request.body(body.into())?).await?;
        let status = reply.status();
        let body = reply.collect().await?.to_bytes();

        ensure(status == expected, || {
            format!(
                "{method} {path}: {status} {}",
                String::from_utf8_lossy(&body)
            )
        })?;
        Ok(body)
    }

    async fn handshake(
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    ) -> Result<Self> {
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(driver);
        Ok(Self(sender))
    }
}
