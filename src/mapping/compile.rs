//! Checks the merged TOML of a mapping, and reports every mistake in one pass.

mod attribute;
mod check;
mod computed;
mod line;
mod owners;
mod special;

use serde::de::DeserializeOwned;
use toml::Value;

use super::template::Template;
use super::{Mapping, Marks, OnDelete, Protection, ResourceMapping, Roles, layers};
use crate::diagnostics::{Document, Problem, Report, Section};
use crate::ldap::identifier::IdAttributes;
use crate::ldap::{AttributeName, Dn, Filter};
use crate::scim::standard::{self, ENTERPRISE_USER};

/// What the top of the file says for every type.
struct Shared<'a> {
    base_dn: &'a Dn,
    ids: IdAttributes,
    created: Option<AttributeName>,
    modified: Option<AttributeName>,
    /// Each extension's short name with its URN.
    extensions: Vec<(String, String)>,
}

pub fn compile(chain: &[Document], base_dn: &Dn) -> Result<Mapping, Vec<Problem>> {
    let report = Report::new(chain);
    let table = layers::merge(chain);
    let names: Vec<String> = table
        .keys()
        .filter(|key| key.starts_with(|c: char| c.is_ascii_uppercase()))
        .cloned()
        .collect();
    let mut root = report.root(table);
    root.take::<String>("extends");
    if !root.has("id") {
        root.note(
            "id",
            "The mapping does not say which attribute holds an entry's id. Start it with a line \
         such as extends = \"openldap\"",
        );
    }
    let shared = Shared {
        base_dn,
        ids: IdAttributes(root.take_list("id").unwrap_or_default()),
        created: optional(&mut root, "created"),
        modified: optional(&mut root, "modified"),
        extensions: extensions(root.section("extensions")),
    };
    let protection = protection(root.section("protect"), base_dn);
    let mut back_references = Vec::new();
    let types = names
        .iter()
        .map(|name| resource(name, root.section(name), &shared, &mut back_references))
        .collect();
    // Offered as corrections of an unknown key.
    let _known = (root.raw("User"), root.raw("Group"));
    let mut mapping = Mapping { types, protection };
    if mapping.types.is_empty() {
        root.note(
            "User",
            "The mapping has no resource type. Add a [User] table, or extend a built-in mapping.",
        );
    }
    drop(root);
    back_references
        .into_iter()
        .for_each(|back_reference| special::attach_inverse(&mut mapping, back_reference, &report));
    check::check(&mut mapping, &report);
    let problems = report.problems();
    if problems.is_empty() {
        Ok(mapping)
    } else {
        Err(problems)
    }
}

fn resource(
    name: &str,
    mut section: Section<'_>,
    shared: &Shared<'_>,
    back_references: &mut Vec<special::PendingBackReference>,
) -> ResourceMapping {
    let mut scim = standard::resource_type(name);
    scim.endpoint = section
        .take::<String>("endpoint")
        .map_or(scim.endpoint, |endpoint| {
            endpoint.trim_matches('/').to_owned()
        });
    scim.schema = section.take("schema").unwrap_or(scim.schema);
    scim.description = section.take("description").unwrap_or(scim.description);
    let is_read_only = section.take("read_only").unwrap_or(false);
    let classes: Vec<String> = section.take_list("classes").unwrap_or_default();
    let by_classes = Filter::all(
        classes
            .iter()
            .map(|class| Filter::equal(&AttributeName::OBJECT_CLASS, class)),
    );
    let filter = parsed(&mut section, "filter", Filter::raw);
    if classes.is_empty() && (filter.is_none() || !is_read_only) {
        section.note(
            "classes",
            format_args!("[{name}] has no `classes`. Add a line such as classes = [\"device\"]"),
        );
    }
    let rdn = if is_read_only {
        section.take("rdn")
    } else {
        section.require("rdn", "\"cn\"")
    };
    let under_base = |dn: Dn| dn.under(shared.base_dn);
    let mut resource_type = ResourceMapping {
        all_attributes: Default::default(),
        ids: shared.ids.clone(),
        created: shared.created.clone(),
        modified: shared.modified.clone(),
        marks: Marks(optional(&mut section, "marks")),
        base: under_base(section.require("base", "\"ou=People\"").unwrap_or_default()),
        filter: filter.unwrap_or(by_classes),
        classes,
        rdn: rdn.unwrap_or(AttributeName::OBJECT_CLASS),
        container: parsed(&mut section, "container", Template::dn),
        disabled_container: optional(&mut section, "disabled_container").map(under_base),
        fields: Vec::new(),
        references: Vec::new(),
        back_references: Vec::new(),
        roles: roles(&mut section, shared.base_dn),
        active: None,
        password: None,
        computed: computed::read(section.section("computed")),
        is_read_only,
        on_delete: section.take("on_delete").unwrap_or(if name == "User" {
            OnDelete::Retire
        } else {
            OnDelete::Delete
        }),
        erase: section.take_list("erase").unwrap_or_default(),
        default_groups: section
            .take_list("default_groups")
            .unwrap_or_default()
            .into_iter()
            .map(under_base)
            .collect(),
        lookup_by: section.take_list("lookup_by").unwrap_or_default(),
        scim,
    };
    let mut lines = section.section("attributes");
    for (key, value) in lines.rest() {
        back_references.extend(line::read(
            &mut resource_type,
            &lines,
            &key,
            value,
            &shared.extensions,
        ));
    }
    attribute::finish(&mut resource_type);
    resource_type
}

