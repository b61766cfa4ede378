//! One POST, PUT, PATCH or DELETE, whether it came alone or inside a Bulk request.

use serde_json::Value;

use super::message::{Reply, Request, WriteAttempt};
use super::requested_state::RequestedState;
use crate::gateway::{GroupPatchReply, Parsed, Session, WriteTarget, Written};
use crate::mapping::{Effect, ResourceMapping, Summary};
use crate::scim::normalize::{self, Skipped};
use crate::scim::{Error, ErrorKind, Query, ResourceType, patch};

/// A write whose route is known and whose body is not parsed yet.
pub struct WriteRequest<'a, 'g> {
    pub method: &'a str,
    pub resource_type: &'g ResourceMapping,
    /// `None` for a POST.
    pub id: Option<&'a str>,
    pub query: &'a str,
    pub body: &'a Value,
    /// What is known to be wrong with the body before it is parsed.
    pub error: Option<&'a Error>,
    pub if_match: Option<&'a str>,
}

pub async fn write<'g>(
    session: &mut Session<'g>,
    request: &Request,
    write: &WriteRequest<'_, 'g>,
) -> Result<Reply, Error> {
    let resource_type = write.resource_type;
    let query = Query::from_url(write.query).unwrap_or_default();
    if let Some(observer) = request.observer.clone()
        && let Some(plans) = observer.begin(write.method, resource_type.name())
    {
        session.announce_plans_to(plans);
    }
    if let Some(observer) = &request.observer
        && let Some(commits) = observer.commit_observer()
    {
        session.report_commits_to(commits);
    }

    let Some(id) = write.id else {
        let resource = parse(write, normalize::resource);
        let created = session.create(resource_type, resource, &query).await?;
        return Ok(Reply {
            location: Some(resource_type.scim.location(&request.base_url, created.id)),
            ..Reply::with_representation(201, created.representation.unwrap_or_default())
        });
    };

    let target = WriteTarget {
        resource_type,
        id,
        if_match: write.if_match,
    };
    let written = match write.method {
        "PUT" => {
            session
                .replace(target, parse(write, normalize::resource), Some(&query))
                .await?
        }
        "PATCH" => {
            // Without a body, the PATCH of a group costs the same for any number of members.
            let is_empty_reply = resource_type.name() == "Group"
                && !query.is_projected()
                && request.caller.group_patch_reply == GroupPatchReply::Empty;
            let read_back = if is_empty_reply { None } else { Some(&query) };
            session
                .patch(target, parse(write, patch::parse), read_back)
                .await?
        }
        _ => session.delete(target).await?,
    };
    Ok(reply(written))
}

/// Tells the request's observer of the write that has just ended in this session, and returns what
/// the client is to be told.
pub fn record_outcome(
    session: &mut Session<'_>,
    request: &Request,
    method: &str,
    resource_type: Option<&ResourceMapping>,
    asked: RequestedState,
    body: &Value,
    mut outcome: Result<Reply, Error>,
) -> Result<Reply, Error> {
    let mut record = session.take_write_record();
    if method == "POST" {
        record.requested_name = name_in(body);
    }
    if record.previewed.is_some() {
        record.previewed_error = outcome.as_ref().err().cloned();
        if record.summary.has(Effect::Created) {
            record.id = None;
        }
        outcome = Err(preview_refusal(&record.summary, outcome.err()));
    }

    if let Some(observer) = &request.observer {
        observer.record(&WriteAttempt {
            method,
            resource_type: resource_type.map(ResourceMapping::name),
            asked,
            record: &record,
            status: outcome
                .as_ref()
                .map_or_else(Error::status, |reply| reply.status),
            error: outcome.as_ref().err(),
        });
    }
    outcome
}

/// The name of the resource in a body that need not be valid, cut to a length that is fit to keep.
fn name_in(body: &Value) -> Option<String> {
    const MAX_CHARACTERS: usize = 256;

    let members = body.as_object()?;
    ["userName", "displayName"].into_iter().find_map(|wanted| {
        let (_, name) = members
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(wanted))?;
        Some(name.as_str()?.chars().take(MAX_CHARACTERS).collect())
    })
}

/// Any other reply would be untrue, and the client would store an id that no entry has.
fn preview_refusal(summary: &Summary, error: Option<Error>) -> Error {
    let forecast = match error {
        None => format!("It would have succeeded: {summary}."),
        Some(error) if error.kind == ErrorKind::Unavailable => return error,
        Some(error) => format!("It would have failed with {}: {error}", error.status()),
    };
    ErrorKind::BadRequest.error(format!(
        "Nothing was written, because this client is in preview mode. {forecast}"
    ))
}

/// Parses the body with `read`. An invalid query string counts as an invalid body.
fn parse<'g, T>(
    write: &WriteRequest<'_, 'g>,
    read: impl FnOnce(&'g ResourceType, &Value, &mut Skipped) -> Result<T, Error>,
) -> Parsed<T> {
    Parsed::from_body(
        &write.resource_type.scim,
        write.body,
        |scim_type, body, skipped| {
            if let Some(error) = write.error {
                return Err(error.clone());
            }
            Query::from_url(write.query)?;
            read(scim_type, body, skipped)
        },
    )
}

fn reply(written: Written) -> Reply {
    match written.representation {
        Some(representation) => Reply::with_representation(200, representation),
        None => Reply::empty(204),
    }
}
