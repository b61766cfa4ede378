//! `[invitations.mail]`: the SMTP server that takes invitations, and their text.

use lettre::message::Mailbox;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{AsyncSmtpTransport, Tokio1Executor};
use secrecy::ExposeSecret;
use url::Url;

use super::files::has_secret;
use super::{Files, pem, value};
use crate::diagnostics::{Section, text};
use crate::mapping::Template;

const DEFAULT_TO: &str = "{{ emails.primary.value }}";
const DEFAULT_SUBJECT: &str = "Choose a password for {{ login }}";
const DEFAULT_BODY: &str = "\
Hello,

An account is ready for {{ displayName or [name.givenName, name.familyName] | words or login }}.
Its login name is {{ login }}.

Choose its password here:

{{ link }}

The link works once, until {{ expires }}.
If it has expired, ask your help desk for a new one.";

/// How invitations are mailed.
pub struct Mail {
    /// The server's URL, for messages. It holds no secret.
    pub url: String,
    /// It opens a connection for each use.
    pub transport: AsyncSmtpTransport<Tokio1Executor>,
    pub is_plaintext: bool,
    pub from: Mailbox,
    pub to: Template,
    pub subject: Template,
    pub body: Template,
}

struct Endpoint {
    host: String,
    port: u16,
    /// Whether TLS starts with the connection, and not by STARTTLS.
    is_smtps: bool,
}

impl Mail {
    pub(super) fn take(parent: &mut Section, files: &Files) -> Option<Self> {
        let is_set = parent.has("mail");
        let section = &mut parent.section("mail");
        if !is_set {
            return None;
        }

        value::require(section, "url", r#""smtp://mail.example.com:587""#);
        value::require(section, "from", r#""IT <it@example.com>""#);
        let endpoint = value::take(section, "url", endpoint);
        let allow_plaintext = value::take(section, "allow_plaintext", value::flag).unwrap_or(false);
        let authorities = files.take(section, "ca", authorities);
        let credentials = take_credentials(section, files);
        let from = value::take(section, "from", mailbox);

        let mut take_header = |key, default| {
            value::take(section, key, header_template).or_else(|| header_template(default).ok())
        };
        let to = take_header("to", DEFAULT_TO);
        let subject = take_header("subject", DEFAULT_SUBJECT);
        let body = take_body(section, files);

        let endpoint = endpoint?;
        let is_plaintext = allow_plaintext && !endpoint.is_smtps;
        let tls = if is_plaintext {
            Tls::None
        } else {
            verified_tls(&endpoint, authorities)
                .map_err(|error| section.note("ca", format_args!("Cannot set up TLS: {error}.")))
                .ok()?
        };

        let own_name = gethostname::gethostname().to_string_lossy().into_owned();
        // Despite its name, this builder is as safe as the `tls` that it is given.
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&endpoint.host)
            .port(endpoint.port)
            .hello_name(ClientId::Domain(own_name))
            .tls(tls);
        if let Some(credentials) = credentials {
            builder = builder.credentials(credentials);
        }

        let scheme = if endpoint.is_smtps { "smtps" } else { "smtp" };
        Some(Self {
            url: format!("{scheme}://{}:{}", endpoint.host, endpoint.port),
            transport: builder.build(),
            is_plaintext,
            from: from?,
            to: to?,
            subject: subject?,
            body: body?,
        })
    }
}

fn endpoint(text: &str) -> Result<Endpoint, String> {
    let advice = r#"write "smtp://HOST:587" for STARTTLS or "smtps://HOST:465", and nothing more"#;
    let url = Url::parse(text).map_err(|_| advice)?;
    let is_bare = url.username().is_empty()
        && url.password().is_none()
        && url.path().trim_matches('/').is_empty()
        && url.query().is_none();
    let (is_smtps, default_port) = match url.scheme() {
        "smtp" if is_bare => (false, 587),
        "smtps" if is_bare => (true, 465),
        _ => return Err(advice.to_owned()),
    };

    let host = url.host_str().ok_or(advice)?;
    Ok(Endpoint {
        host: host.trim_matches(['[', ']']).to_owned(),
        port: url.port().unwrap_or(default_port),
        is_smtps,
    })
}

fn authorities(bytes: &[u8]) -> Result<Vec<Certificate>, String> {
    let certificates = pem::certificates(bytes)?.into_iter();
    certificates
        .map(|der| Certificate::from_der(der.to_vec()).map_err(|error| error.to_string()))
        .collect()
}

/// Without `authorities`, the system's are trusted.
fn verified_tls(
    endpoint: &Endpoint,
    authorities: Option<Vec<Certificate>>,
) -> Result<Tls, lettre::transport::smtp::Error> {
    let mut builder = TlsParameters::builder(endpoint.host.clone());
    if let Some(authorities) = authorities {
        builder = builder.certificate_store(CertificateStore::None);
        for authority in authorities {
            builder = builder.add_root_certificate(authority);
        }
    }

    let parameters = builder.build_rustls()?;
    if endpoint.is_smtps {
        Ok(Tls::Wrapper(parameters))
    } else {
        Ok(Tls::Required(parameters))
    }
}

fn take_credentials(section: &mut Section, files: &Files) -> Option<Credentials> {
    if has_secret(section, "password") {
        value::require(section, "username", r#""gateway@example.com""#);
    } else if section.has("username") {
        section.note("username", "Add its `password` or `password_file`.");
    }

    let username = value::take(section, "username", value::text);
    let password = files.take_secret(section, "password");
    let password = password?.expose_secret().to_owned();
    Some(Credentials::new(username?, password))
}

fn mailbox(text: &str) -> Result<Mailbox, String> {
    text.parse()
        .map_err(|_| r#"write one address, such as "IT <it@example.com>""#.to_owned())
}

fn take_body(section: &mut Section, files: &Files) -> Option<Template> {
    if section.has("body") && section.has("body_file") {
        section.note("body", "Both `body` and `body_file` are set. Remove one.");
    }

    let from_file = files.take(section, "body_file", |bytes| {
        body_template(&text::decode_file(bytes)?)
    });
    value::take(section, "body", body_template)
        .or(from_file)
        .or_else(|| body_template(DEFAULT_BODY).ok())
}

fn body_template(text: &str) -> Result<Template, String> {
    let template = Template::text(text)?;
    if !has_link(&template) {
        return Err("the text needs {{ link }}".to_owned());
    }
    Ok(template)
}

fn header_template(text: &str) -> Result<Template, String> {
    let template = Template::text(&value::text(text)?)?;
    if has_link(&template) {
        return Err("mail servers log headers, so only the body may hold the link".to_owned());
    }
    Ok(template)
}

fn has_link(template: &Template) -> bool {
    template.variables().iter().any(|name| name == "link")
}
