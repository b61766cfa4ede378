//! Checks a parsed filter against a resource type, and gives its operands their types.

use serde_json::Value;

use super::{Expression, Filter, Operator, Test};
use crate::scim::{Attribute, Error, Kind, Mutability, Path, ResourceType, ScimType, normalize};

/// What a filter on an attribute that the resource type does not serve means.
#[derive(Clone, Copy, PartialEq)]
pub enum Unbound {
    /// The filter is refused. An empty list would read as "no such person", and the client would create a second one.
    Refused,
    /// The attribute has no value, as in a search of several types (RFC 7644 3.4.2.1).
    Absent,
}

impl Expression {
    pub fn bind<'s>(
        &self,
        resource_type: &'s ResourceType,
        unbound: Unbound,
    ) -> Result<Filter<'s>, Error> {
        Binder {
            resolve: &|name| resource_type.resolve(name),
            parent: None,
            unbound,
        }
        .bind(self)
    }

    /// Binds a filter on the elements of a complex attribute.
    pub fn bind_within<'s>(
        &self,
        parent: &'s Attribute,
        unbound: Unbound,
    ) -> Result<Filter<'s>, Error> {
        Binder {
            resolve: &|name| Some(Path::of(None, parent.sub(name)?)),
            parent: Some(parent),
            unbound,
        }
        .bind(self)
    }

    /// The attribute names outside brackets.
    pub fn names(&self) -> Vec<&str> {
        match self {
            Self::And(all) | Self::Or(all) => all.iter().flat_map(Self::names).collect(),
            Self::Not(inner) => inner.names(),
            Self::Present(name) | Self::Compare(name, ..) | Self::Element(name, _) => vec![name],
        }
    }
}

struct Binder<'b, 's> {
    resolve: &'b dyn Fn(&str) -> Option<Path<'s>>,
    /// The attribute whose brackets the filter stands in.
    parent: Option<&'s Attribute>,
    unbound: Unbound,
}

impl<'s> Binder<'_, 's> {
    fn bind(&self, expression: &Expression) -> Result<Filter<'s>, Error> {
        let bind_all = |all: &[Expression]| {
            all.iter()
                .map(|one| self.bind(one))
                .collect::<Result<_, _>>()
        };

        match expression {
            Expression::And(all) => Ok(Filter::And(bind_all(all)?)),
            Expression::Or(any) => Ok(Filter::Or(bind_all(any)?)),
            Expression::Not(inner) => Ok(Filter::Not(self.bind(inner)?.into())),
            Expression::Present(name) => self.bind_attribute(name, |path| Ok(present(path))),
            Expression::Compare(name, Operator::Equal, None) => {
                let is_present = self.bind_attribute(name, |path| Ok(present(path)))?;
                Ok(Filter::Not(is_present.into()))
            }
            Expression::Compare(_, _, None) => {
                Err(invalid("null can only be compared with eq or ne".into()))
            }
            Expression::Compare(name, operator, Some(operand)) => {
                self.bind_attribute(name, |path| compare(self.parent, path, *operator, operand))
            }
            Expression::Element(name, inner) => self.bind_attribute(name, |path| {
                if path.leaf().kind != Kind::Complex {
                    return Err(invalid(format!(
                        "{path} has no sub-attributes to put in brackets"
                    )));
                }
                let inner = inner.bind_within(path.attribute, self.unbound)?;
                Ok(Filter::Element(path, inner.into()))
            }),
        }
    }

    /// Resolves the name, and lets `build` make the filter on that attribute.
    fn bind_attribute(
        &self,
        name: &str,
        build: impl FnOnce(Path<'s>) -> Result<Filter<'s>, Error>,
    ) -> Result<Filter<'s>, Error> {
        match (self.resolve)(name) {
            Some(path)
                if path.leaf().mutability == Mutability::WriteOnly
                    || path.attribute.is_extension() =>
            {
                Err(invalid(format!("{path} cannot be searched")))
            }
            Some(path) if path.leaf().mapped => build(path),
            _ if self.unbound == Unbound::Absent => Ok(Filter::Or(Vec::new())),
            Some(path) => Err(invalid(format!(
                "{path} is not mapped to the directory; map it, or search by another attribute"
            ))),
            None => Err(invalid(format!(
                "there is no attribute {}",
                Error::quote(name)
            ))),
        }
    }
}

fn present(path: Path<'_>) -> Filter<'_> {
    if path.leaf().kind == Kind::Complex {
        return Filter::Element(path, Filter::And(Vec::new()).into());
    }
    test(path, Test::Present)
}

fn compare<'s>(
    parent: Option<&'s Attribute>,
    mut path: Path<'s>,
    operator: Operator,
    operand: &str,
) -> Result<Filter<'s>, Error> {
    if path.leaf().kind == Kind::Complex {
        let value = path.attribute.sub("value");
        path.sub = Some(
            value.ok_or_else(|| invalid(format!("name one of the sub-attributes of {path}")))?,
        );
    }

    let kind = path.leaf().kind;
    let applies = match operator {
        Operator::Equal => true,
        Operator::Contains | Operator::StartsWith | Operator::EndsWith => {
            matches!(kind, Kind::String | Kind::Reference)
        }
        _ => !matches!(kind, Kind::Boolean | Kind::Binary),
    };
    if !applies {
        return Err(invalid(format!("that operator does not apply to {path}")));
    }

    let operand = normalize::scalar(kind, &Value::from(operand)).ok_or_else(|| {
        invalid(format!(
            "{path} must be compared with {}",
            normalize::describe(kind)
        ))
    })?;

    // A role is found by the same JSON text that it was added as.
    let full_path = match parent {
        Some(parent) => Path::of(None, parent).with_sub(Some(path.attribute)),
        None => path,
    };
    let operand = normalize::unwrap_role(full_path, operand);
    Ok(test(path, Test::Compare(operator, operand)))
}

/// A test of a sub-attribute holds when any element passes it.
fn test(path: Path<'_>, test: Test) -> Filter<'_> {
    match path.sub {
        Some(sub) => Filter::Element(
            path.with_sub(None),
            Filter::Test(Path::of(None, sub), test).into(),
        ),
        None => Filter::Test(path, test),
    }
}

fn invalid(reason: String) -> Error {
    ScimType::InvalidFilter.error(format!("The filter is not valid: {reason}."))
}
