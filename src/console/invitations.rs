//! `/api/directories/NAME/invitations`: makes a one-time link by which a user chooses a password.

use std::net::IpAddr;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::scim::{Error, ErrorKind};
use crate::service::{RequestOrigin, Service, Tenant, invitation};

/// Whom a link is for.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Invitee {
    /// A `userName`, a login or an id.
    user: String,
}

pub async fn create(
    service: &Arc<Service>,
    tenant: Arc<Tenant>,
    invitee: Invitee,
    source: IpAddr,
) -> Result<Value, Error> {
    let origin = RequestOrigin {
        request_id: format!("{:016x}", fastrand::u64(..)),
        address: source,
    };

    // The task writes its audit line also if the browser hangs up.
    let own = service.clone();
    let task = service.writes.spawn(async move {
        let config = &own.current().config;
        let (outcome, line) =
            invitation::issue(config, own.address, &tenant, &origin, &invitee.user).await;
        invitation::append(&own, line);
        outcome
    });
    let issued = task
        .await
        .map_err(|_| ErrorKind::Internal.error("The gateway failed. Its log has the reason."))??;

    service.mail_queue.forget_failure(issued.account);
    tracing::info!(%source, account = ?issued.login, "the console made a password link");
    Ok(json!({ "link": issued.url, "login": issued.login, "expires": issued.expires }))
}
