//! A request's body, read within limits of size and time.

use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::header::EXPECT;

use super::body_budget::Reservation;
use crate::scim::{Error, ErrorKind};

/// How long the rest of a refused body is read and thrown away.
const DISCARD_TIMEOUT: Duration = Duration::from_secs(5);

/// A request whose body has not been read yet.
pub type Request = hyper::Request<Body>;

/// A request's body. If it is dropped unread, the rest is discarded in the background.
pub struct Body {
    /// `None` when nothing is left to read.
    incoming: Option<Incoming>,
    /// False while the client waits for "100 Continue", which the first read sends.
    is_client_sending: bool,
}

impl Body {
    pub fn wrap(request: hyper::Request<Incoming>) -> Request {
        let is_client_sending = !request.headers().contains_key(EXPECT);
        request.map(|incoming| Self {
            incoming: (!incoming.is_end_stream()).then_some(incoming),
            is_client_sending,
        })
    }

    /// Reads the whole body. `setting` names the size limit in the error.
    ///
    /// Only an authenticated client gets a `reservation`, or anyone could use up the body budget.
    pub async fn read(
        &mut self,
        max_bytes: usize,
        setting: &str,
        timeout: Duration,
        mut reservation: Option<&mut Reservation>,
    ) -> Result<Vec<u8>, Error> {
        let Some(incoming) = &mut self.incoming else {
            return Ok(Vec::new());
        };
        let too_large = || {
            ErrorKind::TooLarge.error(format!(
                "The body is larger than {max_bytes} bytes ({setting})."
            ))
        };
        if incoming.size_hint().lower() > max_bytes as u64 {
            return Err(too_large());
        }

        self.is_client_sending = true;
        let collect = async {
            let mut bytes = Vec::new();
            while let Some(frame) = incoming.frame().await {
                let frame = frame.map_err(|_| {
                    ErrorKind::BadRequest.error("The body was cut short or is badly framed.")
                })?;
                let data = frame.into_data().unwrap_or_default();
                if bytes.len() + data.len() > max_bytes {
                    return Err(too_large());
                }
                if let Some(reservation) = &mut reservation {
                    reservation.grow(&data)?;
                }
                bytes.extend_from_slice(&data);
            }
            Ok(bytes)
        };
        let Ok(collected) = tokio::time::timeout(timeout, collect).await else {
            return Err(ErrorKind::RequestTimeout.error(format!(
                "The body took longer than {timeout:?} (limits.body_timeout)."
            )));
        };

        let bytes = collected?;
        self.incoming = None;
        Ok(bytes)
    }
}

/// Closing a connection while the client is sending resets it, and the client never sees the reply.
impl Drop for Body {
    fn drop(&mut self) {
        if self.is_client_sending
            && let Some(mut incoming) = self.incoming.take()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let discard = async move { while let Some(Ok(_)) = incoming.frame().await {} };
            runtime.spawn(async move { tokio::time::timeout(DISCARD_TIMEOUT, discard).await });
        }
    }
}
