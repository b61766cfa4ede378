//! Makes a link on an administrator's request. It is handed back, and not mailed.

use std::net::SocketAddr;

use jiff::Timestamp;
use uuid::Uuid;

use super::trail::{Action, Trail};
use crate::config::Config;
use crate::gateway::{Caller, Link};
use crate::scim::{Error, ErrorKind};
use crate::service::audit::{Fields, RequestOrigin};
use crate::service::tenant::Tenant;

/// A new link.
pub struct Issued {
    pub url: String,
    pub expires: Timestamp,
    pub account: Uuid,
    pub login: String,
}

/// Returns the outcome with its line for the audit log. `listen` is where the SCIM listener is
/// bound, and `name` is a `userName`, a login or an id.
pub async fn issue(
    config: &Config,
    listen: SocketAddr,
    tenant: &Tenant,
    origin: &RequestOrigin,
    name: &str,
) -> (Result<Issued, Error>, Fields) {
    let caller = Caller::default();
    let base_url = "".into();
    let mut session = tenant.gateway.session(&caller, &base_url, None);

    let outcome = match &config.invitations {
        Some(settings) => session.invite(name).await.map(|made| (made, settings)),
        None => Err(ErrorKind::NotFound.error("Invitations are off. Add [invitations].")),
    };
    let record = session.take_write_record();
    let outcome = outcome.map(|(invitation, settings)| {
        let expires = Timestamp::now()
            .checked_add(settings.lifetime)
            .unwrap_or(Timestamp::MAX);
        let token = tenant.gateway.links().token(&Link {
            invitation,
            expires,
        });
        Issued {
            url: settings.link_prefix(&config.server, listen) + &token,
            expires,
            account: invitation.account,
            login: record.summary.name.clone(),
        }
    });

    let trail = Trail {
        action: Action::Invite,
        directory: &tenant.name,
        origin,
    };
    let summary = format!("Made a password link for {}", record.summary.name);
    let line = trail.line(&record, outcome.as_ref().map(|_| summary.as_str()));
    (outcome, line)
}
