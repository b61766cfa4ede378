//! What the parts of a read have to know about the request.

use std::fmt::Write;
use std::sync::Arc;

use super::batcher::LookupBatcher;
use crate::gateway::caller::{Access, Caller};
use crate::mapping::{Mapping, ResourceMapping};

/// Who reads, and at which URL.
#[derive(Clone, Copy)]
pub struct ReadContext<'g> {
    pub caller: &'g Caller,
    /// The start of every `meta.location`.
    pub base_url: &'g Arc<str>,
    /// `None` if the request makes all its searches itself, as a write must to read what it wrote.
    pub batcher: Option<&'g LookupBatcher>,
}

impl ReadContext<'_> {
    /// A text that differs between two reads if anything but their queries can make their results
    /// differ.
    pub(super) fn subject(
        &self,
        mapping: &Mapping,
        resource_type: Option<&ResourceMapping>,
        id: Option<&str>,
    ) -> String {
        let mut subject = String::new();
        for resource_type in &mapping.types {
            let is_readable = self.caller.may(Access::Read, resource_type.name());
            subject.push(if is_readable { '+' } else { '-' });
        }

        let type_name = resource_type.map_or("", ResourceMapping::name);
        let _infallible = write!(subject, "{:?}{type_name}", self.caller.name);
        if let Some(id) = id {
            subject.push('/');
            subject.push_str(id);
        }
        subject
    }
}
