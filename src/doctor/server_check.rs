//! What every check of one server works with.

use std::sync::Arc;

use super::needs;
use super::read_schema::read_schema;
use super::report::Report;
use crate::directory::{Error, Searcher};
use crate::gateway::Gateway;
use crate::ldap::profile::UniqueScope;
use crate::ldap::{AttributeName, Dn, Schema, ServerInfo, Step};
use crate::mapping::{Mapping, ResourceMapping};

/// The examination of one server: a connection to it, what it says of itself, and the report.
pub struct ServerCheck<'a> {
    pub gateway: &'a Gateway,
    pub mapping: &'a Mapping,
    pub searcher: Searcher<'a>,
    pub server: Arc<ServerInfo>,
    /// Unlike `server.schema`, this one has the object classes, and is read on every server.
    pub schema: Schema,
    pub report: &'a mut Report,
    /// Whether a check found a right missing, so that the report has to show the least rights.
    pub lacks_rights: bool,
}

impl<'a> ServerCheck<'a> {
    pub async fn begin(gateway: &'a Gateway, report: &'a mut Report) -> Result<Self, Error> {
        let mapping = gateway.mapping();
        let mut searcher = gateway.directory().searcher();
        let server = searcher.server().await?;
        let schema = read_schema(&mut searcher, mapping).await?;

        Ok(Self {
            gateway,
            mapping,
            searcher,
            server,
            schema,
            report,
            lacks_rights: false,
        })
    }

    /// Reports a failure that the mapping's least rights would fix.
    pub fn deny(&mut self, check: &'static str, message: String) {
        self.lacks_rights = true;
        let fix = "Give the gateway's account the rights that `doctor --rights` prints.";
        self.report.fail(check, message, fix);
    }

    /// The subtree in which logins are unique, and in which a create looks for existing accounts.
    pub fn whole_directory(&self) -> Dn {
        match self.server.profile.unique_scope {
            UniqueScope::NamingContext => self.server.naming_context.clone(),
            UniqueScope::BaseDn => self.gateway.directory().settings().base_dn.clone(),
        }
    }

    /// Whether the server has the attribute. It is taken to if its schema cannot be read.
    pub fn has_attribute(&self, name: &AttributeName) -> bool {
        !self.schema.is_complete() || !self.schema.lacks(name)
    }

    /// The attributes that the mapping writes for a type, and that its entries can have.
    pub fn writable(&self, resource_type: &ResourceMapping) -> Vec<AttributeName> {
        let mut names = needs::written(resource_type);
        if self.schema.is_complete() {
            let classes = needs::possible_classes(resource_type);
            names.retain(|name| self.has_attribute(name) && self.schema.allows(&classes, name));
        }
        names
    }

    /// Writes past the gateway, for what no SCIM request can do. Only the probe calls this.
    pub async fn execute(&mut self, step: Step) -> Result<(), Error> {
        let mut executor = self.gateway.directory().executor();
        executor.execute_step(&mut self.searcher, step).await
    }
}
