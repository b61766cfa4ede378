//! Turns entries into the resources that a reply shows, each with its version.

use crate::gateway::call::Call;
use crate::gateway::{Access, Caller, Reply};
use crate::ldap::Entry;
use crate::mapping::{Mark, ResourceMapping, Selection};
use crate::scim::{AttributeKey, Error, Object, Path, Projection, Query, version};

/// What to load of a resource, and what to show of that.
pub struct View<'g> {
    pub selection: Selection<'g>,
    projection: Projection<'g>,
    pub has_version: bool,
}

impl<'g> View<'g> {
    pub fn new(resource_type: &'g ResourceMapping, caller: &Caller, query: &Query) -> Self {
        Self::with(
            resource_type,
            caller,
            Projection::new(
                &resource_type.scim,
                &query.attributes,
                &query.excluded_attributes,
            ),
            &[],
            false,
        )
    }

    /// `also` is loaded without being shown. A version takes the whole resource, so one that leaves
    /// out a list of references has none, unless it is asked for by name.
    pub fn with(
        resource_type: &'g ResourceMapping,
        caller: &Caller,
        projection: Projection<'g>,
        also: &[Path<'_>],
        needs_version: bool,
    ) -> Self {
        let mut lists = resource_type
            .references
            .iter()
            .filter(|reference| reference.is_multi_valued)
            .map(|reference| &reference.attribute_key)
            .chain(
                resource_type
                    .back_references
                    .iter()
                    .map(|back_reference| &back_reference.attribute_key),
            );
        let has_version = needs_version
            || projection.names_version()
            || (projection.includes_version() && lists.all(|list| projection.includes(list)));
        let is_allowed = |attribute_key: &AttributeKey| {
            resource_type.back_references.iter().all(|back_reference| {
                back_reference.attribute_key != *attribute_key
                    || caller.may(Access::Read, &back_reference.reference.owner)
            })
        };
        let selection = match has_version
            && resource_type
                .back_references
                .iter()
                .all(|back_reference| is_allowed(&back_reference.attribute_key))
        {
            true => Selection::whole(resource_type),
            false => Selection::new(resource_type, |attribute_key| {
                (has_version
                    || projection.includes(attribute_key)
                    || also.iter().any(|path| attribute_key.is(path)))
                    && is_allowed(attribute_key)
            }),
        };
        Self {
            selection,
            projection,
            has_version,
        }
    }

    /// The resource as far as the entry alone gives it.
    pub(super) fn render<'a>(&self, entry: &'a Entry, base_url: &str) -> Result<Object<'a>, Error>
    where
        'g: 'a,
    {
        let resource_type = self.selection.resource_type;
        let id = resource_type.id_of(entry)?;
        let mut resource = self.selection.render(entry, id, jiff::Timestamp::now());
        if let Some(meta) = resource.get_mut("meta") {
            meta.push("location", resource_type.scim.location(base_url, id));
        }
        Ok(resource)
    }

    /// The JSON text.
    pub fn show<'a>(&self, mut resource: Object<'a>) -> Vec<u8>
    where
        'g: 'a,
    {
        self.projection.apply(&mut resource);
        self.selection.resource_type.list_schemas(&mut resource);
        resource.to_bytes()
    }
}

impl<'g> Call<'g> {
    /// The resources in the order of the entries, with all that the view loads.
    pub async fn load<'a>(
        &mut self,
        entries: &'a [Entry],
        view: &View<'g>,
    ) -> Result<Vec<Object<'a>>, Error>
    where
        'g: 'a,
    {
        let mut resources: Vec<Object<'a>> = entries
            .iter()
            .map(|entry| view.render(entry, &self.request.base_url))
            .collect::<Result<_, _>>()?;
        if view.selection.has_references() {
            self.add_references(entries, &mut resources, &view.selection)
                .await?;
        }
        for (entry, resource) in entries.iter().zip(&mut resources) {
            // Last, as the RFC's examples have it.
            let Some(mut meta) = resource.remove("meta") else {
                continue;
            };
            if view.has_version {
                meta.push(
                    "version",
                    version::of(
                        resource,
                        view.selection
                            .resource_type
                            .marks
                            .get(entry, &Mark::Revision),
                    ),
                );
            }
            resource.push("meta", meta);
        }
        Ok(resources)
    }

    pub async fn reply_with(
        &mut self,
        status: u16,
        entry: Entry,
        view: &View<'g>,
    ) -> Result<Reply, Error> {
        let resource_type = view.selection.resource_type;
        let location = (status == 201)
            .then(|| resource_type.id_of(&entry))
            .transpose()?
            .map(|id| self.location(resource_type, id));
        let resource = self
            .load(std::slice::from_ref(&entry), view)
            .await?
            .pop()
            .unwrap_or_default();
        let etag = resource
            .get("meta")
            .and_then(|meta| meta.get("version")?.as_str())
            .map(str::to_owned);
        Ok(Reply {
            etag,
            location,
            ..Reply::with_body(status, view.show(resource))
        })
    }
}
