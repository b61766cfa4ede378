//! Grants as `dsacls` lines for Windows, and the same entries in SDDL for `samba-tool`.

use super::escape::escape_dn;
use super::required::{ContainerGrant, Exclusion, Grants};
use crate::doctor::report::listed;
use crate::ldap::profile::AccessRules;
use crate::ldap::{AttributeName, Dn, Entry, Schema};

/// What [`script`] reads of the gateway's own entry.
pub const ACCOUNT_ATTRIBUTES: [AttributeName; 2] = [ACCOUNT_NAME, SID];

const ACCOUNT_NAME: AttributeName = AttributeName::known("sAMAccountName");
const SID: AttributeName = AttributeName::known("objectSid");
/// The GUID of the extended right User-Force-Change-Password.
const RESET_PASSWORD: &str = "00299570-246d-11d0-a768-00aa006e0529";

/// One access control entry. Classes and attributes go by their names in the schema.
enum Right<'r> {
    /// Create and delete entries of a class, here and below.
    CreateAndDeleteChildren { class: &'r str },
    /// Delete or move the entries of a class below. Protecting an OU from accidental deletion
    /// denies Delete Child on its parent, and this right works even so.
    Delete { class: &'r str },
    /// Read the entries of a class below.
    Read { class: &'r str },
    /// Write an attribute of the entries of a class below.
    Write { class: &'r str, attribute: &'r str },
    /// Set the password of the entries of a class below.
    ResetPassword { class: &'r str },
    /// Write an attribute of this entry alone.
    WriteHere { attribute: &'r str },
    /// Write any attribute of the entries of a class below.
    WriteAll { class: &'r str },
    /// Write, delete or move this entry alone.
    ChangeHere,
    /// Set the password of this entry alone.
    ResetPasswordHere,
}

/// Whether an access control entry grants its right or denies it.
#[derive(Clone, Copy)]
enum Effect {
    Allow,
    Deny,
}

pub fn script(
    grants: &Grants<'_>,
    account: &Entry,
    schema: &Schema,
    access_rules: AccessRules,
) -> String {
    // The denials come first, so that an excluded subtree is at no time open to the account.
    let mut rights_by_entry: Vec<(&Dn, Effect, Vec<Right<'_>>)> = Vec::new();
    for exclusion in &grants.exclusions {
        if !exclusion.resource_type.is_read_only
            && let Some(class) = schema.most_specific(&exclusion.resource_type.classes)
        {
            let rights = denied_rights(grants, exclusion, class.name());
            rights_by_entry.push((exclusion.subtree, Effect::Deny, rights));
        }
    }
    for grant in &grants.containers {
        if let Some(class) = schema.most_specific(&grant.resource_type.classes) {
            rights_by_entry.push((
                grant.base,
                Effect::Allow,
                container_rights(grant, class.name()),
            ));
        }
    }
    for (group, member) in &grants.groups {
        let attribute = member.as_str();
        rights_by_entry.push((group, Effect::Allow, vec![Right::WriteHere { attribute }]));
    }

    let trustee = trustee(account);
    let sid = account.values(&SID).first().and_then(|sid| sid_text(sid));
    let mut dsacls = String::new();
    let mut samba_tool = String::new();
    for (dn, effect, rights) in &rights_by_entry {
        let dn = escape_dn(dn);
        let mut sddl = String::new();
        for right in rights {
            dsacls += &format!("dsacls \"{dn}\" {}\n", right.for_dsacls(*effect, &trustee));
            if let Some(sid) = &sid {
                sddl.extend(right.in_sddl(*effect, sid, schema));
            }
        }
        samba_tool += &format!("samba-tool dsacl set --objectdn=\"{dn}\" --sddl=\"{sddl}\"\n");
    }

    if access_rules == AccessRules::SambaTool {
        format!(
            "# On the Samba DC:\n{samba_tool}\n# Or the same in PowerShell on Windows:\n{dsacls}"
        )
    } else {
        format!("# In PowerShell, as a domain administrator:\n{dsacls}")
    }
}

fn container_rights<'g>(grant: &'g ContainerGrant<'_>, class: &'g str) -> Vec<Right<'g>> {
    let mut rights = vec![Right::Read { class }];

    if grant.writes() {
        rights.push(Right::CreateAndDeleteChildren { class });
        rights.push(Right::Delete { class });
        if grant.resource_type.container.is_some() {
            let class = "organizationalUnit";
            rights.push(Right::CreateAndDeleteChildren { class });
        }

        // A rename writes `name` too.
        let written = grant.written.iter().map(AttributeName::as_str);
        for attribute in written.chain(["name"]) {
            rights.push(Right::Write { class, attribute });
        }
    }

    if grant.sets_passwords {
        rights.push(Right::ResetPassword { class });
    }
    rights
}

/// What a container's rights would otherwise pass on to an excluded subtree. Its top may itself be
/// an account or a group.
fn denied_rights<'g>(
    grants: &Grants<'_>,
    exclusion: &Exclusion<'_>,
    class: &'g str,
) -> Vec<Right<'g>> {
    let mut rights = vec![
        Right::CreateAndDeleteChildren { class },
        Right::Delete { class },
        Right::WriteAll { class },
    ];

    let is_named_group = grants.groups.iter().any(|(dn, _)| dn == exclusion.subtree);
    if !is_named_group {
        rights.push(Right::ChangeHere);
    }
    if exclusion.resource_type.is_account() {
        rights.push(Right::ResetPassword { class });
        rights.push(Right::ResetPasswordHere);
    }
    rights
}

impl Right<'_> {
    fn for_dsacls(&self, effect: Effect, trustee: &str) -> String {
        let (inheritance, permission) = match self {
            Self::CreateAndDeleteChildren { class } => ("/I:T ", format!("CCDC;{class}")),
            Self::Delete { class } => ("/I:S ", format!("SD;;{class}")),
            Self::Read { class } => ("/I:S ", format!("GR;;{class}")),
            Self::Write { class, attribute } => ("/I:S ", format!("WP;{attribute};{class}")),
            Self::ResetPassword { class } => ("/I:S ", format!("CA;Reset Password;{class}")),
            Self::WriteHere { attribute } => ("", format!("RPWP;{attribute}")),
            Self::WriteAll { class } => ("/I:S ", format!("WP;;{class}")),
            Self::ChangeHere => ("", "WPSD".to_owned()),
            Self::ResetPasswordHere => ("", "CA;Reset Password".to_owned()),
        };
        let switch = match effect {
            Effect::Allow => "/G",
            Effect::Deny => "/D",
        };
        format!("{inheritance}{switch} \"{trustee}:{permission}\"")
    }

    /// An object ACE (MS-DTYP 2.5.1): flags, rights, the object's GUID and the heir's GUID.
    fn in_sddl(&self, effect: Effect, sid: &str, schema: &Schema) -> Option<String> {
        let class_guid = |name| schema.object_class(name)?.guid;
        let attribute_guid = |name| schema.attribute_type(name)?.guid;

        let fields = match self {
            Self::CreateAndDeleteChildren { class } => format!("CI;CCDC;{};", class_guid(class)?),
            Self::Delete { class } => format!("CIIO;SD;;{}", class_guid(class)?),
            Self::Read { class } => format!("CIIO;RPLCLORC;;{}", class_guid(class)?),
            Self::Write { class, attribute } => {
                let attribute = attribute_guid(attribute)?;
                format!("CIIO;WP;{attribute};{}", class_guid(class)?)
            }
            Self::ResetPassword { class } => {
                format!("CIIO;CR;{RESET_PASSWORD};{}", class_guid(class)?)
            }
            Self::WriteHere { attribute } => format!(";RPWP;{};", attribute_guid(attribute)?),
            Self::WriteAll { class } => format!("CIIO;WP;;{}", class_guid(class)?),
            Self::ChangeHere => ";WPSD;;".to_owned(),
            Self::ResetPasswordHere => format!(";CR;{RESET_PASSWORD};"),
        };

        let ace_type = match effect {
            Effect::Allow => "A",
            Effect::Deny => "D",
        };
        // An ACE without any GUID is a plain one.
        let object = if matches!(self, Self::ChangeHere) {
            ""
        } else {
            "O"
        };
        Some(format!("({object}{ace_type};{fields};{sid})"))
    }
}

/// `account@domain`. A name that a shell would act on is left for the administrator to fill in.
fn trustee(account: &Entry) -> String {
    let is_plain = |character: char| character.is_alphanumeric() || " -_.@".contains(character);

    if let Some(name) = account.text(&ACCOUNT_NAME) {
        let trustee = format!("{name}@{}", dns_domain(&account.dn));
        if trustee.chars().all(is_plain) {
            return trustee;
        }
    }
    "DOMAIN\\ACCOUNT".to_owned()
}

/// The `dc` parts of a DN, as a DNS name.
fn dns_domain(dn: &Dn) -> String {
    let mut labels = Vec::new();
    let mut ancestor = dn.clone();
    while let Some((attribute, value)) = ancestor.rdn().first() {
        if attribute.is("dc") {
            labels.push(value.clone());
        }
        ancestor = ancestor.parent();
    }
    labels.join(".")
}

/// MS-DTYP 2.4.2: a revision, a count, a big-endian authority, and then little-endian parts.
fn sid_text(sid: &[u8]) -> Option<String> {
    let ([revision, _, authority @ ..], parts) = sid.split_first_chunk::<8>()?;
    let authority = authority
        .iter()
        .fold(0, |number, byte| number << 8 | u64::from(*byte));
    let (parts, _) = parts.as_chunks();
    let parts = parts.iter().map(|part| u32::from_le_bytes(*part));
    Some(format!("S-{revision}-{authority}-{}", listed(parts, "-")))
}
