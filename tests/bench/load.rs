//! The load generator of `make bench` and `make soak`. docs/performance.md describes the method.

mod compare;
mod direct;
mod gateway;
mod growth;
mod http;
mod job;
mod ldap;
mod population;
mod process;
mod round;
mod scim;
mod setup;
mod soak;

use std::process::ExitCode;

use job::Job;
use setup::{Setup, Transport};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Runs on one thread, so that the generator takes as little as it can from what it measures.
#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let outcome = match std::env::args().nth(1).as_deref() {
        Some("bench") => bench().await,
        Some("soak") => soak::run().await,
        // `cargo test --all-targets` comes here too.
        _ => {
            eprintln!("This needs a directory: run `make bench` or `make soak`.");
            Ok(())
        }
    };

    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("FAILED: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn bench() -> Result {
    let setup = Setup::from_environment()?;
    let known: Vec<&str> = Job::ALL
        .iter()
        .map(|job| job.name())
        .chain(["busy", "churn"])
        .collect();
    let jobs = setup::choice("JOBS", &known)?;

    println!("{setup}");
    for name in setup::choice("TRANSPORTS", &["plain", "tls"])? {
        let transport = if name == "tls" {
            Transport::Tls
        } else {
            Transport::Plain
        };
        println!("\n== {transport} ==\n{}", compare::HEADING);
        population::restore(&setup).await?;

        let mut peak: f64 = 0.0;
        for name in &jobs {
            let outcome = match Job::ALL.into_iter().find(|job| job.name() == *name) {
                Some(job) => compare::run(&setup, transport, job).await,
                None if *name == "busy" => growth::lookups_during_a_walk(&setup, transport).await,
                None => growth::walks_during_changes(&setup, transport).await,
            };
            peak = peak.max(outcome.map_err(|error| format!("{name}: {error}"))?);
            population::restore(&setup).await?;
        }

        let target = if setup.users <= 10_000 { 60.0 } else { 200.0 };
        println!(
            "peak memory {peak:.1} MB, target {target} MB: {}",
            compare::verdict(peak <= target)
        );
    }
    Ok(())
}

fn ensure(condition: bool, message: impl FnOnce() -> String) -> Result {
    if condition {
        Ok(())
    } else {
        Err(message().into())
    }
}
