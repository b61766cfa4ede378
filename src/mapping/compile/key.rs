//! Finds the SCIM attribute that a line's key names, or adds it to the schema.

use crate::diagnostics::suggest;
use crate::scim::filter::{Expression, Operator, PathExpression};
use crate::scim::standard::{self, ENTERPRISE_USER};
use crate::scim::{Attribute, AttributeKey, Kind, ResourceType};

/// A line's key, in the schema's spelling.
pub struct Key {
    pub attribute_key: AttributeKey,
    /// The type in brackets, as in `emails[type eq "work"]`.
    pub element_type: Option<String>,
    pub sub_attribute: Option<String>,
}

/// A schema extension that keys may name, as in `enterprise:department`.
pub struct Extension {
    pub short_name: String,
    pub urn: String,
}

/// What a line says about its attribute, in case the schema does not have that yet.
pub struct Declaration {
    /// The line's `type`.
    pub kind: Option<Kind>,
    pub is_reference: bool,
    pub is_multi_valued: bool,
}

/// Whether a line may add an attribute at some place of the schema.
#[derive(Clone, Copy, PartialEq)]
enum Additions {
    Allowed,
    /// A name that is close to a known one counts as a typo.
    UnlessTypo,
    Refused,
}

impl Key {
    /// Parses a key, and adds its attribute to the schema if that is new and may be.
    pub fn declare(
        scim: &mut ResourceType,
        text: &str,
        extensions: &[Extension],
        declaration: &Declaration,
    ) -> Result<Self, String> {
        let path = PathExpression::parse(text).map_err(|error| error.detail)?;
        let element_type = element_type(path.filter)?;
        let (urn, names) = split_extension(scim, &path.attribute, extensions)?;
        let (name, sub_attribute) = match names.split_once('.') {
            Some((name, sub_attribute)) => (name, Some(sub_attribute)),
            None => (names, path.sub.as_deref()),
        };

        // In a standard schema, only a `type` tells a new attribute from a misspelt one.
        let is_standard = urn.is_none() && ["User", "Group"].contains(&scim.name.as_str());
        let is_closed = is_standard && declaration.kind.is_none();
        let is_explicit = declaration.kind.is_some() || declaration.is_reference;
        let additions = if is_closed {
            Additions::Refused
        } else if urn.as_deref() == Some(ENTERPRISE_USER) && !is_explicit {
            Additions::UnlessTypo
        } else {
            Additions::Allowed
        };

        let siblings = attributes_in(scim, urn.as_deref())
            .ok_or_else(|| format!("There is no extension for {text}."))?;
        let new_attribute = |name: &str| declaration.new_attribute(name, text);
        let attribute = find_or_add(siblings, name, additions, || {
            if element_type.is_some() {
                standard::typed_list(name, new_attribute("value").kind)
            } else if sub_attribute.is_some() {
                standard::complex(name, Vec::new())
            } else {
                new_attribute(name)
            }
        })?;
        check_mappable(attribute, name, element_type.is_some())?;

        let sub_attribute = match mapped_sub_attribute(attribute, name, sub_attribute)? {
            Some(name) => {
                let additions = if is_closed {
                    Additions::Refused
                } else {
                    Additions::Allowed
                };
                let siblings = &mut attribute.sub_attributes;
                let found = find_or_add(siblings, name, additions, || new_attribute(name))?;
                Some(found.name.clone())
            }
            None => None,
        };

        Ok(Self {
            attribute_key: AttributeKey {
                extension: urn,
                name: attribute.name.clone(),
            },
            element_type,
            sub_attribute,
        })
    }
}

impl Declaration {
    /// A new reference or simple attribute, for the line with the key `text`.
    fn new_attribute(&self, name: &str, text: &str) -> Attribute {
        if self.is_reference {
            return standard::reference(name, self.is_multi_valued);
        }
        if name == "active" {
            return Attribute::new(name, Kind::Boolean);
        }

        // On a line for a part of an element, `multi_valued` is about the list around it.
        let names = text.rsplit(':').next().unwrap_or(text);
        let is_part = text.contains('[') || names.contains('.');
        Attribute {
            multi_valued: self.is_multi_valued && !is_part,
            ..Attribute::new(name, self.kind.unwrap_or_default())
        }
    }
}

fn element_type(filter: Option<Expression>) -> Result<Option<String>, String> {
    match filter {
        None => Ok(None),
        Some(Expression::Compare(name, Operator::Equal, Some(value)))
            if name.eq_ignore_ascii_case("type") =>
        {
            Ok(Some(value))
        }
        Some(_) => {
            Err("Brackets can only pick a type, as in 'emails[type eq \"work\"].value'.".to_owned())
        }
    }
}

/// The URN of the extension that a path lies in, if any, and the rest of the path.
fn split_extension<'p>(
    scim: &mut ResourceType,
    path: &'p str,
    extensions: &[Extension],
) -> Result<(Option<String>, &'p str), String> {
    let Some((schema, names)) = path.rsplit_once(':') else {
        let extension = scim.resolve(path).and_then(|path| path.extension);
        return Ok((extension.map(|extension| extension.name.clone()), path));
    };
    if schema.eq_ignore_ascii_case(&scim.schema) {
        return Ok((None, names));
    }

    let urn = declare_extension(scim, schema, extensions)?;
    Ok((Some(urn), names))
}

