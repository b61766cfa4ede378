//! The verbs that tests are written in. A verb that cannot do its job panics and says why.

mod directory;
mod entry;
mod gateway;
mod kind;
mod machine;
mod mail_server;
mod private_server;
mod proxy;
mod reply;
mod server;
mod site;

pub use directory::{Directory, GroupKind};
pub use entry::Entry;
pub use gateway::{Gateway, GatewayBuilder, Run, sha256};
pub use kind::Kind;
pub use machine::Machine;
pub use mail_server::{Mail, MailServer};
pub use private_server::PrivateOpenLdap;
pub use proxy::{Fault, Operation, OperationKind, Proxy};
pub use reply::Reply;
pub use server::Server;
pub use site::*;

/// Turns each `fn scenario(kind: Kind)` into one test for each of the directories that we support.
macro_rules! on_every_directory {
    ($($scenario:ident),+ $(,)?) => {
        on_directories!([OpenLdap, Samba, Windows, Ds389]: $($scenario),+);
    };
}

/// Turns each `fn scenario(kind: Kind)` into tests named like `scenario::OpenLdap`.
macro_rules! on_directories {
    ($kinds:tt: $($scenario:ident),+ $(,)?) => {
        $(on_directories!(@one $kinds $scenario);)+
    };
    (@one [$($kind:ident),+ $(,)?] $scenario:ident) => {
        #[allow(non_snake_case)]
        mod $scenario {
            $(
                #[test]
                fn $kind() {
                    super::$scenario($crate::harness::Kind::$kind);
                }
            )+
        }
    };
}
