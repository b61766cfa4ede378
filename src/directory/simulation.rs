//! Writes that happen only in memory, over the live directory.
//!
//! A simulation stands between a searcher and its connection. It keeps each write for itself, and
//! later searches see the directory as that write would have left it. So a preview runs the same
//! planner and executor as a real request. Access rules and password policies are not simulated.

mod index;
mod live;
mod overlay;
mod rules;
mod search;
mod write;

use ldap3::LdapResult;
use tokio::sync::Mutex;

use super::connection::{Connection, SearchMode, SearchReply};
use crate::ldap::identifier::IdAttributes;
use crate::ldap::{Search, Step};
use live::LiveIndex;
use overlay::Overlay;

/// The writes of one preview, which any number of searchers may share.
pub struct Simulation {
    /// The attributes in which a new entry gets its id.
    ids: IdAttributes,
    state: Mutex<(Overlay, LiveIndex)>,
}

impl Simulation {
    pub fn new(ids: IdAttributes) -> Self {
        Self {
            ids,
            state: Mutex::default(),
        }
    }

    pub(super) async fn search(
        &self,
        connection: &mut Connection,
        search: &Search<'_>,
        mode: SearchMode<'_>,
    ) -> Result<SearchReply, String> {
        let (overlay, index) = &mut *self.state.lock().await;
        search::answer(overlay, index, connection, search, mode).await
    }

    /// Answers a write as the server would. The connection is used only to read.
    pub(super) async fn write(
        &self,
        connection: &mut Connection,
        step: &Step,
    ) -> Result<LdapResult, String> {
        let (overlay, index) = &mut *self.state.lock().await;
        let mut writer = write::Writer {
            overlay,
            index,
            connection,
            ids: &self.ids,
        };
        let (rc, text) = match writer.apply(step).await {
            Ok(()) => (0, String::new()),
            Err(write::Failure::Refused(refusal)) => (refusal.code, refusal.text),
            Err(write::Failure::Lost(reason)) => return Err(reason),
        };
        Ok(LdapResult {
            rc,
            text,
            matched: String::new(),
            refs: Vec::new(),
            ctrls: Vec::new(),
        })
    }
}
