//! A walk of every user while something else goes on. Each returns the gateway's peak memory.

use std::cell::Cell;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::direct::Direct;
use crate::gateway::Gateway;
use crate::job::{Client, Job};
use crate::round::{self, percentile};
use crate::scim::Scim;
use crate::setup::{Setup, Transport};
use crate::{Result, ensure, population};

/// How many users exist before a walk and are deleted during it. Their ids are random, and so are
/// their pages.
const LEAVERS: usize = 200;

pub async fn lookups_during_a_walk(setup: &Setup, transport: Transport) -> Result<f64> {
    let gateway = Gateway::start(setup, transport, false).await?;
    let mut walker = Scim::open(setup, &gateway).await?;
    let mut lookup_client = [Scim::open(setup, &gateway).await?];
    let alone = round::run(Job::Lookup, &mut lookup_client, setup.round)
        .await?
        .milliseconds;

    let mut during = Vec::new();
    let walks = round::run(Job::Walk, std::slice::from_mut(&mut walker), setup.round);
    alongside(walks, async || {
        let round = round::run(Job::Lookup, &mut lookup_client, Duration::ZERO).await?;
        during.extend(round.milliseconds);
        Ok(())
    })
    .await?;

    for (job, label, milliseconds) in [("busy", "alone", alone), ("", "during a walk", during)] {
        let [p50, p99, most] = [50, 99, 100].map(|percent| percentile(&milliseconds, percent));
        println!(
            "{job:8}lookups of one client, {label}: \
             p50 {p50:.2} ms, p99 {p99:.2} ms, slowest {most:.2} ms"
        );
    }
    gateway.process().peak_megabytes()
}

pub async fn walks_during_changes(setup: &Setup, transport: Transport) -> Result<f64> {
    let gateway = Gateway::start(setup, transport, false).await?;
    let mut walker = Scim::open(setup, &gateway).await?;
    let mut creator = Scim::open(setup, &gateway).await?;
    let mut direct = Direct::open(setup, transport).await?;
    let mut leavers: VecDeque<String> = (0..LEAVERS).map(|_| population::new_name()).collect();
    for name in &leavers {
        direct.create(name).await?;
    }

    for (job, label, by_cursor) in [("churn", "index", false), ("", "cursor", true)] {
        let mut timed_walk = async || -> Result<f64> {
            let start = Instant::now();
            walker.walk(by_cursor).await?;
            Ok(start.elapsed().as_secs_f64())
        };
        let quiet = timed_walk().await?;
        let mut changes = 0;
        let busy = alongside(timed_walk(), async || {
            let name = population::new_name();
            creator.create(&name).await?;
            leavers.push_back(name);
            changes += 1;
            direct
                .delete(&leavers.pop_front().unwrap_or_default())
                .await
        })
        .await?;

        ensure(changes > 1, || {
            "the walk ended before anything changed; raise USERS".into()
        })?;
        println!(
            "{job:8}by {label}: {quiet:.2} s alone, \
             {busy:.2} s during {changes} creates and as many deletes; \
             no user skipped or repeated"
        );
    }
    gateway.process().peak_megabytes()
}

/// Repeats `step` until `main` has ended.
async fn alongside<T>(
    main: impl Future<Output = Result<T>>,
    mut step: impl AsyncFnMut() -> Result,
) -> Result<T> {
    let has_ended = Cell::new(false);
    let main = async {
        let value = main.await?;
        has_ended.set(true);
        Result::Ok(value)
    };
    let steps = async {
        while !has_ended.get() {
            step().await?;
        }
        Ok(())
    };
    Ok(tokio::try_join!(main, steps)?.0)
}
