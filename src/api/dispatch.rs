//! Takes a request to the operation that its route names.

use super::message::{Reply, Request};
use super::requested_state::RequestedState;
use super::route::Route;
use super::write::{WriteRequest, record_outcome, write};
use super::{bulk, discovery};
use crate::gateway::{Gateway, Mode, Representation, Session, Trace};
use crate::scim::{Error, Query, version};

/// Answers everything under the base path, errors too.
///
/// Dropping the future interrupts a write, so the caller runs a write in a task of its own.
pub async fn handle(gateway: &Gateway, request: &Request) -> (Reply, Trace) {
    let Request {
        caller,
        base_url,
        guard,
        ..
    } = request;
    let session = if caller.mode == Mode::Preview && request.method != "GET" {
        // What is not written takes nothing away, so the brake does not count it.
        let mut session = gateway.session(caller, base_url, None);
        session.simulate(gateway.new_simulation());
        session
    } else {
        gateway.session(caller, base_url, guard.as_deref())
    };
    handle_in(gateway, session, request).await
}

pub async fn handle_in<'g>(
    gateway: &'g Gateway,
    mut session: Session<'g>,
    request: &Request,
) -> (Reply, Trace) {
    let route = match Route::parse(&request.path, gateway.mapping()) {
        Ok(route) => route,
        Err(error) => return (error.into(), Trace::default()),
    };

    let reply = match route.require_method(&request.method) {
        Ok(()) => dispatch(gateway, &mut session, &route, request)
            .await
            .unwrap_or_else(Reply::from),
        Err(error) => Reply {
            allow: Some(route.methods()),
            ..error.into()
        },
    };
    let trace = Trace {
        resource: Some(route.label().to_owned()),
        ..session.into_trace()
    };
    (reply, trace)
}

/// Writes are boxed, so that a cached read does not pay for the size of their futures.
async fn dispatch<'g>(
    gateway: &'g Gateway,
    session: &mut Session<'g>,
    route: &Route<'g>,
    request: &Request,
) -> Result<Reply, Error> {
    let is_read = matches!(request.method.as_str(), "GET" | "HEAD");
    let url_query = || Query::from_url(&request.query);

    let representation = match route {
        Route::ServiceProviderConfig | Route::ResourceTypes(_) | Route::Schemas(_) => {
            return discovery::answer(gateway, route, request);
        }
        Route::Bulk => return Box::pin(bulk::answer(gateway, session, request)).await,
        Route::Collection(resource_type) | Route::Resource(resource_type, _) if !is_read => {
            let write_request = WriteRequest {
                method: &request.method,
                resource_type,
                id: route.id(),
                query: &request.query,
                body: &request.body,
                error: None,
                if_match: request.if_match.as_deref(),
            };
            let outcome = Box::pin(write(session, request, &write_request)).await;
            return record_outcome(
                session,
                request,
                &request.method,
                Some(resource_type),
                RequestedState::of(
                    gateway.mapping(),
                    &request.method,
                    &request.path,
                    &request.body,
                ),
                &request.body,
                outcome,
            );
        }
        Route::Search(resource_type) => {
            session
                .list(*resource_type, Query::from_search_request(&request.body)?)
                .await?
        }
        Route::Root => session.list(None, url_query()?).await?,
        Route::Collection(resource_type) => session.list(Some(resource_type), url_query()?).await?,
        Route::Resource(resource_type, id) => session.get(resource_type, id, url_query()?).await?,
    };
    Ok(read_reply(representation, request.if_none_match.as_deref()))
}

fn read_reply(representation: Representation, if_none_match: Option<&str>) -> Reply {
    if let (Some(version), Some(known)) = (&representation.version, if_none_match)
        && version::is_named_in(known, version)
    {
        return Reply {
            etag: representation.version,
            ..Reply::empty(304)
        };
    }
    Reply::with_representation(200, representation)
}
