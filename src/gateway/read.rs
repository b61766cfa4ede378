//! Reads one resource or a page of a list, through the cache.

mod answer;
mod batch;
mod batcher;
mod cache;
mod context;
mod cursor;
mod list;
mod query_plan;
mod render;
mod render_references;
mod rows;
mod snapshot;
mod view;

use std::sync::Arc;

pub use answer::Representation;
pub use batcher::LookupBatcher;
pub use cache::{Cache, CacheUsage};
pub use context::ReadContext;
pub use cursor::Cursors;
pub use list::Lists;
pub use render::{current_attribute, represent, represent_by_id};
pub use snapshot::Row;
pub use view::View;

use super::caller::Access;
use super::coordination::Coordination;
use super::finder::{Finder, not_found};
use crate::ldap::{Entry, identifier};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ErrorKind, Query};
use answer::Answer;
use batcher::Lookup;
use cache::CacheKey;

/// Answers the reads of one request.
pub struct Reader<'g> {
    pub context: ReadContext<'g>,
    pub cache: Option<&'g Cache>,
    pub lists: &'g Lists,
    pub coordination: &'g Coordination,
    /// Whether the cache answered the last read. `None` when it was not asked.
    pub is_cache_hit: Option<bool>,
}

impl<'g> Reader<'g> {
    /// Reads the resource with this id, or without an id a page of the list. Without a type, the
    /// list holds all types that the caller may read.
    pub async fn read(
        &mut self,
        finder: &mut Finder<'g>,
        resource_type: Option<&'g ResourceMapping>,
        id: Option<&str>,
        query: Query,
    ) -> Result<Representation, Error> {
        if let Some(resource_type) = resource_type {
            self.context
                .caller
                .require(Access::Read, resource_type.name())?;
        }

        // A fresh read is boxed, so that a cached one does not pay for the size of its future.
        let answer = match self.cache {
            None => Arc::new(Box::pin(self.read_fresh(finder, resource_type, id, &query)).await?),
            Some(cache) => {
                let key = CacheKey {
                    writes_ended: self.coordination.writes_ended(),
                    subject: self.context.subject(finder.mapping, resource_type, id),
                    base_url: self.context.base_url.clone(),
                    query,
                };
                let cached = cache.get(&key).await;
                self.is_cache_hit = Some(cached.is_some());

                match cached {
                    Some(answer) => answer,
                    None => {
                        let query = key.query.clone();
                        Box::pin(
                            cache.fill(key, self.read_fresh(finder, resource_type, id, &query)),
                        )
                        .await?
                    }
                }
            }
        };

        self.lists.remember_next_page(&answer);
        Ok(answer.representation.clone())
    }

    async fn read_fresh(
        &self,
        finder: &mut Finder<'g>,
        resource_type: Option<&'g ResourceMapping>,
        id: Option<&str>,
        query: &Query,
    ) -> Result<Answer, Error> {
        let (Some(resource_type), Some(id)) = (resource_type, id) else {
            return self
                .lists
                .list(finder, self.context, resource_type, query)
                .await;
        };

        let view = View::new(resource_type, self.context.caller, query);
        let mut entry = self.find_by_id(finder, &view, id, query).await?;
        if entry.is_none() && !resource_type.lookup_by.is_empty() {
            entry = find_by_name(finder, &view, id).await?;
        }
        let entry = entry.ok_or_else(|| not_found(resource_type, id))?;

        Ok(Answer {
            representation: represent(finder, self.context, &entry, &view).await?,
            is_empty_list: false,
            next_page: None,
        })
    }

    async fn find_by_id(
        &self,
        finder: &mut Finder<'g>,
        view: &View<'g>,
        id: &str,
        query: &Query,
    ) -> Result<Option<Entry>, Error> {
        let resource_type = view.selection.resource_type;
        let Some(id) = identifier::parse(id) else {
            return Ok(None);
        };

        if !query.is_projected()
            && let Some(batcher) = self.context.batcher
            && let Some(found) = batcher
                .lookup(finder, resource_type, Lookup::by_id(resource_type, id))
                .await
        {
            return Ok(found?.pop());
        }
        finder
            .by_id(
                resource_type,
                id,
                resource_type.visible_filter(),
                &view.selection.attributes,
            )
            .await
    }
}

/// Finds the resource by one of the attributes that `lookup_by` lets stand for the id.
async fn find_by_name(
    finder: &mut Finder<'_>,
    view: &View<'_>,
    name: &str,
) -> Result<Option<Entry>, Error> {
    let resource_type = view.selection.resource_type;
    let ids = finder
        .ids_by_value(resource_type, &resource_type.lookup_by, name)
        .await?;

    match ids.as_slice() {
        [] => Ok(None),
        [id] => {
            finder
                .by_id(
                    resource_type,
                    *id,
                    resource_type.visible_filter(),
                    &view.selection.attributes,
                )
                .await
        }
        _ => Err(ErrorKind::NotFound.error(format!(
            "{} fits more than one {}. Ask by id.",
            Error::quote(name),
            resource_type.name()
        ))),
    }
}
