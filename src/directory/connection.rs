//! One bound connection, and single requests on it. Each has a deadline, and a connection whose
//! request failed or was dropped is never used again.

use std::borrow::Cow;
use std::collections::HashSet;
use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use ldap3::controls::{Assertion, Control, MakeCritical, PagedResults, RawControl};
use ldap3::exop::{PasswordModify, WhoAmI};
use ldap3::result::ExopResult;
use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Mod, SearchOptions, StdStream,
};
use secrecy::ExposeSecret;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio_util::task::AbortOnDropHandle;

use super::decode::{self, Decoder, PartialEntry};
use super::{Credentials, Endpoint, Refusal, Settings, code};
use crate::ldap::{Bytes, Change, Dn, Edit, Filter, Scope, Search, ServerInfo, Step};

const PAGED_RESULTS: &str = "1.2.840.113556.1.4.319";
const EXTENDED_DN: &str = "1.2.840.113556.1.4.529";
const SECURITY_DESCRIPTOR_FLAGS: &str = "1.2.840.113556.1.4.801";
/// OpenLDAP's default size limit. Active Directory allows 1,000.
const PAGE_SIZE: i32 = 500;
const KEEPALIVE_IDLE_TIME: Duration = Duration::from_secs(60);
/// Giving up on a write leaves its outcome unknown, so it gets longer than a search.
const WRITE_TIMEOUT_FACTOR: u32 = 3;

/// A bound connection to one server.
pub struct Connection {
    ldap: Ldap,
    /// The task that does the I/O, which ends with the connection.
    _driver: AbortOnDropHandle<()>,
    timeout: Duration,
    /// Stays set after a request that failed or was dropped, whose reply may still arrive.
    is_awaiting_reply: bool,
    pub server: Arc<ServerInfo>,
}

/// A connection that cannot be used until it is bound, so that nothing runs anonymously.
pub struct Unbound {
    connection: Connection,
    /// What dialling has left of `connect_timeout`.
    bind_timeout: Duration,
    is_ldaps: bool,
}

/// Why a connection could not be opened.
pub enum OpenError {
    Unreachable(String),
    BindRefused(Refusal),
}

