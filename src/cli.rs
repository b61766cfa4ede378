//! The command line, with one file for each subcommand.
//!
//! Exit status 0 is success, 1 a failed check or run, and 2 bad usage or configuration. Standard
//! output carries only what a script would capture.

mod check;
mod completions;
mod doctor;
mod explain;
mod health;
mod init;
mod man;
mod serve;
mod token;

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::diagnostics::Problem;

/// A SCIM 2.0 gateway that provisions users and groups into LDAP and Active Directory
#[derive(Parser)]
#[command(name = "scim2ldap", version)]
struct Arguments {
    /// The configuration file
    #[arg(
        short,
        long,
        global = true,
        value_name = "FILE",
        env = "SCIM2LDAP_CONFIG",
        default_value = "scim2ldap.toml"
    )]
    config: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Look at a directory, and write a configuration, a mapping, a certificate and a token for it
    Init(Box<init::Arguments>),
    /// Run the gateway
    Serve,
    /// Report every mistake in the configuration and its mappings, without using the network
    Check,
    /// Check the configuration against the live directory, and say how to mend what is wrong
    Doctor(doctor::Arguments),
    /// Print the LDAP searches and the LDIF that a request would cause, and write nothing
    Explain(explain::Arguments),
    /// Create, list, rotate and revoke the clients' tokens
    #[command(subcommand)]
    Token(token::Command),
    /// Ask the running gateway whether it is healthy
    Health(health::Arguments),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Print the manual page
    Man(man::Arguments),
}

enum Failure {
    Configuration(Vec<Problem>),
    Usage(String),
    Run(String),
}

pub fn run() -> ExitCode {
    let Arguments { config, command } = Arguments::parse();
    let outcome = match command {
        Command::Init(arguments) => init::run(&config, *arguments),
        Command::Serve => serve::run(&config),
        Command::Check => check::run(&config),
        Command::Doctor(arguments) => doctor::run(&config, arguments),
        Command::Explain(arguments) => explain::run(&config, arguments),
        Command::Token(command) => token::run(&config, command),
        Command::Health(arguments) => health::run(&config, arguments),
        Command::Completions { shell } => completions::run(shell),
        Command::Man(arguments) => man::run(arguments),
    };
    let (status, lines) = match outcome {
        Ok(()) => return ExitCode::SUCCESS,
        Err(Failure::Configuration(problems)) => {
            (2, problems.iter().map(ToString::to_string).collect())
        }
        Err(Failure::Usage(reason)) => (2, vec![reason]),
        Err(Failure::Run(reason)) => (1, vec![reason]),
    };
    lines.iter().for_each(|line| eprintln!("{line}"));
    ExitCode::from(status)
}

/// Unlike `print!`, it does not panic when the reader has gone.
fn print(output: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = stdout
        .write_all(output.as_ref())
        .and_then(|()| stdout.flush());
    written.map_err(|error| Failure::Run(format!("Cannot write to standard output: {error}.")))
}

/// Runs a command's use of the network to its end.
fn block_on<T>(work: impl Future<Output = T>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    let runtime = runtime.map_err(|error| Failure::Run(format!("Cannot start: {error}.")))?;
    let outcome = runtime.block_on(work);
    // A lookup of a directory's name may still hang in a thread.
    runtime.shutdown_background();
    Ok(outcome)
}

/// The file that an argument names, where `-` is standard input.
fn read_input(path: &Path) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    let read = if path == "-" {
        io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    read.map_err(|error| Failure::Usage(format!("Cannot read {}: {error}.", path.display())))
}

impl From<Vec<Problem>> for Failure {
    fn from(problems: Vec<Problem>) -> Self {
        Self::Configuration(problems)
    }
}
