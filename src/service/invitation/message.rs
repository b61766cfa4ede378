//! Fills the templates of an invitation's mail. Whatever a client wrote stays text on one line.

use jiff::Timestamp;
use lettre::message::header::ContentType;
use lettre::{Address, Message};
use serde_json::Value;
use uuid::Uuid;

use crate::config::Mail;
use crate::gateway::Session;
use crate::mapping::{Context, ResourceMapping, Template};
use crate::scim::{Error, ErrorKind, Query, Resource};

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/// What the templates see, apart from the link.
pub struct Variables<'m> {
    users: &'m ResourceMapping,
    values: Resource,
}

impl<'m> Variables<'m> {
    /// Reads the user and their manager.
    pub async fn read<'g>(
        session: &mut Session<'g>,
        users: &'m ResourceMapping,
        account: Uuid,
        login: &str,
        expires: Timestamp,
    ) -> Result<Self, Error>
    where
        'm: 'g,
    {
        let mut values = read_user(session, users, &account.to_string()).await?;
        let manager = values
            .get(ENTERPRISE)
            .and_then(|enterprise| enterprise.pointer("/manager/value")?.as_str());
        if let Some(id) = manager {
            let manager = read_user(session, users, id).await?;
            values.insert("manager".to_owned(), manager.into());
        }

        let expires = expires.strftime("%Y-%m-%d %H:%M UTC").to_string();
        values.insert("login".to_owned(), login.into());
        values.insert("expires".to_owned(), expires.into());
        values.values_mut().for_each(put_on_one_line);
        Ok(Self { users, values })
    }

    /// The one address that `to` gives, or `None` if it gives nothing.
    pub fn recipient(&self, mail: &Mail) -> Result<Option<Address>, Error> {
        let text = self.render("to", &mail.to, None)?;
        if text.is_empty() {
            return Ok(None);
        }

        let address = text.parse().map_err(|_| {
            let text = Error::quote(&text);
            ErrorKind::BadRequest.error(format!("{text} is not one mail address."))
        })?;
        Ok(Some(address))
    }

    pub fn message(&self, mail: &Mail, to: Address, link: &str) -> Result<Message, Error> {
        let domain = mail.from.email.domain();
        Message::builder()
            .message_id(Some(format!("<{:032x}@{domain}>", fastrand::u128(..))))
            .from(mail.from.clone())
            .to(to.into())
            .subject(one_line(&self.render("subject", &mail.subject, None)?))
            .header(ContentType::TEXT_PLAIN)
            .body(self.render("body", &mail.body, Some(link))?)
            .map_err(|error| ErrorKind::BadRequest.error(format!("The mail is invalid: {error}.")))
    }

    fn render(&self, key: &str, template: &Template, link: Option<&str>) -> Result<String, Error> {
        let mut values = self.values.clone();
        values.insert("link".to_owned(), link.into());
        let context = Context::new(values, |urn| {
            let mut extensions = self.users.scim.extensions();
            let extension = extensions.find(|extension| extension.name == urn)?;
            Some(extension.short_name())
        });

        // The template's own error could quote the link.
        template.render(&context).map_err(|_| {
            ErrorKind::Configuration.error(format!(
                "The template in invitations.mail.{key} fails on this user's values."
            ))
        })
    }
}

async fn read_user<'m>(
    session: &mut Session<'m>,
    users: &'m ResourceMapping,
    id: &str,
) -> Result<Resource, Error> {
    let query = Query {
        excluded_attributes: vec!["groups".to_owned(), "meta".to_owned()],
        ..Query::default()
    };
    let user = session.get(users, id, query).await?;
    Ok(serde_json::from_slice(&user.json).unwrap_or_default())
}

fn put_on_one_line(value: &mut Value) {
    match value {
        Value::String(text) => *text = one_line(text),
        Value::Array(items) => items.iter_mut().for_each(put_on_one_line),
        Value::Object(members) => members.values_mut().for_each(put_on_one_line),
        _ => {}
    }
}

fn one_line(text: &str) -> String {
    let breaks_line = |c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}');
    text.replace(breaks_line, " ")
}