/// How much of a search one request asks for.
#[derive(Clone, Copy)]
pub enum SearchMode<'a> {
    Unpaged,
    /// At most this many entries. A search that finds more ends in result code 4.
    AtMost(usize),
    /// One page. An empty cookie asks for the first page.
    Page(&'a [u8]),
    /// Unpaged, and with this control, which has no value.
    WithControl(&'a str),
    /// The values of the one requested attribute, from this position on.
    Range(usize),
}

/// A server's reply to one search request.
#[derive(Default)]
pub struct SearchReply {
    pub code: u32,
    pub diagnostic: String,
    pub entries: Vec<PartialEntry>,
    /// The paging cookie, which is empty on the last page.
    pub cookie: Bytes,
    /// For each entry, the value of the control that `SearchMode::WithControl` asked for.
    pub entry_controls: Vec<Option<Bytes>>,
}

impl Connection {
    /// Connects and sets up TLS. An error is the reason why the server cannot be reached.
    pub async fn dial(endpoint: &Endpoint, settings: &Settings) -> Result<Unbound, String> {
        let started = Instant::now();
        let dialling = async {
            let transport = open_socket(endpoint, settings).await?;
            LdapConnAsync::with_settings(transport, &url(endpoint)).await
        };
        let (driver, ldap) = with_deadline(settings.connect_timeout, dialling).await?;

        let connection = Self {
            ldap,
            _driver: AbortOnDropHandle::new(tokio::spawn(driver.drive().map(drop))),
            timeout: settings.operation_timeout,
            is_awaiting_reply: false,
            server: Arc::default(),
        };
        Ok(Unbound {
            connection,
            bind_timeout: settings.connect_timeout.saturating_sub(started.elapsed()),
            is_ldaps: endpoint.is_ldaps,
        })
    }

    pub fn is_usable(&mut self) -> bool {
        !self.is_awaiting_reply && !self.ldap.is_closed()
    }

    /// Sends one search request. An error is the reason why the connection is lost.
    pub async fn search(
        &mut self,
        search: &Search<'_>,
        filter: &str,
        mode: SearchMode<'_>,
    ) -> Result<SearchReply, String> {
        let searching = send_search(&mut self.ldap, &self.server, search, filter, mode);

        self.is_awaiting_reply = true;
        let answer = with_deadline(self.timeout, searching).await?;
        self.is_awaiting_reply = false;
        Ok(answer)
    }

    /// Sends a step that writes. An error is the reason why its outcome is unknown.
    pub async fn write(&mut self, step: &Step) -> Result<LdapResult, String> {
        let writing = send_write(&mut self.ldap, &self.server, step);

        self.is_awaiting_reply = true;
        let result = with_deadline(self.timeout * WRITE_TIMEOUT_FACTOR, writing).await?;
        self.is_awaiting_reply = false;
        Ok(result)
    }

    /// The identity that the server knows this connection by (RFC 4532).
    pub async fn identity(&mut self) -> Result<Option<String>, String> {
        with_deadline(self.timeout, send_who_am_i(&mut self.ldap)).await
    }
}

impl Unbound {
    pub async fn bind(mut self, credentials: &Credentials) -> Result<Connection, OpenError> {
        // MS-ADTS 5.1.1.2: over LDAPS, Windows authenticates a client certificate during the
        // handshake, and refuses a bind. Other servers stay anonymous until SASL EXTERNAL.
        if self.is_ldaps && matches!(credentials, Credentials::Certificate) {
            let asking = send_who_am_i(&mut self.connection.ldap);
            let identity = with_deadline(self.bind_timeout, asking)
                .await
                .map_err(OpenError::Unreachable)?;
            if identity.as_deref().is_some_and(is_windows_account) {
                return Ok(self.connection);
            }
        }

        let binding = send_bind(&mut self.connection.ldap, credentials);
        let result = with_deadline(self.bind_timeout, binding)
            .await
            .map_err(OpenError::Unreachable)?;

        if result.rc != code::SUCCESS {
            let refusal = Refusal::new(result.rc, &result.text, &Dn::default());
            return Err(OpenError::BindRefused(refusal));
        }
        Ok(self.connection)
    }
}

/// Connects and binds, only to learn whether that works.
pub async fn try_bind(endpoint: &Endpoint, settings: &Settings) -> Result<(), OpenError> {
    let unbound = Connection::dial(endpoint, settings)
        .await
        .map_err(OpenError::Unreachable)?;
    unbound.bind(&settings.credentials).await.map(drop)
}

async fn open_socket(endpoint: &Endpoint, settings: &Settings) -> io::Result<LdapConnSettings> {
    let socket = TcpStream::connect((endpoint.host.as_str(), endpoint.port)).await?;
    socket.set_nodelay(true)?;
    SockRef::from(&socket)
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE_IDLE_TIME))?;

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

async fn send_bind(ldap: &mut Ldap, credentials: &Credentials) -> Result<LdapResult, LdapError> {
    match credentials {
        Credentials::Password { name, password } => {
            ldap.simple_bind(name, password.expose_secret()).await
        }
        Credentials::Certificate => ldap.sasl_external_bind().await,
    }
}

async fn send_who_am_i(ldap: &mut Ldap) -> Result<Option<String>, LdapError> {
    let ExopResult(response, result) = ldap.extended(WhoAmI).await?;
    if result.rc != code::SUCCESS {
        return Ok(None);
    }
    Ok(response
        .val
        .and_then(|identity| String::from_utf8(identity).ok()))
}

/// Whether an identity has the form `u:DOMAIN\name`, and is not `NT AUTHORITY\ANONYMOUS LOGON`.
fn is_windows_account(identity: &str) -> bool {
    let Some((domain, name)) = identity
        .strip_prefix("u:")
        .and_then(|name| name.split_once('\\'))
    else {
        return false;
    };
    // Translations of that name, such as `ANONYMOUS-ANMELDUNG`, tend to keep its start.
    let is_anonymous = name.to_ascii_uppercase().starts_with("ANONYM");
    !domain.is_empty() && !name.is_empty() && !is_anonymous
}

