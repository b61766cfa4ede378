//! What a path names, however untidy it is.

use percent_encoding::percent_decode_str;

use crate::mapping::{Mapping, ResourceMapping};
use crate::scim::{Error, ErrorKind};

/// An endpoint below the base path.
pub enum Route<'m> {
    ServiceProviderConfig,
    ResourceTypes(Option<String>),
    Schemas(Option<String>),
    Bulk,
    /// A query of every type, by GET.
    Root,
    /// A query by POST to `.search`. Without a type, it is one of every type.
    Search(Option<&'m ResourceMapping>),
    Collection(&'m ResourceMapping),
    Resource(&'m ResourceMapping, String),
}

/// What the transport has to know of a route before it hands the request over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RouteKind {
    Discovery,
    Bulk,
    Other,
}

impl<'m> Route<'m> {
    pub fn parse(path: &str, mapping: &'m Mapping) -> Result<Self, Error> {
        let mut segments = segments(path);
        let Some(first) = segments.next() else {
            return Ok(Self::Root);
        };
        let second = segments.next();

        let route = Self::fixed(&first, &second).or_else(|| Self::mapped(&first, second, mapping));
        match route {
            Some(route) if segments.next().is_none() => Ok(route),
            None if first.eq_ignore_ascii_case("Me") => Err(ErrorKind::Unsupported.error(
                "/Me is not supported, because a token stands for a client and not for a person.",
            )),
            _ => Err(unknown_path(path, mapping)),
        }
    }

    /// The id that follows the endpoint, if one does.
    pub fn id(&self) -> Option<&str> {
        match self {
            Self::ResourceTypes(id) | Self::Schemas(id) => id.as_deref(),
            Self::Resource(_, id) => Some(id),
            _ => None,
        }
    }

    /// The value of `Allow`.
    pub fn methods(&self) -> &'static str {
        match self {
            Self::Bulk | Self::Search(_) => "POST",
            Self::Collection(resource_type) if !resource_type.is_read_only => "GET, HEAD, POST",
            Self::Resource(resource_type, _) if !resource_type.is_read_only => {
                "GET, HEAD, PUT, PATCH, DELETE"
            }
            _ => "GET, HEAD",
        }
    }

    pub fn require_method(&self, method: &str) -> Result<(), Error> {
        let allowed = self.methods();
        if allowed.split(", ").any(|allowed| allowed == method) {
            return Ok(());
        }
        Err(ErrorKind::MethodNotAllowed.error(format!("This path takes only {allowed}.")))
    }

    /// The route's name in logs and metrics. It is never the client's own text.
    pub fn label(&self) -> &'m str {
        match self {
            Self::ServiceProviderConfig => "ServiceProviderConfig",
            Self::ResourceTypes(_) => "ResourceType",
            Self::Schemas(_) => "Schema",
            Self::Bulk => "Bulk",
            Self::Root | Self::Search(None) => "Search",
            Self::Search(Some(resource_type))
            | Self::Collection(resource_type)
            | Self::Resource(resource_type, _) => resource_type.name(),
        }
    }

    /// The routes that depend on the mapping's resource types.
    fn mapped(first: &str, second: Option<String>, mapping: &'m Mapping) -> Option<Self> {
        let is_search = |segment: &str| segment.eq_ignore_ascii_case(".search");
        match (mapping.at_endpoint(first), second) {
            (None, None) if is_search(first) => Some(Self::Search(None)),
            (None, _) => None,
            (Some(resource_type), None) => Some(Self::Collection(resource_type)),
            (Some(resource_type), Some(second)) if is_search(&second) => {
                Some(Self::Search(Some(resource_type)))
            }
            (Some(resource_type), Some(id)) => Some(Self::Resource(resource_type, id)),
        }
    }

    /// The routes that every gateway has.
    fn fixed(first: &str, second: &Option<String>) -> Option<Self> {
        let is = |name: &str| first.eq_ignore_ascii_case(name);
        match second {
            _ if is("ResourceTypes") => Some(Self::ResourceTypes(second.clone())),
            _ if is("Schemas") => Some(Self::Schemas(second.clone())),
            // SCIM 1.1 had the plural, and some clients still ask for it.
            None if is("ServiceProviderConfig") || is("ServiceProviderConfigs") => {
                Some(Self::ServiceProviderConfig)
            }
            None if is("Bulk") => Some(Self::Bulk),
            _ => None,
        }
    }
}

impl RouteKind {
    pub fn of(path: &str) -> Self {
        let mut parts = segments(path);
        match parts
            .next()
            .and_then(|first| Route::fixed(&first, &parts.next()))
        {
            Some(Route::Bulk) => Self::Bulk,
            Some(_) => Self::Discovery,
            None => Self::Other,
        }
    }
}

fn unknown_path(path: &str, mapping: &Mapping) -> Error {
    let endpoints: Vec<String> = mapping
        .resource_types()
        .map(|known| format!("/{}", known.endpoint))
        .collect();
    ErrorKind::NotFound.error(format!(
        "There is nothing at {}. Resources are at {}.",
        Error::quote(path),
        endpoints.join(", ")
    ))
}

fn segments(path: &str) -> impl Iterator<Item = String> {
    path.split('/')
        .filter(|segment| !segment.is_empty())
        .map(|segment| percent_decode_str(segment).decode_utf8_lossy().into_owned())
}
