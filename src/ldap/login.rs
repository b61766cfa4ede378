//! Login names on Unix machines.

/// The longest name that `useradd` and utmp accept.
pub const MAX_LOGIN_LENGTH: usize = 32;

/// The accounts that Debian, Ubuntu and Red Hat systems and their common servers make for
/// themselves.
const SYSTEM_NAMES: &str = "adm apache avahi backup bin bind chrony daemon dbus dirsrv dnsmasq \
    dovecot ftp games git gnats halt httpd irc ldap list lp mail man messagebus mysql named news \
    nfsnobody nginx nobody nscd nslcd ntp openldap operator polkitd postfix postgres proxy redis \
    root rpc rpcuser shutdown sshd sssd sync sys syslog tcpdump tomcat tss uucp uuidd www-data";

/// The groups whose members are root, or can become it, on those systems.
const PRIVILEGED_GROUPS: &str = "adm admin disk docker kmem libvirt lxd root shadow sudo wheel";

/// Whether a machine is likely to grant root to a group of this name. sudo compares names, so a
/// directory group counts even with another number.
pub fn is_privileged_group_name(name: &str) -> bool {
    let name = super::fold_name(name);
    PRIVILEGED_GROUPS.split(' ').any(|group| group == name)
}

/// Whether a machine is likely to have a local account of this name. A directory account of the
/// same name would get its groups, its sudo rules and, with PAM, its login.
pub fn is_system_name(name: &str) -> bool {
    let name = super::fold_name(name);
    name.starts_with("systemd-")
        || name == "_apt"
        || SYSTEM_NAMES.split(' ').any(|system| system == name)
}

/// Makes a name that SSSD, nslcd and `useradd` all accept: lower-case ASCII letters, digits, `.`,
/// `_` and `-`, starting with a letter. It is empty if the text has no letter or digit.
pub fn to_login(ascii: &str) -> String {
    let is_allowed = |c: &char| c.is_ascii_alphanumeric() || "._-".contains(*c);
    let allowed: String = ascii
        .to_ascii_lowercase()
        .replace(' ', ".")
        .chars()
        .filter(is_allowed)
        .collect();
    let mut login = allowed.trim_matches(['.', '_', '-']).to_owned();

    // Many tools take a name that starts with a digit for a number, and nslcd wants two characters.
    if login.len() == 1 || login.starts_with(|c: char| c.is_ascii_digit()) {
        login.insert(0, 'u');
    }
    login.truncate(MAX_LOGIN_LENGTH);
    login
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_becomes_a_valid_login() {
        for (text, login) in [
            ("John.Doe", "john.doe"),
            ("o'brien#EXT#", "obrienext"),
            ("Mary Ann", "mary.ann"),
            ("-rf", "rf"),
            ("4711", "u4711"),
            ("x", "ux"),
            ("+++", ""),
        ] {
            assert_eq!(to_login(text), login);
        }
        assert_eq!(to_login(&"a".repeat(40)).len(), MAX_LOGIN_LENGTH);
    }
}
