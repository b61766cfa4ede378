//! Finds or makes the SCIM attribute that a line's key names, and keeps the schema true to the lines.

use crate::diagnostics::suggest;
use crate::mapping::{ResourceMapping, Roles};
use crate::scim::filter::{Expression, Operator, PathExpression};
use crate::scim::standard::{self, ENTERPRISE_USER};
use crate::scim::{Attribute, AttributeKey, Kind, Mutability, ResourceType};

/// A line's key, in the schema's spelling.
pub struct Key {
    pub attribute_key: AttributeKey,
    pub element_type: Option<String>,
    pub sub: Option<String>,
}

impl Key {
    /// Adds the attribute to the schema if it is new and may be. `fresh` makes a new simple
    /// attribute or link, and `is_typed` says that the line states a type and so means a new one.
    pub fn declare(
        scim: &mut ResourceType,
        text: &str,
        extensions: &[(String, String)],
        is_typed: bool,
        fresh: impl Fn(&str) -> Attribute,
    ) -> Result<Self, String> {
        let written = PathExpression::parse(text).map_err(|error| error.detail)?;
        let element_type = match written.filter {
            None => None,
            Some(Expression::Compare(name, Operator::Equal, Some(value)))
                if name.eq_ignore_ascii_case("type") =>
            {
                Some(value)
            }
            Some(_) => {
                return Err(
                    "Brackets can only pick a type, as in 'emails[type eq \"work\"].value'."
                        .to_owned(),
                );
            }
        };
        let (urn, names) = match written.attribute.rsplit_once(':') {
            Some((urn, names)) if urn.eq_ignore_ascii_case(&scim.schema) => (None, names),
            Some((short, names)) => (Some(extension(scim, short, extensions)?), names),
            None => (
                scim.resolve(&written.attribute)
                    .and_then(|path| Some(path.extension?.name.clone())),
                written.attribute.as_str(),
            ),
        };
        let (name, sub) = names
            .split_once('.')
            .map_or((names, written.sub.as_deref()), |(name, sub)| {
                (name, Some(sub))
            });

        let is_standard = urn.is_none() && ["User", "Group"].contains(&scim.name.as_str());
        let among = match &urn {
            Some(urn) => scim
                .attributes
                .iter_mut()
                .find(|extension| extension.is(urn))
                .map(|extension| &mut extension.sub_attributes),
            None => Some(&mut scim.attributes),
        };
        let among = among.ok_or_else(|| format!("There is no extension for {text}."))?;
        let may_be_typo = urn.as_deref() == Some(ENTERPRISE_USER) && !is_typed;
        let attribute = find_or_add(among, name, is_standard, may_be_typo, || {
            match (&element_type, sub) {
                (Some(_), _) => standard::typed_list(name, fresh("value").kind),
                (None, Some(_)) => standard::complex(name, Vec::new()),
                (None, None) => fresh(name),
            }
        })?;
        if standard::is_common(attribute) {
            return Err(format!(
                "{name} cannot be mapped here. The keys `id`, `created` and `modified` at the top of \
                 the file say where it comes from."
            ));
        }
        let attribute_key = AttributeKey {
            extension: urn,
            name: attribute.name.clone(),
        };
        if element_type.is_some()
            && (!attribute.multi_valued
                || attribute.is_reference()
                || attribute.sub("type").is_none())
        {
            return Err(format!(
                "{name} is not a list of typed elements, so it takes no brackets."
            ));
        }
        let sub = match (sub, attribute.kind) {
            (None, Kind::Complex) if attribute.is_reference() => None,
            (Some(_), Kind::Complex) if attribute.is_reference() => {
                return Err(format!("Map {name} as a whole, without a sub-attribute."));
            }
            (None, Kind::Complex) if attribute.sub("value").is_none() => {
                return Err(format!(
                    "Map each part of {name} on its own, with the key in quotes, as in \"{name}.{}\"",
                    attribute
                        .sub_attributes
                        .first()
                        .map_or("part", |sub| &sub.name)
                ));
            }
            (Some("type" | "primary"), Kind::Complex) if attribute.multi_valued => {
                return Err("The gateway fills `type` and `primary` itself. Put the type in brackets, and `primary \
             = true` on the line."
                    .to_owned());
            }
            (sub, Kind::Complex) => {
                let sub = sub.unwrap_or("value");
                Some(
                    find_or_add(
                        &mut attribute.sub_attributes,
                        sub,
                        is_standard,
                        false,
                        || fresh(sub),
                    )?
                    .name
                    .clone(),
                )
            }
            (None, _) => None,
            (Some(_), _) => return Err(format!("{name} has no sub-attributes.")),
        };
        Ok(Self {
            attribute_key,
            element_type,
            sub,
        })
    }

    /// The attribute in the schema, with it and its extension marked as served.
    pub fn serve<'s>(&self, scim: &'s mut ResourceType) -> Option<&'s mut Attribute> {
        let mut among = &mut scim.attributes;
        if let Some(urn) = &self.attribute_key.extension {
            among = &mut serve(among, urn)?.sub_attributes;
        }
        serve(among, &self.attribute_key.name)
    }
}

