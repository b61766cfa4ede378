//! A SCIM attribute that holds values, be it simple, complex or a list of typed elements.

mod element;
mod fitting;
mod overflow;
mod primary;
mod record;
mod sent;

use std::collections::HashSet;

use serde_json::Value;

pub use element::ElementMapping;

use super::{Marks, ValueMapping, WriteKind};
use crate::ldap::{Entry, ServerInfo};
use crate::scim::normalize::{Skipped, is_primary};
use crate::scim::{AttributeKey, Error, Json, Mutability, ScimType, elements};
use fitting::{Fitted, Fitting};
use primary::PrimaryFlags;
use sent::{Record, SentValues};

/// The most elements that a client may send for one attribute.
const MAX_VALUES: usize = 1000;

/// A SCIM attribute, such as `title`, `name` or `emails`, with all the lines that store it.
#[derive(Debug)]
pub struct Field {
    pub attribute_key: AttributeKey,
    pub is_list: bool,
    /// A list has one for each type of element. Any other attribute has exactly one.
    pub element_mappings: Vec<ElementMapping>,
    /// The attribute's name in the marks that keep sent values. It is stored because making it takes
    /// a SHA-256 for an extension, and every read and write needs it.
    sent_subject: String,
}

impl Field {
    /// A field with its first element mapping.
    pub fn new(attribute_key: AttributeKey, is_list: bool, first: ElementMapping) -> Self {
        Self {
            sent_subject: SentValues::subject_of(&attribute_key),
            attribute_key,
            is_list,
            element_mappings: vec![first],
        }
    }

    pub fn value_mappings(&self) -> impl Iterator<Item = &ValueMapping> {
        self.element_mappings
            .iter()
            .flat_map(|element_mapping| &element_mapping.value_mappings)
            .map(|(_, value_mapping)| value_mapping)
    }