/// The URN for a short name or a URN. The extension is added to the type at its first use.
fn declare_extension(
    scim: &mut ResourceType,
    written: &str,
    extensions: &[Extension],
) -> Result<String, String> {
    let declared = extensions.iter().find(|extension| {
        extension.short_name.eq_ignore_ascii_case(written)
            || extension.urn.eq_ignore_ascii_case(written)
    });
    let (short_name, urn) = match declared {
        Some(extension) => (extension.short_name.as_str(), extension.urn.as_str()),
        None if written.starts_with("urn:") => {
            (written.rsplit(':').next().unwrap_or_default(), written)
        }
        None => {
            let known = extensions.iter().map(|known| known.short_name.as_str());
            return Err(format!(
                "No extension is called `{written}`. Declare it under [extensions]. {}",
                suggest(written, known)
            ));
        }
    };

    if let Some(known) = scim.extensions().find(|extension| extension.is(urn)) {
        return Ok(known.name.clone());
    }
    scim.attributes.push(Attribute {
        description: Some(short_name.to_owned()),
        ..standard::complex(urn, Vec::new())
    });
    Ok(urn.to_owned())
}

/// The attributes of an extension, or those of the core schema.
fn attributes_in<'s>(
    scim: &'s mut ResourceType,
    urn: Option<&str>,
) -> Option<&'s mut Vec<Attribute>> {
    let Some(urn) = urn else {
        return Some(&mut scim.attributes);
    };
    let extension = scim.attributes.iter_mut().find(|found| found.is(urn))?;
    Some(&mut extension.sub_attributes)
}

fn find_or_add<'a>(
    siblings: &'a mut Vec<Attribute>,
    name: &str,
    additions: Additions,
    new_attribute: impl FnOnce() -> Attribute,
) -> Result<&'a mut Attribute, String> {
    if !siblings.iter().any(|attribute| attribute.is(name)) {
        check_new_name(siblings, name, additions)?;
        siblings.push(new_attribute());
    }
    siblings
        .iter_mut()
        .find(|attribute| attribute.is(name))
        .ok_or_else(|| format!("There is no attribute `{name}`."))
}

fn check_new_name(siblings: &[Attribute], name: &str, additions: Additions) -> Result<(), String> {
    let known = siblings.iter().filter(|sibling| !sibling.is_extension());
    let fix = suggest(name, known.map(|sibling| sibling.name.as_str()));
    if additions == Additions::Refused {
        return Err(format!(
            "SCIM has no attribute `{name}` here; one of your own needs a `type` or an extension. {fix}"
        ));
    }
    if additions == Additions::UnlessTypo && fix.starts_with("Did you mean") {
        return Err(format!(
            "The enterprise extension has no `{name}`. {fix} To add an attribute, give the line a \
             `type`."
        ));
    }

    let is_name_character = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    let starts_with_letter = name.starts_with(|c: char| c.is_ascii_alphabetic());
    if !starts_with_letter || !name.chars().all(is_name_character) {
        return Err(format!(
            "`{name}` cannot name an attribute. Start with a letter, and use only letters, digits, \
             - and _."
        ));
    }
    Ok(())
}

fn check_mappable(attribute: &Attribute, name: &str, has_brackets: bool) -> Result<(), String> {
    if standard::is_common(attribute) {
        return Err(format!(
            "{name} cannot be mapped here. The keys `id`, `created` and `modified` at the top of \
             the file say where it comes from."
        ));
    }

    let is_typed_list =
        attribute.multi_valued && !attribute.is_reference() && attribute.sub("type").is_some();
    if has_brackets && !is_typed_list {
        return Err(format!(
            "{name} is not a list of typed elements, so it takes no brackets."
        ));
    }
    Ok(())
}

/// The sub-attribute that a line maps. For a complex attribute that is `value`, unless the key
/// names another.
fn mapped_sub_attribute<'k>(
    attribute: &Attribute,
    name: &str,
    written: Option<&'k str>,
) -> Result<Option<&'k str>, String> {
    let is_complex = attribute.kind == Kind::Complex;
    match written {
        None if !is_complex || attribute.is_reference() => Ok(None),
        None if attribute.sub("value").is_some() => Ok(Some("value")),
        None => {
            let first = attribute.sub_attributes.first();
            let example = first.map_or("part", |first| &first.name);
            Err(format!(
                "Map each part of {name} on its own, with the key in quotes, as in \
                 \"{name}.{example}\""
            ))
        }
        Some(_) if !is_complex => Err(format!("{name} has no sub-attributes.")),
        Some(_) if attribute.is_reference() => {
            Err(format!("Map {name} as a whole, without a sub-attribute."))
        }
        Some("type" | "primary") if attribute.multi_valued => Err(
            "The gateway fills `type` and `primary` itself. Put the type in brackets, and \
             `primary = true` on the line."
                .to_owned(),
        ),
        Some(_) => Ok(written),
    }
}
