//! Mixed load over TLS with the cache on, while the gateway's memory and descriptors are watched.

use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use hyper::Method;

use crate::direct::Direct;
use crate::gateway::Gateway;
use crate::job::Job;
use crate::round::percentile;
use crate::scim::{self, Scim};
use crate::setup::{self, Setup, Transport};
use crate::{Result, ensure, population};

const SAMPLES: u32 = 40;
const JOBS: [Job; 7] = [
    Job::Lookup,
    Job::Lookup,
    Job::Lookup,
    Job::Cached,
    Job::Member,
    Job::Walk,
    Job::Cursor,
];
/// The factor by which the allocator and the cache can raise memory use without a leak.
const MEMORY_TOLERANCE: f64 = 1.1;
/// How many descriptors the pool and the short connections can add without a leak.
const DESCRIPTOR_TOLERANCE: f64 = 4.0;

pub async fn run() -> Result {
    let setup = Setup::from_environment()?;
    let length = Duration::from_secs(setup::option("SOAK_SECONDS", 600)?);
    population::restore(&setup).await?;
    let gateway = Gateway::start(&setup, Transport::Tls, true).await?;

    println!("{setup}\n seconds  requests  resident MB  descriptors");
    let jobs = try_join_all(JOBS.map(|job| repeat(job, &setup, &gateway)));
    let load = async {
        tokio::try_join!(
            jobs,
            join_and_leave(&setup, &gateway),
            send_bad_requests(&gateway)
        )
    };
    let (megabytes, descriptors) = tokio::select! {
        samples = watch(&gateway, length) => samples?,
        failure = load => return failure.map(drop),
    };

    let (early_memory, late_memory) = quarters(&megabytes);
    let (early_descriptors, late_descriptors) = quarters(&descriptors);
    println!(
        "second quarter to last: {early_memory:.1} to {late_memory:.1} MB, \
         {early_descriptors} to {late_descriptors} descriptors"
    );

    ensure(late_memory <= early_memory * MEMORY_TOLERANCE, || {
        "memory grows".into()
    })?;
    ensure(
        late_descriptors <= early_descriptors + DESCRIPTOR_TOLERANCE,
        || "descriptors grow".into(),
    )?;
    println!("PASSED: memory is flat and descriptors are steady");
    Ok(())
}

/// Samples the gateway's resident megabytes and its open descriptors.
async fn watch(gateway: &Gateway, length: Duration) -> Result<(Vec<f64>, Vec<f64>)> {
    let start = Instant::now();
    let mut memory_samples = Vec::new();
    let mut descriptor_samples = Vec::new();

    for sample in 1..=SAMPLES {
        tokio::time::sleep_until((start + length * sample / SAMPLES).into()).await;
        let megabytes = gateway.process().resident_megabytes()?;
        let descriptors = gateway.process().descriptors()?;
        let requests = gateway.counts().await?.requests;
        println!(
            "{:8.0}{requests:10}{megabytes:13.1}{descriptors:13}",
            start.elapsed().as_secs_f64()
        );

        memory_samples.push(megabytes);
        descriptor_samples.push(descriptors as f64);
        gateway.empty_log()?;
    }
    Ok((memory_samples, descriptor_samples))
}

/// The medians of the second quarter and of the last. The first fills the pool and the cache.
fn quarters(samples: &[f64]) -> (f64, f64) {
    let median = |quarter| {
        let values = samples.chunks(samples.len() / 4).nth(quarter);
        percentile(values.unwrap_or_default(), 50)
    };
    (median(1), median(3))
}

async fn repeat(job: Job, setup: &Setup, gateway: &Gateway) -> Result {
    let mut client = Scim::open(setup, gateway).await?;
    loop {
        job.once(&mut client)
            .await
            .map_err(|error| format!("{}: {error}", job.name()))?;
    }
}

/// A user's whole life. The retired entry is removed, so that the directory keeps its size.
async fn join_and_leave(setup: &Setup, gateway: &Gateway) -> Result {
    let mut client = Scim::open(setup, gateway).await?;
    let mut direct = Direct::open(setup, Transport::Tls).await?;
    loop {
        let name = population::new_name();
        let path = format!("/scim/v2/Users/{}", client.post(&name).await?);
        for change in [
            r#""path":"title","value":"Countess""#,
            r#""path":"active","value":false"#,
        ] {
            let body = scim::patch(&format!(r#"{{"op":"replace",{change}}}"#));
            client
                .connection
                .send(Method::PATCH, &path, body, 200)
                .await?;
        }
        client
            .connection
            .send(Method::DELETE, &path, String::new(), 204)
            .await?;
        client
            .connection
            .send(Method::GET, &path, String::new(), 404)
            .await?;
        direct.delete(&name).await?;
    }
}

/// Opens short connections and sends requests that the gateway must refuse.
async fn send_bad_requests(gateway: &Gateway) -> Result {
    loop {
        let mut connection = gateway.connect().await?;
        let bad_filter = "/scim/v2/Users?filter=userName+eq";
        connection
            .send(Method::GET, bad_filter, String::new(), 400)
            .await?;
        connection
            .send(Method::POST, "/scim/v2/Users", "{".to_owned(), 400)
            .await?;
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
