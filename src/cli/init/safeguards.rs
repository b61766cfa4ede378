//! The audit log, the brake and its state folder, which a set-up on existing accounts starts with.

use std::path::{self, Path, PathBuf};

use super::mapping_lines::quoted;

/// The systemd unit may write to these two places.
const SERVICE_AUDIT_FILE: &str = "/var/log/scim2ldap/audit.jsonl";
const SERVICE_STATE_DIR: &str = "/var/lib/scim2ldap";
/// Where the package and docs/deployment.md put that unit.
const UNIT_FILES: [&str; 3] = [
    "/etc/systemd/system/scim2ldap.service",
    "/lib/systemd/system/scim2ldap.service",
    "/usr/lib/systemd/system/scim2ldap.service",
];
const MIN_BRAKE_LIMIT: usize = 50;
/// A first sync disables those who have left unnoticed. The brake allows for one person in five.
const PEOPLE_PER_REMOVAL: usize = 5;

/// The `[audit]` and `[brake]` sections of the configuration in `folder`.
pub fn sections(folder: &Path, people: usize) -> String {
    format!(
        r#"
# One JSON line for each write, with the earlier values. "-" is standard output, which suits a
# container. The systemd unit can write to "{SERVICE_AUDIT_FILE}".
[audit]
file = {file}

# Stops a client that disables, deletes or removes more people than this within the window.
[brake]
limit = {limit}
window = "1h"
"#,
        file = quoted(audit_file(&absolute(folder), has_unit())),
        limit = MIN_BRAKE_LIMIT.max(people / PEOPLE_PER_REMOVAL),
    )
}

/// The `state_dir` of the configuration in `folder`. It has to come before the first section.
pub fn state_dir(folder: &Path) -> String {
    let line = state_dir_line(&absolute(folder), has_unit());
    format!("\n# Lets the brake survive a restart. In a container, mount a volume there.\n{line}\n")
}

/// A container may have no volume to write to, so its line is commented out.
fn state_dir_line(folder: &Path, has_unit: bool) -> String {
    if !folder.starts_with("/etc") {
        format!("state_dir = {}", quoted("state"))
    } else if has_unit {
        format!("state_dir = {}", quoted(SERVICE_STATE_DIR))
    } else {
        format!("#state_dir = {}", quoted(SERVICE_STATE_DIR))
    }
}

/// Both the unit and the container have their configuration in /etc, and cannot write there.
fn audit_file(folder: &Path, has_unit: bool) -> &'static str {
    if !folder.starts_with("/etc") {
        "audit.jsonl"
    } else if has_unit {
        SERVICE_AUDIT_FILE
    } else {
        "-"
    }
}

fn has_unit() -> bool {
    UNIT_FILES.iter().any(|file| Path::new(file).exists())
}

fn absolute(folder: &Path) -> PathBuf {
    path::absolute(folder).unwrap_or_else(|_| folder.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_audit_log_goes_where_the_gateway_can_write() {
        let packaged = Path::new("/etc/scim2ldap");
        assert_eq!(audit_file(packaged, true), SERVICE_AUDIT_FILE);
        assert_eq!(audit_file(packaged, false), "-");
        assert_eq!(audit_file(Path::new("/srv/gateway"), true), "audit.jsonl");
    }

    #[test]
    fn the_brake_grows_with_the_directory() {
        assert!(sections(Path::new("."), 10).contains("limit = 50\n"));
        assert!(sections(Path::new("."), 5000).contains("limit = 1000\n"));
    }
}
