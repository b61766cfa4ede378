//! `token list`: a table of the clients, without their tokens.

use std::io::{self, IsTerminal};
use std::path::Path;

use jiff::Timestamp;

use crate::auth::Proof;
use crate::cli::{Failure, print};
use crate::config::{Client, Config};
use crate::service::LastUses;

/// Scripts may count on these columns, so a new one goes after them.
const HEADINGS: [&str; 6] = [
    "NAME",
    "DIRECTORY",
    "STATE",
    "EXPIRES",
    "SCOPES",
    "CREDENTIALS",
];

pub fn run(path: &Path) -> Result<(), Failure> {
    let now = Timestamp::now();
    let clients = Config::load_clients(path)?;
    let last_uses = Config::load_state_dir(path)?.map(|folder| LastUses::read(&folder));

    let mut headings = Vec::from(HEADINGS.map(str::to_owned));
    if last_uses.is_some() {
        headings.push("LAST USED".to_owned());
    }
    let mut rows = vec![headings];
    for client in &clients {
        let mut row = row(client, now);
        match &last_uses {
            Some(Ok(last_uses)) => row.push(last_used(client, last_uses, now)),
            Some(Err(_)) => row.push("unknown".to_owned()),
            None => {}
        }
        rows.push(row);
    }
    print(table(&rows))?;

    match last_uses {
        Some(Err(reason)) => eprintln!("Warning: the last uses are unknown. {reason}"),
        None if io::stdout().is_terminal() => {
            eprintln!("Set `state_dir` to see when each token was last used.");
        }
        _ => {}
    }
    Ok(())
}

fn row(client: &Client, now: Timestamp) -> Vec<String> {
    let expires = match client.expires {
        Some(time) => time.to_string(),
        None => "never".to_owned(),
    };
    let scopes = match &client.caller.scopes {
        Some(scopes) => join_or_none(scopes),
        None => "all".to_owned(),
    };
    let credentials: Vec<String> = Proof::all_of(client, now).map(describe).collect();

    vec![
        client.name().to_owned(),
        client.directory.clone(),
        client.state(now).to_owned(),
        expires,
        scopes,
        join_or_none(&credentials),
    ]
}

fn describe(proof: Proof<'_>) -> String {
    match proof {
        Proof::Token(token) => match token.expires {
            Some(end) => format!("token until {end}"),
            None => "token".to_owned(),
        },
        Proof::Jwt => "JWT".to_owned(),
        Proof::Certificate => "certificate".to_owned(),
    }
}

/// A time for each credential that the row lists, in the same order.
fn last_used(client: &Client, last_uses: &LastUses, now: Timestamp) -> String {
    let mut times: Vec<_> = Proof::all_of(client, now)
        .map(|proof| last_uses.of(client, proof))
        .collect();
    // The client was revoked, or its token is in the gateway's environment and not in this shell's.
    if times.is_empty() {
        times.push(last_uses.of_client(client));
    }

    let texts: Vec<String> = times
        .into_iter()
        .map(|time| time.map_or("not seen".to_owned(), |time| time.to_string()))
        .collect();
    texts.join(", ")
}

fn join_or_none(items: &[impl ToString]) -> String {
    if items.is_empty() {
        return "none".to_owned();
    }
    let items: Vec<String> = items.iter().map(ToString::to_string).collect();
    items.join(", ")
}

fn table(rows: &[Vec<String>]) -> String {
    let mut widths = vec![0; rows.first().map_or(0, Vec::len)];
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.len().max(*width);
        }
    }

    let mut table = String::new();
    for row in rows {
        let line: String = row
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{cell:width$}  "))
            .collect();
        table += line.trim_end();
        table.push('\n');
    }
    table
}
