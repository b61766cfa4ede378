//! One bound LDAP connection, used as leanly as ldap3 allows.

use std::net::TcpStream;

use ldap3::asn1::StructureTag;
use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, Scope, StdStream};

use crate::Result;
use crate::population::PEOPLE;
use crate::setup::{Setup, Transport};

/// A connection that is bound as the gateway's account.
pub struct Connection {
    pub ldap: Ldap,
}

/// A search result whose values are all text.
pub struct Entry {
    pub dn: String,
    attributes: Vec<(String, Vec<String>)>,
}

impl Connection {
    pub async fn open(setup: &Setup, transport: Transport) -> Result<Self> {
        let port = match transport {
            Transport::Plain => 389,
            Transport::Tls => 636,
        };
        let stream = TcpStream::connect((setup.host.as_str(), port))?;
        // The gateway sets TCP_NODELAY and ldap3 does not, so a fair comparison sets it here.
        stream.set_nodelay(true)?;

        let settings = LdapConnSettings::new()
            .set_config(setup.tls.clone())
            .set_std_stream(StdStream::Tcp(stream));
        let (driver, mut ldap) =
            LdapConnAsync::with_settings(settings, &setup.ldap_url(transport)).await?;
        tokio::spawn(driver.drive());

        ldap.simple_bind(&setup.bind_dn, &setup.password)
            .await?
            .success()?;
        Ok(Self { ldap })
    }

    pub async fn read(&mut self, dn: &str, attributes: &[&str]) -> Result<Entry> {
        let (entries, _) = self
            .search(dn, Scope::Base, "(objectClass=*)", attributes)
            .await?;
        only(entries)
    }

    pub async fn find(&mut self, filter: &str, attributes: &[&str]) -> Result<Entry> {
        let (entries, _) = self
            .search(PEOPLE, Scope::Subtree, filter, attributes)
            .await?;
        only(entries)
    }

    /// The cookie is empty before the first page and after the last.
    pub async fn page(
        &mut self,
        filter: &str,
        wanted: &[&str],
        size: i32,
        cookie: &mut Vec<u8>,
    ) -> Result<Vec<Entry>> {
        self.ldap.with_controls(PagedResults {
            size,
            cookie: std::mem::take(cookie),
        });
        let (entries, controls) = self.search(PEOPLE, Scope::Subtree, filter, wanted).await?;

        let Control(_, paging) = controls
            .iter()
            .find(|control| matches!(control.0, Some(ControlType::PagedResults)))
            .ok_or("the directory does not page")?;
        *cookie = paging.parse::<PagedResults>().cookie;
        Ok(entries)
    }

    pub async fn all(&mut self, filter: &str, attributes: &[&str]) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        let mut cookie = Vec::new();
        loop {
            entries.extend(self.page(filter, attributes, 500, &mut cookie).await?);
            if cookie.is_empty() {
                return Ok(entries);
            }
        }
    }

    /// `Ldap::search` leaks a message id on each call, which would slow the direct side down.
    async fn search(
        &mut self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[&str],
    ) -> Result<(Vec<Entry>, Vec<Control>)> {
        let mut stream = self
            .ldap
            .streaming_search(base, scope, filter, attributes)
            .await?;
        let mut entries = Vec::new();
        while let Some(result) = stream.next().await? {
            entries.push(Entry::decode(result.0).ok_or("an entry cannot be read")?);
        }
        Ok((entries, stream.finish().await.success()?.ctrls))
    }
}

impl Entry {
    pub fn values(&self, name: &str) -> &[String] {
        self.attributes
            .iter()
            .find(|(own, _)| own == name)
            .map_or(&[], |(_, values)| values)
    }

    pub fn text(&self, name: &str) -> Result<&str> {
        Ok(self
            .values(name)
            .first()
            .ok_or_else(|| format!("{} has no {name}", self.dn))?)
    }

    fn decode(message: StructureTag) -> Option<Self> {
        let pair =
            |tag: StructureTag| <[StructureTag; 2]>::try_from(tag.expect_constructed()?).ok();
        let text = |tag: StructureTag| String::from_utf8(tag.expect_primitive()?).ok();
        let [dn, attributes] = pair(message)?;

        let attributes = attributes
            .expect_constructed()?
            .into_iter()
            .map(|attribute| {
                let [name, values] = pair(attribute)?;
                let name = text(name)?;
                let values = values.expect_constructed()?.into_iter().map(text);
                Some((name, values.collect::<Option<_>>()?))
            });
        Some(Self {
            dn: text(dn)?,
            attributes: attributes.collect::<Option<_>>()?,
        })
    }
}

fn only(entries: Vec<Entry>) -> Result<Entry> {
    let [entry] = <[Entry; 1]>::try_from(entries)
        .map_err(|all| format!("{} entries instead of one", all.len()))?;
    Ok(entry)
}
