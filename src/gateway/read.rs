//! GET and search: through the cache, to one resource or a page of a list.

mod batch;
mod company;
mod cursor;
mod list;
mod references;
mod source;
mod view;
mod walk;

use std::fmt::Write;
use std::sync::Arc;

pub use company::Company;
pub use cursor::Cursors;
pub use view::View;
pub use walk::{Row, Walks};

use super::cache::Key;
use super::call::Call;
use super::find::not_found;
use super::{Access, Reply};
use crate::ldap::identifier;
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ErrorKind, Query, version};
use company::Lookup;
use walk::Walk;

pub struct Answer {
    reply: Reply,
    /// A list without results, which is not cached: the client is about to create what it missed.
    pub is_empty: bool,
    /// Where the next page starts, with the key that its request will look it up by.
    next: Option<(String, Walk)>,
}

impl Answer {
    pub fn bytes(&self) -> usize {
        self.reply.body.len()
            + self
                .next
                .as_ref()
                .map_or(0, |(key, walk)| key.len() + walk.bytes())
    }
}

impl<'g> Call<'g> {
    /// Without a type, it searches all that the caller may read.
    pub async fn read(
        &mut self,
        resource_type: Option<&'g ResourceMapping>,
        id: Option<&str>,
        query: Query,
    ) -> Result<Reply, Error> {
        if let Some(resource_type) = resource_type {
            self.caller.require(Access::Read, resource_type.name())?;
        }
        let gateway = self.gateway;
        let answer = match gateway.cache.as_ref().filter(|_| !self.request.is_dry_run) {
            None => Arc::new(Box::pin(self.read_fresh(resource_type, id, &query)).await?),
            Some(cache) => {
                let key = Key {
                    generation: gateway.coordination.generation(),
                    subject: self.subject(resource_type, id),
                    base_url: self.request.base_url.clone(),
                    query,
                };
                let cached = cache.get(&key).await;
                self.trace.is_cache_hit = Some(cached.is_some());
                match cached {
                    Some(answer) => answer,
                    None => {
                        let query = key.query.clone();
                        Box::pin(cache.fill(key, self.read_fresh(resource_type, id, &query)))
                            .await?
                    }
                }
            }
        };
        if let Some((key, walk)) = &answer.next {
            gateway.walks.keep(key.clone(), walk.clone());
        }
        match (&answer.reply.etag, &self.request.if_none_match) {
            (Some(etag), Some(known)) if version::is_named_in(known, etag) => Ok(Reply {
                etag: Some(etag.clone()),
                ..Reply::empty(304)
            }),
            _ => Ok(answer.reply.clone()),
        }
    }

    async fn read_fresh(
        &mut self,
        resource_type: Option<&'g ResourceMapping>,
        id: Option<&str>,
        query: &Query,
    ) -> Result<Answer, Error> {
        let (Some(resource_type), Some(name)) = (resource_type, id) else {
            return self.list(resource_type, query).await;
        };
        let view = View::new(resource_type, self.caller, query);
        let mut entry = match identifier::parse(name) {
            Some(id)
                if !query.is_projected()
                    && let Some(found) = self
                        .look_up_in_company(resource_type, Lookup::by_id(resource_type, id))
                        .await =>
            {
                found?.pop()
            }
            Some(id) => {
                self.find(
                    resource_type,
                    id,
                    resource_type.visible(),
                    &view.selection.attributes,
                )
                .await?
            }
            None => None,
        };
        if entry.is_none() && !resource_type.lookup_by.is_empty() {
            entry = match self
                .find_by_value(resource_type, &resource_type.lookup_by, name)
                .await?
                .as_slice()
            {
                [] => None,
                [id] => {
                    self.find(
                        resource_type,
                        *id,
                        resource_type.visible(),
                        &view.selection.attributes,
                    )
                    .await?
                }
                _ => {
                    return Err(ErrorKind::NotFound.error(format!(
                        "{} fits more than one {}. Ask by id.",
                        Error::quote(name),
                        resource_type.name()
                    )));
                }
            };
        }
        let reply = self
            .reply_with(
                200,
                entry.ok_or_else(|| not_found(resource_type, name))?,
                &view,
            )
            .await?;
        Ok(Answer {
            reply,
            is_empty: false,
            next: None,
        })
    }

    /// Tells apart everything but the query that can make two reads differ.
    fn subject(&self, resource_type: Option<&ResourceMapping>, id: Option<&str>) -> String {
        let readable = self.mapping.types.iter().map(|resource_type| {
            if self.caller.may(Access::Read, resource_type.name()) {
                '+'
            } else {
                '-'
            }
        });
        let mut subject: String = readable.collect();
        let _infallible = write!(
            subject,
            "{:?}{}",
            self.caller.name,
            resource_type.map_or("", ResourceMapping::name)
        );
        subject.extend(id.into_iter().flat_map(|id| ["/", id]));
        subject
    }
}