/// Runs a request, and words its failure. ldap3's own timeout starts again at each entry, and it
/// panics on a reply that is not UTF-8.
async fn with_deadline<T>(
    timeout: Duration,
    request: impl Future<Output = Result<T, LdapError>>,
) -> Result<T, String> {
    match tokio::time::timeout(timeout, AssertUnwindSafe(request).catch_unwind()).await {
        Ok(Ok(outcome)) => outcome.map_err(describe),
        Ok(Err(_panic)) => Err("it sent a reply that cannot be read".into()),
        Err(_elapsed) => Err(format!("it did not answer within {timeout:.0?}")),
    }
}

fn describe(error: LdapError) -> String {
    match error {
        LdapError::Io { source } => source.to_string(),
        LdapError::LdapResult { result } => {
            format!("it refused StartTLS with LDAP result {}", result.rc)
        }
        LdapError::OpSend { .. } | LdapError::ResultRecv { .. } | LdapError::EndOfStream => {
            "it closed the connection".into()
        }
        other => other.to_string(),
    }
}

async fn send_search(
    ldap: &mut Ldap,
    server: &ServerInfo,
    search: &Search<'_>,
    filter: &str,
    mode: SearchMode<'_>,
) -> Result<SearchReply, LdapError> {
    let decoder = Decoder {
        requested: search.attributes,
        schema: &server.schema,
        has_extended_dns: server.supports(EXTENDED_DN),
    };
    let mut controls = search_controls(mode, decoder.has_extended_dns);
    if search.attributes.contains(&ServerInfo::SECURITY_DESCRIPTOR) {
        // SEQUENCE { INTEGER 4 } asks for the DACL alone. Only administrators get the whole.
        controls.push(RawControl {
            ctype: SECURITY_DESCRIPTOR_FLAGS.into(),
            crit: false,
            val: Some(vec![0x30, 3, 2, 1, 4]),
        });
    }
    if !controls.is_empty() {
        ldap.with_controls(controls);
    }
    if let SearchMode::AtMost(limit) = mode {
        let limit = limit.try_into().unwrap_or(i32::MAX);
        ldap.with_search_options(SearchOptions::new().sizelimit(limit));
    }

    let base = search.base.to_string();
    let scope = match search.scope {
        Scope::Entry => ldap3::Scope::Base,
        Scope::Subtree => ldap3::Scope::Subtree,
    };
    let attributes = attribute_selection(search, mode);
    let mut stream = ldap
        .streaming_search(&base, scope, filter, attributes)
        .await?;

    let mut entries = Vec::new();
    let mut entry_controls = Vec::new();
    while let Some(reply) = stream.next().await? {
        let Some(entry) = decoder.entry(reply.0).map_err(io::Error::other)? else {
            continue;
        };
        entries.push(entry);
        if let SearchMode::WithControl(oid) = mode {
            entry_controls.push(find_control(reply.1, oid).and_then(|control| control.val));
        }
    }

    let result = stream.finish().await;
    Ok(SearchReply {
        code: result.rc,
        diagnostic: result.text,
        entries,
        cookie: paging_cookie(result.ctrls)?,
        entry_controls,
    })
}

fn search_controls(mode: SearchMode<'_>, wants_extended_dns: bool) -> Vec<RawControl> {
    let mut controls = Vec::new();
    if wants_extended_dns {
        // SEQUENCE { INTEGER 1 } asks for GUIDs as text.
        controls.push(RawControl {
            ctype: EXTENDED_DN.into(),
            crit: false,
            val: Some(vec![0x30, 3, 2, 1, 1]),
        });
    }

    match mode {
        SearchMode::Page(cookie) => {
            let paging = PagedResults {
                size: PAGE_SIZE,
                cookie: cookie.to_vec(),
            };
            controls.push(paging.into());
        }
        SearchMode::WithControl(oid) => controls.push(RawControl {
            ctype: oid.into(),
            crit: false,
            val: None,
        }),
        SearchMode::Unpaged | SearchMode::AtMost(_) | SearchMode::Range(_) => {}
    }
    controls
}

