//! What a write asks of an account's `active`, whatever becomes of the request.

use serde_json::Value;
use uuid::Uuid;

use super::route::Route;
use crate::ldap::identifier;
use crate::mapping::Mapping;
use crate::scim::patch;

/// What the audit log needs to know for a refused disable to be found again.
#[derive(Clone, Copy, Debug, Default)]
pub struct RequestedState {
    /// The account that the path names.
    pub account: Option<Uuid>,
    /// What `active` is to become. A DELETE asks for false.
    pub active: Option<bool>,
    /// Whether the request was refused without a body that could tell.
    pub is_unknown: bool,
}

impl RequestedState {
    pub fn of(mapping: &Mapping, method: &str, path: &str, body: &Value) -> Self {
        let without_query = path.split('?').next().unwrap_or_default();
        let Ok(Route::Resource(resource_type, id)) = Route::parse(without_query, mapping) else {
            return Self::default();
        };
        if !resource_type.is_account() {
            return Self::default();
        }

        let mut asked = Self {
            account: identifier::parse(&id),
            ..Self::default()
        };
        match method {
            "DELETE" => asked.active = Some(false),
            "PUT" | "PATCH" if body.is_null() => asked.is_unknown = true,
            "PUT" | "PATCH" => asked.active = patch::asked_active(&resource_type.scim, body),
            _ => {}
        }
        asked
    }

    /// Whether `active` is to become this, or `None` if that is not known.
    pub fn sets_active_to(self, active: bool) -> Option<bool> {
        (!self.is_unknown).then_some(self.active == Some(active))
    }
}
