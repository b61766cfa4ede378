//! Checks the merged TOML of a mapping, and reports every mistake in one pass.

mod account;
mod check;
mod computed;
mod default;
mod fit;
mod key;
mod line;
mod owners;
mod reference;
mod schema;
mod setting;
mod value;

use super::template::Template;
use super::{AdoptionRule, Marks, OnDelete, Protection, ResourceMapping, Roles, layers};
use crate::diagnostics::{Document, Problem, Report, Section};
use crate::ldap::identifier::IdAttributes;
use crate::ldap::{AttributeName, Dn, Filter, Subtrees};
use crate::scim::{ResourceType, standard};
use key::Extension;
use setting::{optional, parsed};

/// What the top of the file says for every resource type.
struct SharedSettings<'a> {
    base_dn: &'a Dn,
    ids: IdAttributes,
    created: Option<AttributeName>,
    modified: Option<AttributeName>,
    extensions: Vec<Extension>,
}

pub fn compile(
    chain: &[Document],
    base_dn: &Dn,
) -> Result<(Vec<ResourceMapping>, Protection), Vec<Problem>> {
    let report = Report::new(chain);
    let table = layers::merge(chain);
    let type_names: Vec<String> = table
        .keys()
        .filter(|key| key.starts_with(|c: char| c.is_ascii_uppercase()))
        .cloned()
        .collect();

    let mut root = report.root(table);
    root.take::<String>("extends");
    let shared = read_shared_settings(&mut root, base_dn);
    let protection = read_protection(root.section("protect"), base_dn);

    let mut types = Vec::new();
    let mut back_references = Vec::new();
    for name in &type_names {
        let mut section = root.section(name);
        let mut resource_type = read_resource_type(name, &mut section, &shared);
        let lines = section.section("attributes");
        back_references.extend(line::read_all(
            &mut resource_type,
            lines,
            &shared.extensions,
        ));
        schema::finish(&mut resource_type);
        types.push(resource_type);
    }
    if types.is_empty() {
        root.note(
            "User",
            "The mapping has no resource type. Add a [User] table, or extend a built-in mapping.",
        );
    }

    // Dropping a section reports its unknown keys, and suggests those that it was asked for.
    root.raw("User");
    root.raw("Group");
    drop(root);

    for back_reference in back_references {
        back_reference.attach(&mut types, &report);
    }
    check::check(&types, &report);
    for resource_type in &mut types {
        owners::assign_foreign_prefixes(resource_type);
    }

    let problems = report.problems();
    if problems.is_empty() {
        Ok((types, protection))
    } else {
        Err(problems)
    }
}

fn read_shared_settings<'a>(root: &mut Section<'_>, base_dn: &'a Dn) -> SharedSettings<'a> {
    if !root.has("id") {
        root.note(
            "id",
            "The mapping does not say which attribute holds an entry's id. Start it with a line \
             such as extends = \"openldap\"",
        );
    }

    SharedSettings {
        base_dn,
        ids: IdAttributes(root.take_list("id").unwrap_or_default()),
        created: optional(root, "created"),
        modified: optional(root, "modified"),
        extensions: read_extensions(root.section("extensions")),
    }
}

/// Reads everything of a table such as `[User]` but its `attributes`.
fn read_resource_type(
    name: &str,
    section: &mut Section<'_>,
    shared: &SharedSettings<'_>,
) -> ResourceMapping {
    let scim = read_scim_type(name, section);
    let is_read_only = section.take("read_only").unwrap_or(false);

    let classes: Vec<String> = section.take_list("classes").unwrap_or_default();
    let filter = parsed(section, "filter", Filter::raw);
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
    let default_on_delete = if name == "User" {
        OnDelete::Retire
    } else {
        OnDelete::Delete
    };
    let under_base = |dn: Dn| dn.under(shared.base_dn);

    let bases: Vec<Dn> = read_bases(section).into_iter().map(under_base).collect();
    let disabled_container = optional(section, "disabled_container").map(under_base);
    let excluded: Vec<Dn> = section.take_list("exclude").unwrap_or_default();
    let scope = Subtrees::new(
        bases.iter().chain(&disabled_container).cloned(),
        excluded.into_iter().map(under_base).collect(),
    );
    for base in bases.iter().chain(&disabled_container) {
        if !scope.contains(base) {
            section.note(
                "exclude",
                format_args!("`exclude` leaves out all of {base}. Name only subtrees below it."),
            );
        }
    }
    let adopt_by: Vec<AdoptionRule> = section.take_list("adopt_by").unwrap_or_default();

    ResourceMapping {
        scim,
        ids: shared.ids.clone(),
        created: shared.created.clone(),
        modified: shared.modified.clone(),
        marks: Marks(optional(section, "marks")),
        base: bases.first().cloned().unwrap_or_default(),
        scope,
        filter: filter.unwrap_or_else(|| filter_by_classes(&classes)),
        classes,
        rdn: rdn.unwrap_or(AttributeName::OBJECT_CLASS),
        container: parsed(section, "container", Template::dn),
        disabled_container,
        fields: Vec::new(),
        defaults: Default::default(),
        credentials: Vec::new(),
        references: Vec::new(),
        back_references: Vec::new(),
        roles: read_roles(section, shared.base_dn),
        has_single_role: section.take("single_role").unwrap_or(false),
        active: None,
        password: None,
        computed: computed::read_all(section.section("computed")),
        is_read_only,
        on_delete: section.take("on_delete").unwrap_or(default_on_delete),
        erase: section.take_list("erase").unwrap_or_default(),
        default_groups: section
            .take_list("default_groups")
            .unwrap_or_default()
            .into_iter()
            .map(under_base)
            .collect(),
        lookup_by: section.take_list("lookup_by").unwrap_or_default(),
        keeps_existing: section
            .take("keep_existing")
            .unwrap_or(!adopt_by.is_empty()),
        adopt_by,
        keeps_admin_disables: section.take("keep_admin_disables").unwrap_or(false),
        reuses_names: section.take("reuse_names").unwrap_or(false),
        extend_with: optional(section, "extend_with"),
        all_attributes: Default::default(),
    }
}