fn attribute_selection<'s>(search: &Search<'s>, mode: SearchMode<'_>) -> Vec<Cow<'s, str>> {
    let names = search.attributes.iter().map(|name| name.as_str());
    match mode {
        SearchMode::Range(from) => names
            .map(|name| format!("{name};range={from}-*").into())
            .collect(),
        // RFC 4511 4.5.1.8: this OID asks for no attributes.
        _ if search.attributes.is_empty() => vec!["1.1".into()],
        _ => names.map(Cow::from).collect(),
    }
}

fn find_control(controls: Vec<Control>, oid: &str) -> Option<RawControl> {
    controls
        .into_iter()
        .map(|Control(_, raw)| raw)
        .find(|control| control.ctype == oid)
}

fn paging_cookie(controls: Vec<Control>) -> io::Result<Bytes> {
    let Some(paging) = find_control(controls, PAGED_RESULTS) else {
        return Ok(Bytes::new());
    };
    let cookie = paging.val.as_deref().and_then(decode::cookie);
    cookie.ok_or_else(|| io::Error::other("it sent a paging control that cannot be read"))
}

async fn send_write(
    ldap: &mut Ldap,
    server: &ServerInfo,
    step: &Step,
) -> Result<LdapResult, LdapError> {
    match step {
        Step::Add { dn, edits } => {
            let attributes = edits.iter().map(new_attribute).collect();
            ldap.add(&dn.to_string(), attributes).await
        }
        Step::Modify(modify) => {
            let changes = modify
                .edits
                .iter()
                .flat_map(|edit| modifications(edit, server))
                .collect();
            attach_assertion(ldap, modify.guard.as_ref());
            ldap.modify(&modify.dn.to_string(), changes).await
        }
        Step::Rename { from, to } => {
            let new_rdn = to.relative().to_string();
            let is_move = to.parent() != from.parent();
            let new_parent = is_move.then(|| to.parent().to_string());
            ldap.modifydn(&from.to_string(), &new_rdn, true, new_parent.as_deref())
                .await
        }
        Step::SetPassword { dn, password } => {
            let dn = dn.to_string();
            let request = PasswordModify {
                user_id: Some(&dn),
                old_pass: None,
                new_pass: Some(password.expose_secret()),
            };
            let ExopResult(_, result) = ldap.extended(request).await?;
            Ok(result)
        }
        Step::Delete { dn, .. } => ldap.delete(&dn.to_string()).await,
        _ => Err(io::Error::other("this step is not a write").into()),
    }
}

/// Makes the next write depend on the guard. The control is critical, since a server that ignored
/// it would write all the same.
fn attach_assertion(ldap: &mut Ldap, guard: Option<&Filter>) {
    if let Some(filter) = guard {
        let assertion = Assertion {
            filter: filter.to_string(),
        };
        ldap.with_controls(RawControl::from(assertion.critical()));
    }
}

fn new_attribute(edit: &Edit) -> (&[u8], HashSet<&[u8]>) {
    let values = edit.after.iter().map(Vec::as_slice).collect();
    (edit.attribute.as_str().as_bytes(), values)
}

fn modifications<'e>(
    edit: &'e Edit,
    server: &ServerInfo,
) -> impl Iterator<Item = Mod<&'e [u8]>> + use<'e> {
    let name = edit.attribute.as_str().as_bytes();
    let changes = edit.changes(&server.schema);
    changes.into_iter().map(move |change| match change {
        Change::Add(added) => Mod::Add(name, added.values().iter().copied().collect()),
        Change::Delete(deleted) => Mod::Delete(name, deleted.values().iter().copied().collect()),
        Change::Replace(values) => Mod::Replace(name, values.iter().map(Vec::as_slice).collect()),
    })
}
