//! Questions on the terminal. Without one, a missing answer is an error that names its flag.

use std::io::{self, IsTerminal};

use secrecy::SecretString;

use super::arguments::Arguments;
use crate::cli::Failure;
use crate::diagnostics::text::printable;

/// Asks the operator for what no flag gave.
pub struct Dialogue {
    pub has_terminal: bool,
    /// Whether detected values are offered for confirmation. They are not if flags gave the
    /// directory and the account, unless existing accounts are to be adopted.
    pub confirms_detected: bool,
}

impl Dialogue {
    pub fn new(arguments: &Arguments) -> Self {
        let has_terminal = io::stdin().is_terminal() && io::stderr().is_terminal();
        let has_required_flags = !arguments.url.is_empty()
            && arguments.bind_dn.is_some()
            && arguments.password_file.is_some();
        let lacks_scope = !arguments.adopt_by.is_empty()
            && (arguments.user_base.is_empty() || arguments.group_base.is_empty());
        Self {
            has_terminal,
            confirms_detected: has_terminal && (!has_required_flags || lacks_scope),
        }
    }

    pub fn tell(&self, text: &str) {
        eprintln!("{}", printable(text));
    }

    /// Asks until `parse` accepts the answer. An empty answer stands for `detected`.
    pub fn ask<T>(
        &self,
        question: &str,
        flag: &str,
        detected: Option<String>,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, Failure> {
        if let Some(detected) = &detected
            && !self.confirms_detected
        {
            self.tell(&format!("{question}: {detected}"));
            return parse(detected).map_err(Failure::Usage);
        }
        self.require_terminal(question, flag)?;

        let prompt = match &detected {
            Some(detected) => format!("{question} [{}]: ", printable(detected)),
            None => format!("{question}: "),
        };
        loop {
            eprint!("{prompt}");
            let mut line = String::new();
            if io::stdin().read_line(&mut line).map_err(aborted)? == 0 {
                return Err(aborted("the input ended"));
            }

            let answer = match (line.trim(), &detected) {
                ("", Some(detected)) => detected,
                ("", None) => continue,
                (typed, _) => typed,
            };
            match parse(answer) {
                Ok(value) => return Ok(value),
                Err(reason) => self.tell(&format!("  {reason}")),
            }
        }
    }

    pub fn ask_password(&self) -> Result<SecretString, Failure> {
        self.require_terminal("The account's password", "--password-file")?;
        loop {
            // An empty password is asked for again, because a bind with one succeeds anonymously.
            let password =
                rpassword::prompt_password("Its password (not shown): ").map_err(aborted)?;
            if !password.trim().is_empty() {
                return Ok(password.into());
            }
        }
    }

    fn require_terminal(&self, subject: &str, flag: &str) -> Result<(), Failure> {
        if self.has_terminal {
            return Ok(());
        }
        Err(Failure::Usage(format!(
            "{subject}: give it with {flag}, or run init in a terminal to be asked."
        )))
    }
}

fn aborted(reason: impl std::fmt::Display) -> Failure {
    Failure::Run(format!("\nNothing was written: {reason}."))
}