/// `base` is one DN or a list of them.
fn read_bases(section: &mut Section<'_>) -> Vec<Dn> {
    if !section.has("base") {
        return Vec::from_iter(section.require("base", "\"ou=People\""));
    }

    let bases = section.take_list("base");
    if bases.as_ref().is_some_and(Vec::is_empty) {
        section.note("base", "`base` needs at least one DN.");
    }
    bases.unwrap_or_default()
}

fn read_scim_type(name: &str, section: &mut Section<'_>) -> ResourceType {
    let mut scim = standard::resource_type(name);
    if let Some(endpoint) = section.take::<String>("endpoint") {
        scim.endpoint = endpoint.trim_matches('/').to_owned();
    }
    if let Some(schema) = section.take("schema") {
        scim.schema = schema;
    }
    if let Some(description) = section.take("description") {
        scim.description = description;
    }
    scim
}

fn filter_by_classes(classes: &[String]) -> Filter {
    let has_class = |class| Filter::equal(&AttributeName::OBJECT_CLASS, class);
    Filter::all(classes.iter().map(has_class))
}

fn read_extensions(mut section: Section<'_>) -> Vec<Extension> {
    let mut extensions = vec![Extension {
        short_name: "enterprise".to_owned(),
        urn: standard::ENTERPRISE_USER.to_owned(),
    }];

    for (short_name, value) in section.rest() {
        let Some(urn) = section.convert::<String>(&short_name, value) else {
            continue;
        };
        let is_word = short_name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || c == '_');
        if is_word && short_name != "urn" && urn.starts_with("urn:") {
            extensions.push(Extension { short_name, urn });
        } else {
            section.note(
                &short_name,
                "An extension has a short name of letters and digits, and a URN, as in acme = \
                 \"urn:example:acme:2.0:User\"",
            );
        }
    }
    extensions
}

fn read_protection(mut section: Section<'_>, base_dn: &Dn) -> Protection {
    let entries: Vec<Dn> = section.take_list("entries").unwrap_or_default();
    Protection {
        entries: entries.iter().map(|dn| absolute(dn, base_dn)).collect(),
        filter: parsed(&mut section, "filter", Filter::raw),
        rids: section.take_list("rids").unwrap_or_default(),
    }
}

/// A DN that ends in the base DN's last part is absolute already, even if it lies outside the base.
/// Any other is relative to the base.
fn absolute(dn: &Dn, base_dn: &Dn) -> Dn {
    let mut top = base_dn.clone();
    while !top.parent().is_root() {
        top = top.parent();
    }

    if dn.is_within(&top) {
        dn.clone()
    } else {
        dn.under(base_dn)
    }
}

fn read_roles(section: &mut Section<'_>, base_dn: &Dn) -> Option<Roles> {
    let mut roles = Roles {
        groups: Vec::new(),
        default: None,
        creates_groups: section.take("create_role_groups").unwrap_or(false),
    };
    let mut lines = section.section("roles");
    for (role, group) in lines.rest() {
        if let Some(group) = lines.convert::<Dn>(&role, group) {
            roles.groups.push((role, group.under(base_dn)));
        }
    }

    if let Some(default) = section.take::<String>("default_role") {
        roles.default = roles.find(&default).map(|(role, _)| role.clone());
        if roles.default.is_none() {
            section.note(
                "default_role",
                format_args!(
                    "The default role {default:?} has no group. Add a line for it to the type's \
                     `roles` table."
                ),
            );
        }
    }
    if roles.creates_groups && roles.groups.is_empty() {
        section.note(
            "create_role_groups",
            "`create_role_groups` needs a `roles` table that names the groups.",
        );
    }
    (!roles.groups.is_empty()).then_some(roles)
}
