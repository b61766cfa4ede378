//! The standard ways in which a directory grants something to a list of entries or login names.

use super::{AttributeName, Entry, Filter};

/// An object class, with the attribute that lists its members.
#[derive(Debug)]
pub struct GroupKind {
    pub class: &'static str,
    pub attribute: &'static str,
    /// The attribute of a member that is listed, where that is not its DN.
    pub by: Option<&'static str>,
    /// Whether the class needs a member, so that an empty group holds the empty DN.
    pub needs_member: bool,
    /// Whether the class is one of groups. The others grant access too, but are not served.
    pub is_group: bool,
}

impl GroupKind {
    pub const ALL: [&Self; 5] = [
        &Self {
            class: "groupOfNames",
            attribute: "member",
            by: None,
            needs_member: true,
            is_group: true,
        },
        &Self {
            class: "groupOfUniqueNames",
            attribute: "uniqueMember",
            by: None,
            needs_member: true,
            is_group: true,
        },
        &Self {
            class: "posixGroup",
            attribute: "memberUid",
            by: Some("uid"),
            needs_member: false,
            is_group: true,
        },
        &Self {
            class: "organizationalRole",
            attribute: "roleOccupant",
            by: None,
            needs_member: false,
            is_group: false,
        },
        &Self {
            class: "sudoRole",
            attribute: "sudoUser",
            by: Some("uid"),
            needs_member: false,
            is_group: false,
        },
    ];

    pub fn with_attribute(attribute: &AttributeName) -> Option<&'static Self> {
        Self::ALL
            .into_iter()
            .find(|kind| attribute.is(kind.attribute))
    }

    pub fn is_class_of(&self, entry: &Entry) -> bool {
        entry
            .texts(&AttributeName::OBJECT_CLASS)
            .any(|class| class.eq_ignore_ascii_case(self.class))
    }

    /// Narrows a search by the attribute, which many servers do not index, to the indexed classes.
    /// A group of one kind may have the attribute of another too. `member` is indexed, and occurs in
    /// many other classes.
    pub fn filter(&self) -> Filter {
        if self.attribute == "member" {
            return Filter::Always;
        }
        if self.is_group {
            return Self::any_group();
        }
        Filter::equal(&AttributeName::OBJECT_CLASS, self.class)
    }

    /// Finds the groups of every standard kind.
    pub fn any_group() -> Filter {
        let groups = Self::ALL.into_iter().filter(|kind| kind.is_group);
        Filter::any(groups.map(|kind| Filter::equal(&AttributeName::OBJECT_CLASS, kind.class)))
    }
}
