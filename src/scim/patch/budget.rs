//! Keeps the cost of a PATCH linear in its size. One operation can visit every element of a list or
//! copy a text into each, so a body of modest size could otherwise take minutes and gigabytes.

use serde_json::Value;

use super::operation::{Action, Operation};
use crate::scim::filter::{Filter, Test};
use crate::scim::{Error, ScimType};

/// What any PATCH may use, however small it is.
const BASE_COMPARED_BYTES: usize = 32 << 20;
const BASE_COPIED_BYTES: usize = 1 << 20;
/// What each byte of an operation, or of the values that it works on, adds to that.
const COMPARED_PER_BYTE: usize = 16;
const COPIED_PER_BYTE: usize = 2;
/// What a value counts as apart from its text, so that empty values are not free.
const VALUE_OVERHEAD: usize = 8;

/// The bytes that applying a PATCH may still compare and copy.
pub struct Budget {
    compared: usize,
    copied: usize,
}

/// What it costs to test one element against a filter.
#[derive(Clone, Copy, Default)]
pub struct FilterCost {
    terms: usize,
    operand_bytes: usize,
}

impl Budget {
    pub fn new() -> Self {
        Self {
            compared: BASE_COMPARED_BYTES,
            copied: BASE_COPIED_BYTES,
        }
    }

    pub fn grant_for_operation(&mut self, operation: &Operation<'_>) {
        let value_bytes = match &operation.action {
            Action::Add(value) | Action::Replace(value) => size(value),
            Action::RemoveListed(listed) => listed.iter().map(size).sum(),
            Action::Remove => 0,
        };
        let filter_bytes = FilterCost::of(operation.filter.as_ref()).operand_bytes;
        self.grant(VALUE_OVERHEAD + value_bytes + filter_bytes);
    }

    pub fn grant(&mut self, bytes: usize) {
        self.compared = self
            .compared
            .saturating_add(bytes.saturating_mul(COMPARED_PER_BYTE));
        self.copied = self
            .copied
            .saturating_add(bytes.saturating_mul(COPIED_PER_BYTE));
    }

    pub fn compare(&mut self, bytes: usize) -> Result<(), Error> {
        spend(&mut self.compared, bytes)
    }

    /// Pays for looking at so many elements, whatever they hold.
    pub fn visit(&mut self, elements: usize) -> Result<(), Error> {
        self.compare(elements.saturating_mul(VALUE_OVERHEAD))
    }

    pub fn copy(&mut self, bytes: usize) -> Result<(), Error> {
        spend(&mut self.copied, bytes)
    }
}

impl FilterCost {
    pub fn of(filter: Option<&Filter<'_>>) -> Self {
        let mut cost = Self::default();
        if let Some(filter) = filter {
            cost.add(filter);
        }
        cost
    }

    pub fn for_element(self, element: &Value) -> usize {
        self.terms
            .saturating_mul(size(element))
            .saturating_add(self.operand_bytes)
    }

    fn add(&mut self, filter: &Filter<'_>) {
        self.operand_bytes += VALUE_OVERHEAD;
        match filter {
            Filter::And(filters) | Filter::Or(filters) => {
                for filter in filters {
                    self.add(filter);
                }
            }
            Filter::Not(inner) | Filter::Element(_, inner) => self.add(inner),
            Filter::Test(_, Test::Present) => self.terms += 1,
            Filter::Test(_, Test::Compare(_, operand)) => {
                self.terms += 1;
                self.operand_bytes += size(operand);
            }
        }
    }
}

/// Roughly the bytes of a value.
pub fn size(value: &Value) -> usize {
    let content = match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(size).sum(),
        Value::Object(members) => members.values().map(size).sum(),
        _ => 0,
    };
    VALUE_OVERHEAD + content
}

fn spend(left: &mut usize, bytes: usize) -> Result<(), Error> {
    *left = left.checked_sub(bytes).ok_or_else(|| {
        ScimType::InvalidValue.error(
            "The operations of this PATCH go over too many elements for its size. Name each \
             element by its value, replace the list as a whole, or split the PATCH up.",
        )
    })?;
    Ok(())
}
