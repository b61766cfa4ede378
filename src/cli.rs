//! The command line, with one file for each subcommand.
//!
//! Exit status 0 is success, 1 a failed check or run, and 2 bad usage or configuration. Standard
//! output carries only what a script would capture.

mod check;
mod cleanup;
mod completions;
mod doctor;
mod explain;
mod failure;
mod health;
mod init;
mod invite;
mod man;
mod preview;
mod report;
mod runtime;
mod serve;
mod stdio;
mod target;
mod token;
mod undo;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::Failure;
use runtime::block_on;
use stdio::{print, read_input};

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
    /// Show what a first sync of a list of people would do, and write nothing
    Preview(preview::Arguments),
    /// List refused disables, leftover access, and unclaimed, disabled and retired accounts
    Report(report::Arguments),
    /// Show how writes in the audit log would be taken back, and with --apply do it
    Undo(undo::Arguments),
    /// List the entries that were retired long ago, and with --apply remove them
    Purge(cleanup::PurgeArguments),
    /// List disabled POSIX accounts that an SSH key still opens, and with --apply expire them
    ExpireDisabled(cleanup::Arguments),
    /// Print a one-time link by which a user chooses a password
    Invite(invite::Arguments),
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

/// Runs the subcommand that the process was started with, and reports its failure.
pub fn run() -> ExitCode {
    let Arguments { config, command } = Arguments::parse();
    let outcome = match command {
        Command::Init(arguments) => init::run(&config, *arguments),
        Command::Serve => serve::run(&config),
        Command::Check => check::run(&config),
        Command::Doctor(arguments) => doctor::run(&config, arguments),
        Command::Explain(arguments) => explain::run(&config, arguments),
        Command::Preview(arguments) => preview::run(&config, arguments),
        Command::Report(arguments) => report::run(&config, arguments),
        Command::Undo(arguments) => undo::run(&config, arguments),
        Command::Purge(arguments) => cleanup::purge(&config, arguments),
        Command::ExpireDisabled(arguments) => cleanup::expire_disabled(&config, arguments),
        Command::Invite(arguments) => invite::run(&config, arguments),
        Command::Token(command) => token::run(&config, command),
        Command::Health(arguments) => health::run(&config, arguments),
        Command::Completions { shell } => completions::run(Arguments::command(), shell),
        Command::Man(arguments) => man::run(Arguments::command(), arguments),
    };

    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