    /// The attribute's value as clients see it: what they sent, even if the directory holds another
    /// form of it.
    pub fn read<'a>(&'a self, entry: &'a Entry, marks: &'a Marks) -> Option<Json<'a>> {
        let stored = self.read_stored(entry, marks);
        if !self.fits_values() {
            return stored;
        }
        let sent_values = self.sent_values(marks);
        let Some(record) = sent_values.read(entry) else {
            return stored;
        };

        let mut elements = match stored {
            Some(Json::List(elements)) => elements,
            other => Vec::from_iter(other),
        };
        sent_values.apply(&record, &mut elements);
        if self.is_list && !elements.is_empty() {
            Some(Json::List(elements))
        } else {
            elements.pop()
        }
    }

    /// The value that the directory's own attributes hold, if they hold one.
    pub fn read_stored<'a>(&'a self, entry: &'a Entry, marks: &'a Marks) -> Option<Json<'a>> {
        if !self.is_list {
            let mut value = None;
            let element_mapping = self.element_mappings.first()?;
            element_mapping.read(entry, marks, |element| value = Some(element));
            return value;
        }

        let mut elements = self.stored_elements(entry, marks);
        if elements.is_empty() {
            return None;
        }
        self.primary_flags(marks).read(entry, &mut elements);
        Some(Json::List(elements))
    }

    /// Gives the attribute this value. Only the lines whose values differ are written.
    pub fn write(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        value: Option<&Value>,
        write_kind: WriteKind,
        server: &ServerInfo,
        skipped: &mut Skipped,
    ) -> Result<(), Error> {
        let sent = elements(value);
        if sent.len() > MAX_VALUES {
            return Err(ScimType::InvalidValue.error(format!(
                "{} may have at most {MAX_VALUES} values.",
                self.attribute_key
            )));
        }
        let mut notes = Skipped::default();
        let (mut groups, other_types) = self.group_by_element_mapping(sent, &mut notes);
        if !self.fits_values() || (write_kind == WriteKind::Adopt && sent.is_empty()) {
            skipped.append(notes);
            return self.write_lines(entry, marks, &groups, write_kind);
        }

        let earlier = self.sent_values(marks).read(entry);
        let mut fitting = Fitting {
            entry,
            marks,
            server,
            notes: &mut notes,
        };
        let mut fitted = fitting.fit(&self.element_mappings, &groups);

        // A record spells out the default primary, so the directory's marks have to as well.
        let flagged = self.default_primary(sent, &groups, &fitted);
        if let Some((position, element)) = &flagged
            && let Some(first) = groups
                .get_mut(*position)
                .and_then(|group| group.first_mut())
        {
            *first = element;
            fitted = fitting.fit(&self.element_mappings, &groups);
        }
        self.write_fitted(entry, marks, &fitted, write_kind)?;

        let kept = if self.keeps_other_types() {
            other_types.as_slice()
        } else {
            &[]
        };
        let record = record::of(
            &self.element_mappings,
            &groups,
            &fitted.groups,
            kept,
            entry,
            marks,
        );
        self.write_record(entry, marks, &record, &mut notes);

        // A PATCH starts from the values that are there, and has not sent those again.
        let is_as_before = earlier.is_some_and(|earlier| earlier.is_same(&record));
        if write_kind != WriteKind::Patch || !is_as_before || kept.len() < other_types.len() {
            skipped.append(notes);
        }
        Ok(())
    }

    /// Whether the attribute is a list of objects, one of which can be primary.
    pub fn has_primary(&self) -> bool {
        let mut lines = self
            .element_mappings
            .iter()
            .flat_map(|element_mapping| &element_mapping.value_mappings);
        self.is_list && lines.any(|(sub_attribute, _)| sub_attribute.is_some())
    }

    /// Whether a line alters the values that the directory cannot hold.
    pub fn fits_values(&self) -> bool {
        self.value_mappings().any(|line| line.fit.is_some())
    }

    pub(super) fn sent_values<'a>(&'a self, marks: &'a Marks) -> SentValues<'a> {
        SentValues::new(&self.sent_subject, &self.element_mappings, marks)
    }

    fn keeps_other_types(&self) -> bool {
        let mut fits = self.value_mappings().filter_map(|line| line.fit.as_ref());
        fits.any(|fit| fit.keeps_other_types)
    }

    /// The position of the primary element mapping and its first element with `primary` set, if
    /// that group is altered and the client has left the choice to the mapping.
    fn default_primary(
        &self,
        sent: &[Value],
        groups: &[Vec<&Value>],
        fitted: &Fitted<'_>,
    ) -> Option<(usize, Value)> {
        let mut mappings = self.element_mappings.iter();
        let position = mappings.position(|mapping| mapping.is_primary)?;
        let group = groups.get(position)?;
        let has_flag = group.iter().any(|element| element.get("primary").is_some());
        if has_flag || sent.iter().any(is_primary) || !fitted.groups.get(position)?.is_altered {
            return None;
        }

        let mut element = group.first()?.as_object()?.clone();
        element.insert("primary".to_owned(), true.into());
        Some((position, element.into()))
    }

    fn write_fitted(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        fitted: &Fitted<'_>,
        write_kind: WriteKind,
    ) -> Result<(), Error> {
        let groups = fitted.groups.iter();
        let groups: Vec<Vec<&Value>> = groups
            .map(|group| group.elements.iter().collect())
            .collect();
        self.write_lines(entry, marks, &groups, write_kind)?;

        for attribute in self
            .element_mappings
            .iter()
            .filter_map(ElementMapping::overflow)
        {
            let values = fitted.overflow.iter().filter(|(own, _)| *own == attribute);
            let texts: Vec<&str> = values.map(|(_, text)| text.as_str()).collect();
            overflow::write(entry, marks, attribute, &texts);
        }
        Ok(())
    }

    fn write_record(&self, entry: &mut Entry, marks: &Marks, record: &Record, notes: &mut Skipped) {
        let sent_values = self.sent_values(marks);
        if record.elements.is_empty() {
            sent_values.remove(entry);
            return;
        }

        let is_there = sent_values
            .read(entry)
            .is_some_and(|held| held.is_same(record));
        if !is_there && !sent_values.write(entry, record) {
            let reason = "the marks have no room for it";
            notes.note_unfit(&self.attribute_key, "not kept as sent", reason);
        }
    }

    fn write_lines(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        groups: &[Vec<&Value>],
        write_kind: WriteKind,
    ) -> Result<(), Error> {
        let mut has_changed = false;
        for (element_mapping, group) in self.element_mappings.iter().zip(groups) {
            self.refuse_several_complex_elements(element_mapping, group)?;
            for (sub_attribute, value_mapping) in &element_mapping.value_mappings {
                let wanted = values_of(group, sub_attribute.as_deref());
                let present = value_mapping.read(entry, marks);
                if needs_write(value_mapping, &present, &wanted, write_kind)? {
                    value_mapping.write(entry, marks, &wanted, write_kind)?;
                    has_changed = true;
                }
            }
        }

        if self.has_primary() {
            let written = entry.clone();
            let stored = self.stored_elements(&written, marks);
            self.primary_flags(marks)
                .write(entry, groups, &stored, has_changed);
        }
        Ok(())
    }

    fn primary_flags<'a>(&'a self, marks: &'a Marks) -> PrimaryFlags<'a> {
        PrimaryFlags {
            list: &self.attribute_key.name,
            element_mappings: &self.element_mappings,
            marks,
        }
    }

    fn stored_elements<'a>(&'a self, entry: &'a Entry, marks: &'a Marks) -> Vec<Json<'a>> {
        let mut elements = Vec::new();
        for element_mapping in &self.element_mappings {
            element_mapping.read(entry, marks, |element| elements.push(element));
        }
        elements
    }

    /// The elements that each element mapping is to store, and those that none takes.
    fn group_by_element_mapping<'v>(
        &self,
        sent: &'v [Value],
        skipped: &mut Skipped,
    ) -> (Vec<Vec<&'v Value>>, Vec<&'v Value>) {
        // Elements with a type choose first, and the primary element before its peers.
        let mut ordered: Vec<&Value> = sent.iter().collect();
        ordered.sort_by_key(|element| (self.type_of(element).is_none(), !is_primary(element)));

        let mut groups = vec![Vec::new(); self.element_mappings.len()];
        let mut other_types = Vec::new();
        for element in ordered {
            let element_type = self.type_of(element);
            let position = match element_type {
                Some(name) => self.position_for_type(name.trim()),
                None => self.position_for_untyped(&groups),
            };
            match position.and_then(|position| groups.get_mut(position)) {
                Some(group) => group.push(element),
                None => {
                    let name = Error::quote(element_type.unwrap_or_default());
                    skipped.note(format_args!("{}[type eq {name}]", self.attribute_key));
                    other_types.push(element);
                }
            }
        }

        for group in &mut groups {
            group.sort_by_key(|element| !is_primary(element));
        }
        (groups, other_types)
    }

    fn type_of<'v>(&self, element: &'v Value) -> Option<&'v str> {
        if !self.is_list {
            return None;
        }
        element.get("type")?.as_str()
    }

    fn position_for_type(&self, name: &str) -> Option<usize> {
        self.element_mappings.iter().position(|element_mapping| {
            let own = element_mapping.element_type.as_ref();
            own.is_some_and(|own| own.eq_ignore_ascii_case(name))
        })
    }

    /// The element mapping for an element without a type, given what each has taken so far.
    fn position_for_untyped(&self, groups: &[Vec<&Value>]) -> Option<usize> {
        let mappings = || self.element_mappings.iter();
        let primary_with_room = || {
            mappings().zip(groups).position(|(mapping, group)| {
                mapping.is_primary && (group.is_empty() || mapping.is_multi_valued())
            })
        };

        mappings()
            .position(|mapping| mapping.element_type.is_none())
            .or_else(primary_with_room)
            .or_else(|| mappings().position(ElementMapping::is_multi_valued))
            .or_else(|| mappings().position(|mapping| mapping.is_primary))
    }

    /// The directory cannot keep the parts of several elements apart.
    fn refuse_several_complex_elements(
        &self,
        element_mapping: &ElementMapping,
        group: &[&Value],
    ) -> Result<(), Error> {
        if group.len() > 1
            && let [(_, first_line), _, ..] = element_mapping.value_mappings.as_slice()
        {
            return Err(first_line.invalid(format_args!(
                "the directory holds only one element of {} of that type",
                self.attribute_key
            )));
        }
        Ok(())
    }
}

