//! A Unix machine that takes its users from a test's directory, through the real client.

use std::cell::RefCell;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::TempDir;

use super::Directory;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab/machine");

/// A running tests/lab/machine. It stops when it is dropped.
pub struct Machine {
    process: RefCell<Child>,
    answers: RefCell<BufReader<ChildStdout>>,
    _folder: TempDir,
}

impl Machine {
    /// nslcd with nothing but the address and the account.
    pub fn nslcd(directory: &Directory) -> Self {
        let server = directory.server();
        Self::start("nslcd", directory, |ca| {
            format!(
                "uri {}\nbase {}\nbinddn {}\nbindpw {}\ntls_cacertfile {ca}\n",
                server.url(),
                directory.base(),
                server.bind_dn,
                server.password
            )
        })
    }

    /// SSSD with these further settings in its domain. It asks the directory at every login.
    pub fn sssd(directory: &Directory, settings: &str) -> Self {
        let server = directory.server();
        Self::start("sssd", directory, |ca| {
            format!(
                "[sssd]\nservices = nss, pam\ndomains = corp\n\
                 [pam]\npam_id_timeout = 0\n\
                 [domain/corp]\nid_provider = ldap\nldap_uri = {}\nldap_search_base = {}\n\
                 ldap_default_bind_dn = {}\nldap_default_authtok = {}\nldap_tls_cacert = {ca}\n\
                 {settings}\n",
                server.url(),
                directory.base(),
                server.bind_dn,
                server.password
            )
        })
    }

    /// MIT Kerberos, with the directory's server as its KDC.
    pub fn kerberos(directory: &Directory) -> Self {
        Self::start("kerberos", directory, |_| {
            format!(
                "[libdefaults]\ndefault_realm = EXAMPLE.TEST\ndns_lookup_kdc = false\n\
                 dns_lookup_realm = false\nudp_preference_limit = 1\n\
                 [realms]\nEXAMPLE.TEST = {{\nkdc = {}\n}}\n",
                directory.server().address
            )
        })
    }

    /// The command's output as one line, which is an `Err` if it failed.
    #[track_caller]
    pub fn run(&self, input: &str, words: &[&str]) -> Result<String, String> {
        let mut process = self.process.borrow_mut();
        let commands = process.stdin.as_mut().unwrap();
        writeln!(commands, "{input}\t{}", words.join("\t")).unwrap();

        match self.answer().split_once(' ') {
            Some(("0", output)) => Ok(output.to_owned()),
            Some((_, output)) => Err(output.to_owned()),
            None => panic!("the machine has stopped"),
        }
    }

    /// PAM's account check, which is all that sshd asks of someone who has a key.
    #[track_caller]
    pub fn admits(&self, login: &str) -> bool {
        match self.run("", &["pamtester", "login", login, "acct_mgmt"]) {
            Ok(_) => true,
            Err(output) if output.contains("account has expired") => false,
            Err(output) => panic!("{login} was refused for another reason: {output}"),
        }
    }

    #[track_caller]
    pub fn accepts_password(&self, login: &str, password: &str) -> bool {
        let words = ["pamtester", "login", login, "authenticate"];
        self.run(password, &words).is_ok()
    }

    /// `configuration` gets the path of the lab's certificate authority.
    fn start(client: &str, directory: &Directory, configuration: impl Fn(&str) -> String) -> Self {
        let folder = TempDir::new().unwrap();
        let ca = folder.path().join("ca.pem");
        let file = folder.path().join("client.conf");
        fs::write(&ca, directory.server().file("ca.pem")).unwrap();
        fs::write(&file, configuration(ca.to_str().unwrap())).unwrap();

        let mut process = Command::new(SCRIPT)
            .arg(client)
            .arg(file)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let machine = Self {
            answers: RefCell::new(BufReader::new(process.stdout.take().unwrap())),
            process: RefCell::new(process),
            _folder: folder,
        };
        assert_eq!(machine.answer(), "ready", "{client} did not start");
        machine
    }

    fn answer(&self) -> String {
        let mut line = String::new();
        self.answers.borrow_mut().read_line(&mut line).unwrap();
        line.trim_end_matches('\n').to_owned()
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // Waiting closes the script's input, which ends it.
        let _ = self.process.get_mut().wait();
    }
}
