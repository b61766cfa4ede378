//! `token`: the clients and their tokens. A new token is shown once, alone on standard output.

use std::path::Path;

use ipnet::IpNet;
use jiff::Timestamp;
use secrecy::ExposeSecret;

use super::{Failure, print};
use crate::config::edit::{self, ClientSettings, NewToken};
use crate::config::{self, Client, Config, future_time};
use crate::gateway::Scope;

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
    let report = match command {
        Command::List => return list(path),
        Command::Generate => {
            let token = show(NewToken::generate()?)?;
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
            show(edit::create(
                path,
                &name,
                &ClientSettings {
                    directory,
                    scopes,
                    allow_from,
                    expires,
                },
            )?)?;
            format!("Made a token for {name}. Copy it now: only its hash is kept.")
        }
        Command::Rotate { name, keep_old } => {
            show(edit::rotate(path, &name, keep_old, Timestamp::now())?)?;
            let end = keep_old.map_or("now".to_owned(), |time| format!("at {time}"));
            format!(
                "Made a new token for {name}. Copy it now: only its hash is kept. The old one ends {end}."
            )
        }
        Command::Revoke { name } => {
            edit::revoke(path, &name).map(|()| format!("Revoked {name}."))?
        }
        Command::Disable { name } => {
            edit::set_enabled(path, &name, false).map(|()| format!("Disabled {name}."))?
        }
        Command::Enable { name } => {
            edit::set_enabled(path, &name, true).map(|()| format!("Enabled {name}."))?
        }
    };
    eprintln!("{report}");
    // Only a warning, since the gateway may have secrets in its environment that this shell lacks.
    if let Err(problems) = Config::load(path) {
        eprintln!(
            "Warning: a running gateway will NOT take this change while it finds these mistakes too:"
        );
        problems.iter().for_each(|problem| eprintln!("{problem}"));
    }
    Ok(())
}

fn show(token: NewToken) -> Result<NewToken, Failure> {
    print(format!("{}\n", token.secret.expose_secret())).map(|()| token)
}

fn list(path: &Path) -> Result<(), Failure> {
    let (clients, now) = (Config::load_clients(path)?, Timestamp::now());
    let heading = [
        "NAME",
        "DIRECTORY",
        "STATE",
        "EXPIRES",
        "SCOPES",
        "CREDENTIALS",
    ]
    .map(str::to_owned);
    let rows: Vec<_> = [heading]
        .into_iter()
        .chain(clients.iter().map(|client| row(client, now)))
        .collect();
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(String::len)
            .max()
            .unwrap_or(0)
    };
    rows.iter().try_for_each(|row| {
        let cells = row
            .iter()
            .enumerate()
            .map(|(column, cell)| format!("{cell:0$}  ", width(column)));
        print(format!("{}\n", cells.collect::<String>().trim_end()))
    })
}

fn row(client: &Client, now: Timestamp) -> [String; 6] {
    let tokens = client
        .tokens
        .iter()
        .filter_map(|token| match token.expires {
            None => Some("token".to_owned()),
            Some(end) => (end > now).then(|| format!("token until {end}")),
        });
    let others = [
        client.jwt.as_ref().map(|_| "JWT"),
        client.certificate.as_ref().map(|_| "certificate"),
    ];
    let credentials = tokens.chain(others.into_iter().flatten().map(str::to_owned));
    let scopes = client
        .caller
        .scopes
        .as_ref()
        .map(|scopes| listed(scopes.iter().map(Scope::to_string)));
    [
        client.name().to_owned(),
        client.directory.clone(),
        client.state(now).to_owned(),
        client
            .expires
            .map_or("never".to_owned(), |time| time.to_string()),
        scopes.unwrap_or("all".to_owned()),
        listed(credentials),
    ]
}

fn listed(items: impl Iterator<Item = String>) -> String {
    items
        .reduce(|all, item| format!("{all}, {item}"))
        .unwrap_or("none".to_owned())
}

impl From<edit::Error> for Failure {
    fn from(error: edit::Error) -> Self {
        match error {
            edit::Error::Mistakes(problems) => Self::Configuration(problems),
            edit::Error::Refused(reason) => Self::Usage(reason),
            edit::Error::Failed(reason) => Self::Run(reason),
        }
    }
}
