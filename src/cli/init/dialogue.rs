//! Questions on the terminal. Without one, a missing answer is an error that names its flag.

use std::io::{self, IsTerminal};

use secrecy::SecretString;

use super::Arguments;
use crate::cli::Failure;
use crate::diagnostics::text::printable;

pub struct Dialogue {
    pub is_possible: bool,
    /// Whether detected values are put up for confirmation. Whoever gave every needed flag is not asked.
    is_thorough: bool,
}

impl Dialogue {
    pub fn new(arguments: &Arguments) -> Self {
        let is_possible = io::stdin().is_terminal() && io::stderr().is_terminal();
        let is_complete = !arguments.url.is_empty()
            && arguments.bind_dn.is_some()
            && arguments.password_file.is_some();
        Self {
            is_possible,
            is_thorough: is_possible && !is_complete,
        }
    }

    pub fn tell(&self, text: &str) {
        eprintln!("{}", printable(text));
    }

    /// Asks until the answer can be read. An empty one takes `detected`.
    pub fn ask<T>(
        &self,
        question: &str,
        flag: &str,
        detected: Option<String>,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, Failure> {
        if let Some(detected) = detected.as_ref().filter(|_| !self.is_thorough) {
            self.tell(&format!("{question}: {detected}"));
            return read(detected).map_err(Failure::Usage);
        }
        self.require(question, flag)?;
        loop {
            let offer = detected
                .as_ref()
                .map(|detected| format!(" [{}]", printable(detected)));
            eprint!("{question}{}: ", offer.unwrap_or_default());
            let mut line = String::new();
            if io::stdin().read_line(&mut line).map_err(given_up)? == 0 {
                return Err(given_up("the input ended"));
            }
            match Some(line.trim())
                .filter(|answer| !answer.is_empty())
                .or(detected.as_deref())
                .map(&read)
            {
                Some(Ok(answer)) => return Ok(answer),
                Some(Err(reason)) => self.tell(&format!("  {reason}")),
                None => {}
            }
        }
    }

    pub fn ask_password(&self) -> Result<SecretString, Failure> {
        self.require("The account's password", "--password-file")?;
        loop {
            // A bind with an empty password succeeds, as nobody.
            let password =
                rpassword::prompt_password("Its password (not shown): ").map_err(given_up)?;
            if !password.trim().is_empty() {
                return Ok(password.into());
            }
        }
    }

    fn require(&self, subject: &str, flag: &str) -> Result<(), Failure> {
        match self.is_possible {
            true => Ok(()),
            false => Err(Failure::Usage(format!(
                "{subject}: give it with {flag}, or run init in a terminal to be asked."
            ))),
        }
    }
}

fn given_up(reason: impl std::fmt::Display) -> Failure {
    Failure::Run(format!("\nNothing was written: {reason}."))
}
