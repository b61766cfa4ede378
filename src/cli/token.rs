//! `token`: the clients and their tokens. A new token is shown once, alone on standard output.

mod list;

use std::path::Path;

use ipnet::IpNet;
use jiff::Timestamp;
use secrecy::ExposeSecret;

use super::{Failure, print};
use crate::config::edit::{self, ClientSettings, NewToken};
use crate::config::{self, Config, future_time};
use crate::gateway::Scope;

/// The subcommands of `token`.
#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a client and print its token
    Create {
        name: String,
        /// The directory that it reaches, when there are several
        #[arg(long, value_name = "NAME")]
        directory: Option<String>,
        /// What it may do, such as User:read or Group:write [default: everything]
        #[arg(long, value_name = "SCOPE", value_delimiter = ',')]
        scopes: Vec<Scope>,
        /// The addresses that it may connect from [default: any]
        #[arg(long, value_name = "CIDR", value_delimiter = ',', value_parser = config::network)]
        allow_from: Vec<IpNet>,
        /// When its access ends, such as 2030-01-31T00:00:00Z or 365d
        #[arg(long, value_name = "TIME", value_parser = future_time)]
        expires: Option<Timestamp>,
    },
    /// Show the clients, without their tokens
    List,
    /// Replace a client's token and print the new one
    Rotate {
        name: String,
        /// Leave the old token valid for this long, such as 24h [default: it ends now]
        #[arg(long, value_name = "TIME", value_parser = future_time)]
        keep_old: Option<Timestamp>,
    },
    /// Remove a client's tokens for good, and disable it
    Revoke { name: String },
    /// Shut a client out, and keep its tokens
    Disable { name: String },
    /// Let a disabled client in again
    Enable { name: String },
    /// Print a token and its hash, and change no file
    Generate,
}

pub fn run(path: &Path, command: Command) -> Result<(), Failure> {
    let confirmation = match command {
        Command::List => return list::run(path),
        Command::Generate => {
            let token = NewToken::generate()?;
            print_token(&token)?;
            eprintln!("token_sha256 = \"{}\"", token.hash);
            return Ok(());
        }
        Command::Create {
            name,
            directory,
            scopes,
            allow_from,
            expires,
        } => {
            let settings = ClientSettings {
                directory,
                scopes,
                allow_from,
                expires,
            };
            let token = edit::create(path, &name, &settings)?;
            print_token(&token)?;
            format!("Made a token for {name}. Copy it now: only its hash is kept.")
        }
        Command::Rotate { name, keep_old } => {
            let token = edit::rotate(path, &name, keep_old, Timestamp::now())?;
            print_token(&token)?;
            let end = keep_old.map_or("now".to_owned(), |time| format!("at {time}"));
            format!(
                "Made a new token for {name}. Copy it now: only its hash is kept. The old one ends {end}."
            )
        }
        Command::Revoke { name } => {
            edit::revoke(path, &name)?;
            format!("Revoked {name}.")
        }
        Command::Disable { name } => {
            edit::set_enabled(path, &name, false)?;
            format!("Disabled {name}.")
        }
        Command::Enable { name } => {
            edit::set_enabled(path, &name, true)?;
            format!("Enabled {name}.")
        }
    };

    eprintln!("{confirmation}");
    warn_of_mistakes(path);
    Ok(())
}

fn print_token(token: &NewToken) -> Result<(), Failure> {
    print(format!("{}\n", token.secret.expose_secret()))
}

/// Prints the mistakes that would stop a reload. They are only a warning, since the gateway may
/// have secrets in its environment that this shell lacks.
fn warn_of_mistakes(path: &Path) {
    if let Err(problems) = Config::load(path) {
        eprintln!(
            "Warning: a running gateway will NOT take this change while it finds these mistakes too:"
        );
        for problem in problems {
            eprintln!("{problem}");
        }
    }
}
