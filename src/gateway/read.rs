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
use crate::scim::{Error, Query, version};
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
        kind: Option<&'g ResourceMapping>,
        id: Option<&str>,
        query: Query,
    ) -> Result<Reply, Error> {
        if let Some(kind) = kind {
            self.caller.require(Access::Read, kind.name())?;
        }
        let gateway = self.gateway;
        let answer = match gateway.cache.as_ref().filter(|_| !self.request.is_dry_run) {
            None => Arc::new(Box::pin(self.read_fresh(kind, id, &query)).await?),
            Some(cache) => {
                let key = Key {
                    generation: gateway.coordination.generation(),
                    subject: self.subject(kind, id),
                    base_url: self.request.base_url.clone(),
                    query,
                };
                let cached = cache.get(&key).await;
                self.trace.is_cache_hit = Some(cached.is_some());
                match cached {
                    Some(answer) => answer,
                    None => {
                        let query = key.query.clone();
                        Box::pin(cache.fill(key, self.read_fresh(kind, id, &query))).await?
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
        kind: Option<&'g ResourceMapping>,
        id: Option<&str>,
        query: &Query,
    ) -> Result<Answer, Error> {
        let (Some(kind), Some(name)) = (kind, id) else {
            return self.list(kind, query).await;
        };
        let view = View::new(kind, self.caller, query);
        let mut entry = match identifier::parse(name) {
            Some(id)
                if !query.is_projected()
                    && let Some(found) =
                        self.look_up_in_company(kind, Lookup::by_id(kind, id)).await =>
            {
                found?.pop()
            }
            Some(id) => {
                self.find(kind, id, kind.visible(), &view.selection.attributes)
                    .await?
            }
            None => None,
        };
        if entry.is_none() && !kind.lookup_by.is_empty() {
            entry = match self
                .find_by_value(kind, &kind.lookup_by, name)
                .await?
                .as_slice()
            {
                [] => None,
                [id] => {
                    self.find(kind, *id, kind.visible(), &view.selection.attributes)
                        .await?
                }
                _ => {
                    return Err(Error::new(
                        404,
                        format!(
                            "{} fits more than one {}. Ask by id.",
                            Error::quote(name),
                            kind.name()
                        ),
                    ));
                }
            };
        }
        let reply = self
            .reply_with(200, entry.ok_or_else(|| not_found(kind, name))?, &view)
            .await?;
        Ok(Answer {
            reply,
            is_empty: false,
            next: None,
        })
    }

    /// Tells apart everything but the query that can make two reads differ.
    fn subject(&self, kind: Option<&ResourceMapping>, id: Option<&str>) -> String {
        let readable = self.mapping.types.iter().map(|kind| {
            if self.caller.may(Access::Read, kind.name()) {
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
            kind.map_or("", ResourceMapping::name)
        );
        subject.extend(id.into_iter().flat_map(|id| ["/", id]));
        subject
    }
}
