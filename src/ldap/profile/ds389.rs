//! 389 Directory Server. Its MemberOf and referential integrity plugins are off by default.

use super::capabilities::Profile;
use super::generic::GENERIC;
use super::setup::{AccessRules, Setup};

pub static DS389: Profile = Profile {
    name: "389 Directory Server",
    setup: Setup {
        built_in_mapping: Some("389ds"),
        // `dsidm user create` makes an nsPerson.
        user_filter: "(|(objectClass=inetOrgPerson)(objectClass=nsPerson))",
        access_rules: AccessRules::Aci,
        size_limit_advice: "Set nsPagedSizeLimit and nsPagedLookThroughLimit to -1 on {account}.",
        index_advice: "dsconf INSTANCE backend index add BACKEND --attr {attribute} \
                       --index-type eq --reindex",
        ..GENERIC.setup
    },
    ..GENERIC
};
