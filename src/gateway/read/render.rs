//! Turns entries into the resources that a reply shows, each with its references and its version.

use uuid::Uuid;

use super::answer::Representation;
use super::context::ReadContext;
use super::render_references::add_references;
use super::view::View;
use crate::gateway::finder::{Finder, not_found};
use crate::gateway::locks::ineffectively_locked;
use crate::ldap::{Entry, Filter};
use crate::mapping::{Mark, ResourceMapping};
use crate::scim::{AttributeKey, Error, Json, Object, Projection, Query, Resource, version};

/// The resources in the order of the entries, with all that the view loads.
pub async fn render<'a, 'g: 'a>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    entries: &'a [Entry],
    view: &View<'g>,
) -> Result<Vec<Object<'a>>, Error> {
    let mut resources = Vec::with_capacity(entries.len());
    for entry in entries {
        resources.push(view.render(entry, context.base_url)?);
    }
    if view.selection.has_references() {
        add_references(finder, context, entries, &mut resources, &view.selection).await?;
    }

    let resource_type = view.selection.resource_type;
    let marks = &resource_type.marks;
    let can_bind = ineffectively_locked(finder, resource_type, entries).await?;
    for (entry, resource) in entries.iter().zip(&mut resources) {
        if can_bind.contains(&entry.dn)
            && let Some(active) = resource.get_mut("active")
        {
            *active = Json::Bool(true);
        }

        // `meta` is no part of the version, and moves to the end, as in the RFC's examples.
        let Some(mut meta) = resource.remove("meta") else {
            continue;
        };
        if view.has_version {
            meta.push(
                "version",
                version::of(resource, marks.get(entry, &Mark::Revision)),
            );
        }
        resource.push("meta", meta);
    }
    Ok(resources)
}

/// One entry as the body of a reply.
pub async fn represent<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    entry: &Entry,
    view: &View<'g>,
) -> Result<Representation, Error> {
    let mut resources = render(finder, context, std::slice::from_ref(entry), view).await?;
    let resource = resources.pop().unwrap_or_default();

    let version = resource
        .get("meta")
        .and_then(|meta| meta.get("version")?.as_str())
        .map(str::to_owned);
    Ok(Representation::new(view.to_json(resource), version))
}

/// Reads an entry fresh, and represents it. The type's filter is not applied, since a write may
/// have taken the entry out of it.
pub async fn represent_by_id<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    resource_type: &'g ResourceMapping,
    id: Uuid,
    query: &Query,
) -> Result<Representation, Error> {
    let view = View::new(resource_type, context.caller, query);
    let entry = finder
        .by_id(
            resource_type,
            id,
            Filter::Always,
            &view.selection.attributes,
        )
        .await?
        .ok_or_else(|| not_found(resource_type, &id.to_string()))?;

    represent(finder, context, &entry, &view).await
}

/// A resource with that one attribute, as the caller would read it now.
pub async fn current_attribute<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    resource_type: &'g ResourceMapping,
    id: Uuid,
    key: &AttributeKey,
) -> Result<Resource, Error> {
    let projection = Projection::new(&resource_type.scim, &[key.to_string()], &[]);
    let view = View::with(resource_type, context.caller, projection, &[], false);
    let entry = finder
        .by_id(
            resource_type,
            id,
            resource_type.visible_filter(),
            &view.selection.attributes,
        )
        .await?;

    let mut resources = render(finder, context, entry.as_slice(), &view).await?;
    Ok(resources.pop().unwrap_or_default().to_resource(|_| true))
}
