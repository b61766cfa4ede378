//! What a read loads of a resource, and what it shows of that.

use jiff::Timestamp;

use crate::gateway::caller::{Access, Caller};
use crate::ldap::Entry;
use crate::mapping::{ResourceMapping, Selection};
use crate::scim::{AttributeKey, Error, Object, Path, Projection, Query};

/// The attributes to load, and the projection that picks from them.
pub struct View<'g> {
    pub selection: Selection<'g>,
    projection: Projection<'g>,
    pub has_version: bool,
}

impl<'g> View<'g> {
    /// The view that the query's `attributes` and `excludedAttributes` ask for.
    pub fn new(resource_type: &'g ResourceMapping, caller: &Caller, query: &Query) -> Self {
        let projection = Projection::new(
            &resource_type.scim,
            &query.attributes,
            &query.excluded_attributes,
        );
        Self::with(resource_type, caller, projection, &[], false)
    }

    /// A view that also loads `hidden`, without showing it.
    ///
    /// The version is a hash of the whole resource. So a projection that leaves out a list of
    /// references gets none, unless it asks for the version by name.
    pub(super) fn with(
        resource_type: &'g ResourceMapping,
        caller: &Caller,
        projection: Projection<'g>,
        hidden: &[Path<'_>],
        needs_version: bool,
    ) -> Self {
        let back_references = &resource_type.back_references;
        let mut reference_lists = resource_type
            .references
            .iter()
            .filter(|reference| reference.is_multi_valued)
            .map(|reference| &reference.attribute_key)
            .chain(back_references.iter().map(|back| &back.attribute_key));
        let has_version = needs_version
            || projection.names_version()
            || (projection.includes_version()
                && reference_lists.all(|list| projection.includes(list)));

        // A user's groups are shown only to a caller who may read groups.
        let is_allowed = |key: &AttributeKey| {
            back_references.iter().all(|back| {
                back.attribute_key != *key || caller.may(Access::Read, &back.reference.owner)
            })
        };
        let is_wanted = |key: &AttributeKey| {
            has_version || projection.includes(key) || hidden.iter().any(|path| key.is(path))
        };
        let selection = if has_version
            && back_references
                .iter()
                .all(|back| is_allowed(&back.attribute_key))
        {
            Selection::whole(resource_type)
        } else {
            Selection::new(resource_type, |key| is_wanted(key) && is_allowed(key))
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

        let mut resource = self.selection.render(entry, id, Timestamp::now());
        if let Some(meta) = resource.get_mut("meta") {
            meta.push("location", resource_type.scim.location(base_url, id));
        }
        Ok(resource)
    }

    /// The JSON text of what the projection leaves of the resource.
    pub(super) fn to_json<'a>(&self, mut resource: Object<'a>) -> Vec<u8>
    where
        'g: 'a,
    {
        self.projection.apply(&mut resource);
        self.selection.resource_type.list_schemas(&mut resource);
        resource.to_bytes()
    }
}
