//! One bound connection, and single requests on it. Each has a deadline, and a connection whose
//! request failed or was dropped is never used again.

use std::collections::HashSet;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use ldap3::controls::{Assertion, MakeCritical, PagedResults, RawControl};
use ldap3::exop::{PasswordModify, WhoAmI};
use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Mod, SearchOptions, StdStream,
};
use secrecy::ExposeSecret;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio_util::task::AbortOnDropHandle;

use super::decode::{self, Decoder, Partial};
use super::{Credentials, Endpoint, Refusal, Settings, code};
use crate::ldap::{Bytes, Change, Dn, Edit, Filter, Scope, Search, ServerInfo, Step};

const PAGED_RESULTS: &str = "1.2.840.113556.1.4.319";
const EXTENDED_DN: &str = "1.2.840.113556.1.4.529";
/// OpenLDAP's default size limit. Active Directory allows 1,000.
const PAGE_SIZE: i32 = 500;

pub struct Connection {
    ldap: Ldap,
    _driver: AbortOnDropHandle<()>,
    timeout: Duration,
    is_unsettled: bool,
    pub server: Arc<ServerInfo>,
}

pub enum OpenError {
    Unreachable(String),
    BindRefused(Refusal),
}

/// How much of a search one request asks for.
#[derive(Clone, Copy)]
pub enum Portion<'a> {
    Unpaged,
    /// More entries than this end in result code 4.
    AtMost(usize),
    /// An empty cookie asks for the first page.
    Page(&'a [u8]),
    /// Unpaged, and with this control, which has no value.
    WithControl(&'a str),
    /// The values of the one requested attribute, from this position on.
    Range(usize),
}

#[derive(Default)]
pub struct Answer {
    pub code: u32,
    pub diagnostic: String,
    pub entries: Vec<Partial>,
    /// Empty on the last page.
    pub cookie: Bytes,
    /// The value of the control that `Portion::WithControl` asked for, if an entry came with it.
    pub entry_control: Option<Bytes>,
}

impl Connection {
    pub async fn open(endpoint: &Endpoint, settings: &Settings) -> Result<Self, OpenError> {
        let opening = async {
            let (driver, mut ldap) =
                LdapConnAsync::with_settings(dial(endpoint, settings).await?, &url(endpoint))
                    .await?;
            let driver = AbortOnDropHandle::new(tokio::spawn(driver.drive().map(drop)));
            let bound = match &settings.credentials {
                Credentials::Password { name, password } => {
                    ldap.simple_bind(name, password.expose_secret()).await?
                }
                Credentials::Certificate => ldap.sasl_external_bind().await?,
            };
            Ok((ldap, driver, bound))
        };
        let (ldap, driver, bound) = within(settings.connect_timeout, opening)
            .await
            .map_err(OpenError::Unreachable)?;
        if bound.rc != code::SUCCESS {
            return Err(OpenError::BindRefused(Refusal::new(
                bound.rc,
                &bound.text,
                &Dn::default(),
            )));
        }
        Ok(Self {
            ldap,
            _driver: driver,
            timeout: settings.operation_timeout,
            is_unsettled: false,
            server: Arc::default(),
        })
    }

    pub fn is_usable(&mut self) -> bool {
        !self.is_unsettled && !self.ldap.is_closed()
    }

    /// An error is the reason why the connection is lost.
    pub async fn search(
        &mut self,
        search: &Search<'_>,
        filter: &str,
        portion: Portion<'_>,
    ) -> Result<Answer, String> {
        let has_extended_dns = self.server.supports(EXTENDED_DN);
        let mut controls: Vec<RawControl> = Vec::new();
        if has_extended_dns {
            // SEQUENCE { INTEGER 1 } asks for GUIDs as text.
            controls.push(RawControl {
                ctype: EXTENDED_DN.into(),
                crit: false,
                val: Some(vec![0x30, 3, 2, 1, 1]),
            });
        }
        let mut names: Vec<&str> = search.attributes.iter().map(|name| name.as_str()).collect();
        let range: String;
        match portion {
            Portion::Unpaged => {}
            Portion::AtMost(most) => {
                self.ldap.with_search_options(
                    SearchOptions::new().sizelimit(most.try_into().unwrap_or(i32::MAX)),
                );
            }
            Portion::Page(cookie) => controls.push(
                PagedResults {
                    size: PAGE_SIZE,
                    cookie: cookie.to_vec(),
                }
                .into(),
            ),
            Portion::WithControl(oid) => controls.push(RawControl {
                ctype: oid.into(),
                crit: false,
                val: None,
            }),
            Portion::Range(from) => {
                range = format!("{};range={from}-*", names.concat());
                names = vec![&range];
            }
        }
        if names.is_empty() {
            names.push("1.1");
        }
        if !controls.is_empty() {
            self.ldap.with_controls(controls);
        }
        let scope = match search.scope {
            Scope::Entry => ldap3::Scope::Base,
            Scope::Subtree => ldap3::Scope::Subtree,
        };
        let decoder = Decoder {
            requested: search.attributes,
            schema: &self.server.schema,
            has_extended_dns,
        };
        let ldap = &mut self.ldap;
        let searching = async {
            let mut answer = Answer::default();
            let mut stream = ldap
                .streaming_search(&search.base.to_string(), scope, filter, names)
                .await?;
            while let Some(message) = stream.next().await? {
                if let Portion::WithControl(oid) = portion {
                    answer.entry_control = message
                        .1
                        .into_iter()
                        .find(|control| control.1.ctype == oid)
                        .and_then(|control| control.1.val);
                }
                answer
                    .entries
                    .extend(decoder.entry(message.0).map_err(std::io::Error::other)?);
            }
            let result = stream.finish().await;
            if let Some(paging) = result
                .ctrls
                .iter()
                .find(|control| control.1.ctype == PAGED_RESULTS)
            {
                let cookie = paging.1.val.as_deref().and_then(decode::cookie);
                answer.cookie = cookie.ok_or_else(|| {
                    std::io::Error::other("it sent a paging control that cannot be read")
                })?;
            }
            Ok(Answer {
                code: result.rc,
                diagnostic: result.text,
                ..answer
            })
        };
        self.is_unsettled = true;
        let answer = within(self.timeout, searching).await?;
        self.is_unsettled = false;
        Ok(answer)
    }

    /// Sends a step that writes. An error is the reason why its outcome is unknown.
    pub async fn write(&mut self, step: &Step) -> Result<LdapResult, String> {
        let (ldap, server) = (&mut self.ldap, &self.server);
        let writing = async {
            match step {
                Step::Add { dn, edits } => {
                    ldap.add(&dn.to_string(), edits.iter().map(new_attribute).collect())
                        .await
                }
                Step::Modify(modify) => {
                    let changes = modify
                        .edits
                        .iter()
                        .flat_map(|edit| changes(edit, server))
                        .collect();
                    guarded(ldap, modify.guard.as_ref())
                        .modify(&modify.dn.to_string(), changes)
                        .await
                }
                Step::Rename { from, to, guard } => {
                    let parent = (to.parent() != from.parent()).then(|| to.parent().to_string());
                    let (from, name) = (from.to_string(), to.relative().to_string());
                    guarded(ldap, guard.as_ref())
                        .modifydn(&from, &name, true, parent.as_deref())
                        .await
                }
                Step::SetPassword { dn, password } => {
                    let dn = dn.to_string();
                    let request = PasswordModify {
                        user_id: Some(&dn),
                        old_pass: None,
                        new_pass: Some(password.expose_secret()),
                    };
                    Ok(ldap.extended(request).await?.1)
                }
                Step::Delete { dn, .. } => ldap.delete(&dn.to_string()).await,
                _ => Err(std::io::Error::other("a proof is not a write").into()),
            }
        };
        self.is_unsettled = true;
        let result = within(self.timeout * 3, writing).await?;
        self.is_unsettled = false;
        Ok(result)
    }

    /// The identity that the server knows this connection by (RFC 4532).
    pub async fn identity(&mut self) -> Result<Option<String>, String> {
        let answer = within(self.timeout, self.ldap.extended(WhoAmI)).await?;
        Ok(answer
            .0
            .val
            .and_then(|identity| String::from_utf8(identity).ok()))
    }
}

/// Connects and binds, only to learn whether that works.
pub async fn try_bind(endpoint: &Endpoint, settings: &Settings) -> Result<(), OpenError> {
    Connection::open(endpoint, settings).await.map(drop)
}

async fn dial(endpoint: &Endpoint, settings: &Settings) -> std::io::Result<LdapConnSettings> {
    let socket = TcpStream::connect((endpoint.host.as_str(), endpoint.port)).await?;
    socket.set_nodelay(true)?;
    SockRef::from(&socket)
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(60)))?;
    Ok(LdapConnSettings::new()
        .set_config(settings.tls.clone())
        .set_starttls(!endpoint.is_ldaps && !settings.allow_plaintext)
        .set_std_stream(StdStream::Tcp(socket.into_std()?)))
}