pub fn serve<'a>(among: &'a mut [Attribute], name: &str) -> Option<&'a mut Attribute> {
    let attribute = among.iter_mut().find(|attribute| attribute.is(name))?;
    attribute.mapped = true;
    Some(attribute)
}

/// Settles what no single line decides.
pub fn finish(resource_type: &mut ResourceMapping) {
    let can_mark = resource_type.marks.0.is_some();
    for field in resource_type
        .fields
        .iter_mut()
        .filter(|field| field.has_primary())
    {
        let has_primary = field
            .element_mappings
            .iter()
            .any(|element_mapping| element_mapping.is_primary);
        if let Some(first) = field
            .element_mappings
            .iter_mut()
            .find(|element_mapping| !has_primary && element_mapping.element_type.is_some())
        {
            first.is_primary = true;
        }
        // An overriding line comes last in the table, and the primary elements should come first.
        field
            .element_mappings
            .sort_by_key(|element_mapping| !element_mapping.is_primary);
        let types: Vec<String> = field
            .element_mappings
            .iter()
            .filter_map(|element_mapping| element_mapping.element_type.clone())
            .collect();
        let key = Key {
            attribute_key: field.attribute_key.clone(),
            element_type: None,
            sub: None,
        };
        if let Some(list) = key
            .serve(&mut resource_type.scim)
            .filter(|_| !types.is_empty())
        {
            serve(&mut list.sub_attributes, "type")
                .into_iter()
                .for_each(|sub| sub.canonical_values.clone_from(&types));
            if let Some(primary) = serve(&mut list.sub_attributes, "primary").filter(|_| !can_mark)
            {
                primary.mutability = Mutability::ReadOnly;
            }
        }
    }
    if let Some(roles) = &resource_type.roles {
        if !resource_type
            .scim
            .attributes
            .iter()
            .any(|attribute| attribute.is(Roles::NAME))
        {
            resource_type
                .scim
                .attributes
                .push(standard::typed_list(Roles::NAME, Kind::String));
        }
        if let Some(list) = serve(&mut resource_type.scim.attributes, Roles::NAME) {
            serve(&mut list.sub_attributes, "primary");
            serve(&mut list.sub_attributes, "value")
                .into_iter()
                .for_each(|value| {
                    value.canonical_values =
                        roles.groups.iter().map(|(role, _)| role.clone()).collect()
                });
        }
    }
    if resource_type.is_read_only {
        resource_type.scim.attributes.iter_mut().for_each(freeze);
    }
}

fn freeze(attribute: &mut Attribute) {
    (attribute.mutability, attribute.required) = (Mutability::ReadOnly, false);
    attribute.sub_attributes.iter_mut().for_each(freeze);
}

/// The URN for a short name or a URN. The extension is added to the type at its first use.
fn extension(
    scim: &mut ResourceType,
    written: &str,
    extensions: &[(String, String)],
) -> Result<String, String> {
    let declared = extensions.iter().find(|(short, urn)| {
        short.eq_ignore_ascii_case(written) || urn.eq_ignore_ascii_case(written)
    });
    let (short, urn) = match declared {
        Some((short, urn)) => (short.as_str(), urn.as_str()),
        None if written.starts_with("urn:") => {
            (written.rsplit(':').next().unwrap_or_default(), written)
        }
        None => {
            return Err(format!(
                "No extension is called `{written}`. Declare it under [extensions]. {}",
                suggest(written, extensions.iter().map(|(short, _)| short.as_str()))
            ));
        }
    };
    if let Some(known) = scim.extensions().find(|extension| extension.is(urn)) {
        return Ok(known.name.clone());
    }
    scim.attributes.push(Attribute {
        description: Some(short.to_owned()),
        ..standard::complex(urn, Vec::new())
    });
    Ok(urn.to_owned())
}

fn find_or_add<'a>(
    among: &'a mut Vec<Attribute>,
    name: &str,
    is_closed: bool,
    may_be_typo: bool,
    fresh: impl FnOnce() -> Attribute,
) -> Result<&'a mut Attribute, String> {
    if !among.iter().any(|attribute| attribute.is(name)) {
        let fix = suggest(
            name,
            among
                .iter()
                .filter(|attribute| !attribute.is_extension())
                .map(|attribute| attribute.name.as_str()),
        );
        if is_closed {
            return Err(format!(
                "SCIM has no attribute `{name}` here; one of your own goes into an extension. {fix}"
            ));
        }
        if may_be_typo && fix.starts_with("Did you mean") {
            return Err(format!(
                "The enterprise extension has no `{name}`. {fix} To add an attribute, give the line a `type`."
            ));
        }
        if !name.starts_with(|c: char| c.is_ascii_alphabetic())
            || !name
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        {
            return Err(format!(
                "`{name}` cannot name an attribute. Start with a letter, and use only letters, digits, - and _."
            ));
        }
        among.push(fresh());
    }
    among
        .iter_mut()
        .find(|attribute| attribute.is(name))
        .ok_or_else(|| format!("There is no attribute `{name}`."))
}
