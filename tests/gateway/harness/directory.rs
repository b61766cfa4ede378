//! A fresh OU on a real server, seen and changed as its administrator and never through a proxy.
//!
//! The OU is left behind so that it can be inspected after a failure. It is deleted with the lab.

mod group_kinds;
mod inspect;
mod populate;

use std::iter;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use group_kinds::GroupKind;
use ldap3::LdapConn;

use super::{Kind, Proxy, Server};

/// One test's own OU, which holds ou=People, ou=Groups and ou=Disabled.
pub struct Directory {
    kind: Kind,
    server: Server,
    tag: String,
    base: String,
    admin: Mutex<LdapConn>,
    windows_proxy: Option<Proxy>,
}

impl Directory {
    /// The password of the users that `add_user` makes.
    pub const USER_PASSWORD: &str = "Existing-Passw0rd-7";

    pub fn new(kind: Kind) -> Self {
        Self::on(Server::of(kind), kind)
    }

    /// For a test that adds a thousand entries, which would slow every other test on Samba.
    pub fn crowded(kind: Kind) -> Self {
        if kind.is_ad() {
            return Self::on(Server::in_lab("ad-crowded"), kind);
        }
        Self::new(kind)
    }

    pub(super) fn on(server: Server, kind: Kind) -> Self {
        let admin = connect_as_admin(&server);
        let tag: String = iter::repeat_with(|| fastrand::digit(36)).take(6).collect();
        let windows_proxy = if kind == Kind::Windows {
            Some(Proxy::in_front_of(&server, kind))
        } else {
            None
        };
        let directory = Self {
            kind,
            base: format!("ou={tag},ou=Tests,{}", server.suffix),
            tag,
            admin: Mutex::new(admin),
            windows_proxy,
            server,
        };

        directory.add_unit(directory.base());
        for unit in ["ou=People", "ou=Groups", "ou=Disabled"] {
            directory.add_unit(&directory.dn(unit));
        }
        directory
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn server(&self) -> &Server {
        &self.server
    }

    /// Where a gateway should connect: the server, or for Windows the proxy in front of it.
    pub fn url(&self) -> String {
        match &self.windows_proxy {
            Some(proxy) => proxy.url(),
            None => self.server.url(),
        }
    }

    pub fn base(&self) -> &str {
        &self.base
    }

    pub fn dn(&self, relative: &str) -> String {
        format!("{relative},{}", self.base)
    }

    /// `ada` becomes `ada-x7k2p9`. AD's names are unique in the domain, which all tests share.
    pub fn name(&self, name: &str) -> String {
        format!("{name}-{}", self.tag)
    }

    /// `ada` becomes `ada-x7k2p9@example.test`, which serves as a `uid` and as a UPN.
    pub fn user_name(&self, name: &str) -> String {
        format!("{}@example.test", self.name(name))
    }

    /// Kills the server, and returns when it is back.
    pub fn crash(&self) {
        let mut admin = self.admin();
        self.server.crash();
        *admin = connect_as_admin(&self.server);
    }

    /// The administrator's connection, for what no verb covers.
    pub fn admin(&self) -> MutexGuard<'_, LdapConn> {
        self.admin.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn connect_as_admin(server: &Server) -> LdapConn {
    let mut admin = server
        .connect(&server.url())
        .expect("the lab is not running");
    admin
        .simple_bind(&server.admin_dn, &server.password)
        .unwrap()
        .success()
        .unwrap();
    admin
}
