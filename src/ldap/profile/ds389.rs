//! 389 Directory Server. Its MemberOf and referential integrity plugins are off by default.

use super::capabilities::Profile;
use super::generic::GENERIC;

pub static DS389: Profile = Profile {
    name: "389 Directory Server",
    ..GENERIC
};