/// Each element's value for a sub-attribute, or the elements themselves where they are simple.
fn values_of<'v>(elements: &[&'v Value], sub_attribute: Option<&str>) -> Vec<&'v Value> {
    match sub_attribute {
        Some(name) => elements
            .iter()
            .filter_map(|element| element.get(name))
            .collect(),
        None => elements.to_vec(),
    }
}

/// Whether the line has to be written. A change that the line does not allow is an error.
fn needs_write(
    value_mapping: &ValueMapping,
    present: &[Value],
    wanted: &[&Value],
    write_kind: WriteKind,
) -> Result<bool, Error> {
    if value_mapping.mutability == Mutability::ReadOnly {
        return Ok(false);
    }
    if write_kind == WriteKind::Adopt && wanted.is_empty() {
        return Ok(false);
    }
    let is_same = are_same_values(present, wanted);
    if write_kind == WriteKind::Erase {
        return Ok(!is_same);
    }

    let path = &value_mapping.path;
    let is_blank = |value: &&Value| value.as_str().is_some_and(|text| text.trim().is_empty());
    let lacks_required = value_mapping.is_required && wanted.iter().all(is_blank);
    if lacks_required && (write_kind == WriteKind::Create || !is_same) {
        // RFC 7644 3.5.2.2 gives the removal of a required attribute an error type of its own.
        return Err(if write_kind == WriteKind::Patch {
            ScimType::Mutability.error(format!("{path} is required, so it cannot be removed."))
        } else {
            ScimType::InvalidValue.error(format!("{path} is required."))
        });
    }
    if is_same {
        return Ok(false);
    }

    let is_fixed = value_mapping.mutability == Mutability::Immutable && !present.is_empty();
    if !is_fixed || write_kind == WriteKind::Create {
        return Ok(true);
    }
    // A PUT may leave an immutable attribute out.
    if write_kind == WriteKind::Replace && wanted.is_empty() {
        return Ok(false);
    }
    Err(ScimType::Mutability.error(format!(
        "{path} cannot be changed, because the mapping makes it immutable."
    )))
}

fn are_same_values(present: &[Value], wanted: &[&Value]) -> bool {
    if let ([present], [wanted]) = (present, wanted) {
        return present == *wanted;
    }
    let present: HashSet<&Value> = present.iter().collect();
    let wanted: HashSet<&Value> = wanted.iter().copied().collect();
    present == wanted
}
