//! One request in progress. The other modules add what it can do.

use std::sync::Arc;

use jiff::Timestamp;

use super::route::Route;
use super::write::{Order, Progress};
use super::{Caller, Gateway, Reply, Request, Trace, discovery};
use crate::directory::Searcher;
use crate::ldap::{Dn, ServerInfo};
use crate::mapping::{Mapping, ResourceMapping};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, ErrorKind, Query};

pub struct Call<'g> {
    pub gateway: &'g Gateway,
    pub mapping: &'g Mapping,
    pub request: &'g Request,
    pub caller: &'g Caller,
    pub searcher: Searcher<'g>,
    /// Of the write in progress.
    pub skipped: Skipped,
    pub progress: Progress,
    pub trace: Trace,
}

impl<'g> Call<'g> {
    pub fn new(gateway: &'g Gateway, request: &'g Request) -> Self {
        Self {
            gateway,
            mapping: &gateway.mapping,
            request,
            caller: &request.caller,
            searcher: gateway.directory.searcher(request.is_dry_run),
            skipped: Skipped::default(),
            progress: Progress::default(),
            trace: Trace::default(),
        }
    }

    /// The rarer routes are boxed, so that a cached read does not pay for their size.
    pub async fn answer(&mut self) -> Result<Reply, Error> {
        let request = self.request;
        let route = Route::parse(&request.path, self.mapping)?;
        self.trace.resource = Some(route.label().to_owned());
        if let Err(error) = route.require_method(&request.method) {
            return Ok(Reply {
                allow: Some(route.methods()),
                ..error.into()
            });
        }
        let is_get = matches!(request.method.as_str(), "GET" | "HEAD");
        match &route {
            Route::ServiceProviderConfig | Route::ResourceTypes(_) | Route::Schemas(_) => {
                discovery::answer(self.gateway, &route, request)
            }
            Route::Bulk => Box::pin(self.bulk()).await,
            Route::Search(resource_type) => {
                self.read(
                    *resource_type,
                    None,
                    Query::from_search_request(&request.body)?,
                )
                .await
            }
            Route::Root => {
                self.read(None, None, Query::from_url(&request.query)?)
                    .await
            }
            Route::Collection(resource_type) if is_get => {
                self.read(Some(resource_type), None, Query::from_url(&request.query)?)
                    .await
            }
            Route::Resource(resource_type, id) if is_get => {
                self.read(
                    Some(resource_type),
                    Some(id),
                    Query::from_url(&request.query)?,
                )
                .await
            }
            Route::Collection(resource_type) | Route::Resource(resource_type, _) => {
                let id = if let Route::Resource(_, id) = &route {
                    Some(id.as_str())
                } else {
                    None
                };
                let order = Order {
                    method: &request.method,
                    resource_type,
                    id,
                    query: &request.query,
                    body: &request.body,
                    if_match: request.if_match.as_deref(),
                };
                Box::pin(self.write(&order)).await
            }
        }
    }

    pub fn into_trace(self) -> Trace {
        Trace {
            ldap: self.searcher.log,
            ..self.trace
        }
    }

    /// The server, unless it is one on which this type's searches would quietly find nothing.
    pub async fn server_for(
        &mut self,
        resource_type: &ResourceMapping,
    ) -> Result<Arc<ServerInfo>, Error> {
        let server = self.searcher.server().await?;
        let unknown = resource_type
            .marks
            .0
            .iter()
            .find(|marks| server.schema.lacks(marks));
        let misfit = resource_type.ids.0.first().filter(|id| {
            id.is("objectGUID") != server.is_active_directory()
                && (server.is_active_directory() || server.schema.lacks(id))
        });
        match unknown.or(misfit) {
            None => Ok(server),
            Some(attribute) => Err(ErrorKind::Configuration.error(format!(
                "The directory has no attribute {attribute}. Choose the mapping for this kind of \
                     directory, and run `scim2ldap doctor`."
            ))),
        }
    }

    pub fn base_dn(&self) -> &'g Dn {
        &self.gateway.directory.settings().base_dn
    }

    pub fn location(&self, resource_type: &ResourceMapping, id: impl std::fmt::Display) -> String {
        resource_type.scim.location(&self.request.base_url, id)
    }

    pub fn now(&self) -> Timestamp {
        Timestamp::now()
    }
}
