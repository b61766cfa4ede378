//! A request's body, read within limits of size and time.

use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::header::EXPECT;

use super::body_budget::Reservation;
use crate::scim::{Error, ErrorKind};

/// How long the rest of a refused body is read and thrown away.
const LINGER: Duration = Duration::from_secs(5);

pub struct Body {
    incoming: Option<Incoming>,
    /// False while the client waits for "100 Continue", which reading would send.
    is_coming: bool,
}

impl Body {
    pub fn wrap(request: hyper::Request<Incoming>) -> hyper::Request<Self> {
        let is_coming = !request.headers().contains_key(EXPECT);
        request.map(|incoming| Self {
            incoming: (!incoming.is_end_stream()).then_some(incoming),
            is_coming,
        })
    }

    /// `setting` names the size limit to the client. A caller who has not authenticated gets no `share`,
    /// or anyone could take up the room.
    pub async fn read(
        &mut self,
        largest: usize,
        setting: &str,
        patience: Duration,
        mut share: Option<&mut Reservation>,
    ) -> Result<Vec<u8>, Error> {
        let Some(incoming) = &mut self.incoming else {
            return Ok(Vec::new());
        };
        let too_large = || {
            ErrorKind::TooLarge.error(format!(
                "The body is larger than {largest} bytes ({setting})."
            ))
        };
        if incoming.size_hint().lower() > largest as u64 {
            return Err(too_large());
        }
        self.is_coming = true;
        let collect = async {
            let mut bytes = Vec::new();
            while let Some(frame) = incoming.frame().await {
                let frame = frame.map_err(|_| {
                    ErrorKind::BadRequest.error("The body was cut short or is badly framed.")
                })?;
                let data = frame.into_data().unwrap_or_default();
                if bytes.len() + data.len() > largest {
                    return Err(too_large());
                }
                share.as_mut().map_or(Ok(()), |share| share.grow(&data))?;
                bytes.extend_from_slice(&data);
            }
            Ok(bytes)
        };
        let too_slow = |_| {
            ErrorKind::RequestTimeout.error(format!(
                "The body took longer than {patience:?} (limits.body_timeout)."
            ))
        };
        let bytes = tokio::time::timeout(patience, collect)
            .await
            .map_err(too_slow)??;
        self.incoming = None;
        Ok(bytes)
    }
}

/// Closing on a client that is still sending resets the connection, and it never sees our reply.
impl Drop for Body {
    fn drop(&mut self) {
        if let Some(mut incoming) = self.incoming.take().filter(|_| self.is_coming)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let discard = async move { while let Some(Ok(_)) = incoming.frame().await {} };
            runtime.spawn(async move { tokio::time::timeout(LINGER, discard).await });
        }
    }
}
