//! What a write is for.

/// The kind of request behind a write. It decides what a missing or immutable value means.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WriteKind {
    /// Creating an entry, or restoring a retired one.
    Create,
    /// A POST for an account that exists. What it does not send stays as it is.
    Adopt,
    /// A PUT.
    Replace,
    /// A PATCH.
    Patch,
    /// A DELETE, which may remove required and immutable values.
    Erase,
    /// An undo, which writes values as they were and adds no marks of its own.
    Restore,
}
