//! Ends an account's one-time links, which rest on a mark.

use super::Draft;
use crate::mapping::Mark;

impl Draft<'_> {
    /// Ends the links that are out, and the claim to a first one.
    pub(super) fn end_invitations(&mut self) {
        let marks = &self.resource_type.marks;
        marks.set(&mut self.entry, &Mark::Invited, None);
        marks.set(&mut self.entry, &Mark::InvitationDue, None);
    }

    /// Enabling ends links too, since the disable before it may not have been the gateway's. A
    /// repeated disable leaves the claim to a first link.
    pub(super) fn end_invitations_for_flag(&mut self) {
        if self.disables() || self.enables() {
            self.end_invitations();
        } else if self.requested_active == Some(false) {
            let marks = &self.resource_type.marks;
            marks.set(&mut self.entry, &Mark::Invited, None);
        }
    }
}
