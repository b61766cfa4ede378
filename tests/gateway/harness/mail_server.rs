//! A real SMTP server on loopback. tests/suites/mail_server.py describes how it answers.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{fs, thread};

use serde::Deserialize;
use tempfile::TempDir;

use super::Server;

/// aiosmtpd, with the certificate of one of the lab's servers.
pub struct MailServer {
    process: Child,
    lines: Receiver<String>,
    url: String,
    _folder: TempDir,
}

/// A mail as it arrived, decoded.
#[derive(Debug, Deserialize)]
pub struct Mail {
    pub recipients: Vec<String>,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

impl MailServer {
    pub const PASSWORD: &str = "Smtp-Secret-1";

    /// `mode` is `starttls`, `smtps` or `plain`.
    pub fn start(mode: &str, server: &Server) -> Self {
        let folder = TempDir::new().unwrap();
        let files = ["server.pem", "server.key"].map(|name| {
            let path = folder.path().join(name);
            fs::write(&path, server.file(name)).unwrap();
            path
        });
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let mut process = Command::new(root.join("target/suites/bin/python"))
            .arg(root.join("tests/suites/mail_server.py"))
            .arg(mode)
            .args(files)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .expect("the suites are not installed: run `make test`");

        let output = BufReader::new(process.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = output.lines().map_while(Result::ok);
            lines.try_for_each(|line| sender.send(line))
        });

        let port = lines.recv().expect("aiosmtpd is missing: run `make test`");
        let scheme = if mode == "smtps" { "smtps" } else { "smtp" };
        Self {
            process,
            lines,
            url: format!("{scheme}://127.0.0.1:{port}"),
            _folder: folder,
        }
    }

    /// The section that has a gateway mail through this server. More of its keys may follow.
    pub fn settings(&self) -> String {
        format!(
            "[invitations.mail]\nurl = {:?}\nca = 'ca.pem'\nusername = 'gateway'\n\
             password = {:?}\nfrom = 'IT <it@example.test>'\n",
            self.url,
            Self::PASSWORD
        )
    }

    /// Waits for the next mail.
    #[track_caller]
    pub fn next_mail(&self) -> Mail {
        let line = self.lines.recv_timeout(Duration::from_secs(60));
        serde_json::from_str(&line.expect("no mail came")).unwrap()
    }
}

impl Drop for MailServer {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

impl Mail {
    #[track_caller]
    pub fn link(&self) -> &str {
        let mut words = self.body.split_whitespace();
        words.find(|word| word.contains("/invite/")).unwrap()
    }
}
