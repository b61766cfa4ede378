//! Keeps file access and long formatting off the threads that serve clients.

use crate::scim::{Error, ErrorKind};

pub async fn run<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(job)
        .await
        .map_err(|_| ErrorKind::Internal.error("The gateway failed. Its log has the reason."))
}
