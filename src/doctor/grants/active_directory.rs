//! Grants as `dsacls` lines for Windows, and the same entries in SDDL for `samba-tool`.

use super::{Grants, inert};
use crate::doctor::{Vendor, listed};
use crate::ldap::{AttributeName, Dn, Entry, Schema, ServerInfo};

pub const ACCOUNT_NAME: AttributeName = AttributeName::known("sAMAccountName");
const RESET_PASSWORD: &str = "00299570-246d-11d0-a768-00aa006e0529";

/// One access control entry. The texts are names in the schema.
enum Right<'r> {
    /// Create and delete entries of a class, here and below.
    Children(&'r str),
    /// These three apply to the entries of a class below.
    Read {
        class: &'r str,
    },
    Write {
        class: &'r str,
        attribute: &'r str,
    },
    ResetPassword {
        class: &'r str,
    },
    /// On this entry alone.
    WriteHere(&'r str),
}

pub fn script(grants: &Grants<'_>, account: &Entry, schema: &Schema, vendor: Vendor) -> String {
    let mut places: Vec<(&Dn, Vec<Right<'_>>)> = Vec::new();
    for grant in &grants.containers {
        let Some(class) = schema
            .most_specific(&grant.resource_type.classes)
            .map(|class| class.name())
        else {
            continue;
        };
        let mut rights = vec![Right::Read { class }];
        if !grant.written.is_empty() {
            rights.push(Right::Children(class));
            rights.extend(
                grant
                    .resource_type
                    .container
                    .as_ref()
                    .map(|_| Right::Children("organizationalUnit")),
            );
            // A rename writes `name` too.
            let names = grant
                .written
                .iter()
                .map(AttributeName::as_str)
                .chain(["name"]);
            rights.extend(names.map(|attribute| Right::Write { class, attribute }));
        }
        rights.extend(
            grant
                .sets_passwords
                .then_some(Right::ResetPassword { class }),
        );
        places.push((grant.base, rights));
    }
    places.extend(
        grants
            .groups
            .iter()
            .map(|(group, member)| (group, vec![Right::WriteHere(member.as_str())])),
    );

    let (trustee, sid) = (
        trustee(account),
        account
            .values(&ServerInfo::SID)
            .first()
            .and_then(|sid| sid_text(sid)),
    );
    let (mut windows, mut samba) = (String::new(), String::new());
    for (dn, rights) in &places {
        let dn = inert(dn);
        windows.extend(
            rights
                .iter()
                .map(|right| format!("dsacls \"{dn}\" {}\n", right.for_dsacls(&trustee))),
        );
        let sddl: String = rights
            .iter()
            .filter_map(|right| right.in_sddl(sid.as_ref()?, schema))
            .collect();
        samba += &format!("samba-tool dsacl set --objectdn=\"{dn}\" --sddl=\"{sddl}\"\n");
    }
    match vendor {
        Vendor::Samba => format!(
            "# On the Samba DC:\n{samba}\n# Or the same in PowerShell on Windows:\n{windows}"
        ),
        _ => format!("# In PowerShell, as a domain administrator:\n{windows}"),
    }
}

impl Right<'_> {
    fn for_dsacls(&self, trustee: &str) -> String {
        let (inheritance, permission) = match self {
            Self::Children(class) => ("/I:T ", format!("CCDC;{class}")),
            Self::Read { class } => ("/I:S ", format!("GR;;{class}")),
            Self::Write { class, attribute } => ("/I:S ", format!("WP;{attribute};{class}")),
            Self::ResetPassword { class } => ("/I:S ", format!("CA;Reset Password;{class}")),
            Self::WriteHere(attribute) => ("", format!("RPWP;{attribute}")),
        };
        format!("{inheritance}/G \"{trustee}:{permission}\"")
    }

    fn in_sddl(&self, sid: &str, schema: &Schema) -> Option<String> {
        let of_class = |name| schema.object_class(name)?.guid;
        let of_attribute = |name| schema.attribute_type(name)?.guid;
        let entry = match self {
            Self::Children(class) => format!("CI;CCDC;{};", of_class(class)?),
            Self::Read { class } => format!("CIIO;RPLCLORC;;{}", of_class(class)?),
            Self::Write { class, attribute } => {
                format!("CIIO;WP;{};{}", of_attribute(attribute)?, of_class(class)?)
            }
            Self::ResetPassword { class } => {
                format!("CIIO;CR;{RESET_PASSWORD};{}", of_class(class)?)
            }
            Self::WriteHere(attribute) => format!(";RPWP;{};", of_attribute(attribute)?),
        };
        Some(format!("(OA;{entry};{sid})"))
    }
}

/// `account@domain`. A name that a shell would act on is left for the administrator to fill in.
fn trustee(account: &Entry) -> String {
    let ancestors = std::iter::successors(Some(account.dn.clone()), |dn| {
        (!dn.is_root()).then(|| dn.parent())
    });
    let labels = ancestors.filter_map(|dn| {
        dn.rdn()
            .first()
            .filter(|(name, _)| name.is("dc"))
            .map(|(_, label)| label.clone())
    });
    let name = account
        .text(&ACCOUNT_NAME)
        .map(|name| format!("{name}@{}", listed(labels, ".")));
    let is_plain = |name: &String| {
        name.chars()
            .all(|c| c.is_alphanumeric() || " -_.@".contains(c))
    };
    name.filter(is_plain)
        .unwrap_or("DOMAIN\\ACCOUNT".to_owned())
}

/// MS-DTYP 2.4.2: a revision, a count, an authority in big-endian, and then parts in little-endian.
fn sid_text(sid: &[u8]) -> Option<String> {
    let ([revision, _, authority @ ..], parts) = sid.split_first_chunk::<8>()?;
    let authority = authority
        .iter()
        .fold(0, |number, byte| number << 8 | u64::from(*byte));
    let parts = parts
        .as_chunks()
        .0
        .iter()
        .map(|part| u32::from_le_bytes(*part));
    Some(format!("S-{revision}-{authority}-{}", listed(parts, "-")))
}