fn extensions(mut section: Section<'_>) -> Vec<(String, String)> {
    let mut extensions = vec![("enterprise".to_owned(), ENTERPRISE_USER.to_owned())];
    for (name, value) in section.rest() {
        match section.convert::<String>(&name, value) {
            Some(urn)
                if urn.starts_with("urn:")
                    && name != "urn"
                    && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') =>
            {
                extensions.push((name, urn))
            }
            Some(_) => section.note(
                &name,
                "An extension has a short name of letters and digits, and a URN, as in acme = \
             \"urn:example:acme:2.0:User\"",
            ),
            None => {}
        }
    }
    extensions
}

fn protection(mut section: Section<'_>, base_dn: &Dn) -> Protection {
    Protection {
        entries: section
            .take_list("entries")
            .unwrap_or_default()
            .iter()
            .map(|dn: &Dn| anywhere(dn, base_dn))
            .collect(),
        filter: parsed(&mut section, "filter", Filter::raw),
        rids: section.take_list("rids").unwrap_or_default(),
    }
}

/// A DN that ends as the base DN does is whole, also when it lies outside it.
fn anywhere(dn: &Dn, base_dn: &Dn) -> Dn {
    let top = std::iter::successors(Some(base_dn.clone()), |dn| {
        Some(dn.parent()).filter(|parent| !parent.is_root())
    })
    .last();
    if top.is_some_and(|top| dn.is_within(&top)) {
        dn.clone()
    } else {
        dn.under(base_dn)
    }
}

fn roles(section: &mut Section<'_>, base_dn: &Dn) -> Option<Roles> {
    let mut lines = section.section("roles");
    let groups = lines.rest().into_iter().filter_map(|(role, group)| {
        Some((lines.convert::<Dn>(&role, group)?.under(base_dn), role))
    });
    let mut roles = Roles {
        groups: groups.map(|(group, role)| (role, group)).collect(),
        default: None,
    };
    if let Some(default) = section.take::<String>("default_role") {
        roles.default = roles.find(&default).map(|(role, _)| role.clone());
        if roles.default.is_none() {
            section.note(
                "default_role",
                format_args!(
                    "The default role {default:?} has no group. Add a line for it to the type's `roles` table."
                ),
            );
        }
    }
    (!roles.groups.is_empty()).then_some(roles)
}

/// A setting that `false` turns off.
fn optional<T: DeserializeOwned>(section: &mut Section<'_>, key: &str) -> Option<T> {
    let value = section
        .raw(key)
        .filter(|value| *value != Value::Boolean(false))?;
    section.convert(key, value)
}

fn parsed<T>(
    section: &mut Section<'_>,
    key: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Option<T> {
    let text: String = optional(section, key)?;
    parse(&text)
        .map_err(|reason| section.note(key, format_args!("`{key}`: {reason}.")))
        .ok()
}