/// ldap3 takes the name to verify from the URL, and cannot take an IPv6 address from there.
fn url(endpoint: &Endpoint) -> String {
    let host = if endpoint.host.contains(':') {
        "ipv6.invalid".to_owned()
    } else {
        endpoint.host.clone()
    };
    Endpoint { host, ..*endpoint }.to_string()
}

/// ldap3's own timeout starts again at each entry, and it panics on a reply that is not UTF-8.
async fn within<T>(
    deadline: Duration,
    request: impl Future<Output = Result<T, LdapError>>,
) -> Result<T, String> {
    match tokio::time::timeout(deadline, AssertUnwindSafe(request).catch_unwind()).await {
        Ok(Ok(Ok(answer))) => Ok(answer),
        Ok(Ok(Err(LdapError::Io { source }))) => Err(source.to_string()),
        Ok(Ok(Err(LdapError::LdapResult { result }))) => Err(format!(
            "it refused StartTLS with LDAP result {}",
            result.rc
        )),
        Ok(Ok(Err(
            LdapError::OpSend { .. } | LdapError::ResultRecv { .. } | LdapError::EndOfStream,
        ))) => Err("it closed the connection".into()),
        Ok(Ok(Err(other))) => Err(other.to_string()),
        Ok(Err(_panic)) => Err("it sent a reply that cannot be read".into()),
        Err(_elapsed) => Err(format!("it did not answer within {deadline:?}")),
    }
}

/// The control is critical, since a server that ignored it would write all the same.
fn guarded<'l>(ldap: &'l mut Ldap, guard: Option<&Filter>) -> &'l mut Ldap {
    match guard {
        Some(filter) => ldap.with_controls(RawControl::from(
            Assertion {
                filter: filter.to_string(),
            }
            .critical(),
        )),
        None => ldap,
    }
}

fn new_attribute(edit: &Edit) -> (&[u8], HashSet<&[u8]>) {
    (
        edit.attribute.as_str().as_bytes(),
        edit.after.iter().map(Vec::as_slice).collect(),
    )
}

fn changes<'e>(
    edit: &'e Edit,
    server: &ServerInfo,
) -> impl Iterator<Item = Mod<&'e [u8]>> + use<'e> {
    let name = edit.attribute.as_str().as_bytes();
    edit.changes(&server.schema)
        .into_iter()
        .map(move |change| match change {
            Change::Add(added) => Mod::Add(name, added.values().iter().copied().collect()),
            Change::Delete(deleted) => {
                Mod::Delete(name, deleted.values().iter().copied().collect())
            }
            Change::Replace(values) => {
                Mod::Replace(name, values.iter().map(Vec::as_slice).collect())
            }
        })
}
