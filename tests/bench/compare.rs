//! One job, directly and through a fresh gateway in alternating rounds.

use std::time::Duration;

use futures_util::future::try_join_all;

use crate::direct::Direct;
use crate::gateway::Gateway;
use crate::job::{Client, Job};
use crate::process::Process;
use crate::round::{self, percentile};
use crate::scim::Scim;
use crate::setup::{Setup, Transport};
use crate::{Result, ensure};

pub const HEADING: &str =
    "job     side        jobs/s    p50 ms    p99 ms   CPU us a job: generator   gateway     slapd";
const WARM_UP: Duration = Duration::from_millis(200);
const PROBE_TARGET_MILLISECONDS: f64 = 2000.0;

/// What one side has done over all rounds.
#[derive(Default)]
struct Tally {
    rates: Vec<f64>,
    milliseconds: Vec<f64>,
    cpu_seconds: [f64; 3],
}

/// Prints the figures, and returns the gateway's peak memory.
pub async fn run(setup: &Setup, transport: Transport, job: Job) -> Result<f64> {
    let gateway = Gateway::start(setup, transport, job == Job::Cached).await?;
    let mut scim = try_join_all((0..job.clients()).map(|_| Scim::open(setup, &gateway))).await?;
    let mut ldap = try_join_all((0..job.clients()).map(|_| Direct::open(setup, transport))).await?;
    if let (Job::Member, [scim], [ldap]) = (job, scim.as_mut_slice(), ldap.as_mut_slice()) {
        prove_membership(scim, ldap).await?;
    }
    round::run(job, &mut ldap, WARM_UP).await?;
    round::run(job, &mut scim, WARM_UP).await?;

    let processes = [Process(std::process::id()), gateway.process(), setup.slapd];
    let mut direct = Tally::default();
    let mut through_gateway = Tally::default();
    let mut bare = Tally::default();
    let before = gateway.counts().await?;
    for _ in 0..setup.rounds {
        direct
            .add_round(job, &mut ldap, setup.round, processes)
            .await?;
        through_gateway
            .add_round(job, &mut scim, setup.round, processes)
            .await?;
        if job.has_bare_form() {
            for client in &mut ldap {
                client.is_bare = true;
            }
            bare.add_round(job, &mut ldap, setup.round, processes)
                .await?;
            for client in &mut ldap {
                client.is_bare = false;
            }
        }
    }
    let after = gateway.counts().await?;
    let peak = gateway.process().peak_megabytes()?;

    direct.print(job.name(), "direct");
    if job.has_bare_form() {
        bare.print("", "bare");
    }
    through_gateway.print("", "gateway");

    let ratios = through_gateway.ratios_to(&direct);
    let [least, ratio, most] = [0, 50, 100].map(|percent| percentile(&ratios, percent));
    print!("        ratio {ratio:.2} ({least:.2} to {most:.2})");
    if let Some((target, aim)) = job.target() {
        print!(
            ", target {target}: {}, aim {aim}: {}",
            verdict(ratio >= target),
            verdict(ratio >= aim)
        );
    }
    if job.has_bare_form() {
        print!(
            "; to bare {:.2}",
            percentile(&through_gateway.ratios_to(&bare), 50)
        );
    }
    if job == Job::Probe {
        let is_met = percentile(&through_gateway.milliseconds, 100) < PROBE_TARGET_MILLISECONDS;
        print!(
            "; slowest under {PROBE_TARGET_MILLISECONDS} ms: {}",
            verdict(is_met)
        );
    }
    let operations = after.ldap_operations - before.ldap_operations;
    let requests = after.requests - before.requests;
    println!(
        "; {:.2} LDAP operations a request; peak {peak:.1} MB",
        operations / requests
    );
    Ok(peak)
}

pub fn verdict(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}

/// A 204 has no body to check, so the directory is asked once, outside the timing.
async fn prove_membership(scim: &mut Scim, ldap: &mut Direct) -> Result {
    for is_member in [true, false] {
        scim.set_membership(is_member).await?;
        ensure(ldap.has_joiner().await? == is_member, || {
            "a PATCH was acknowledged and not done".into()
        })?;
    }
    Ok(())
}

impl Tally {
    async fn add_round(
        &mut self,
        job: Job,
        clients: &mut [impl Client],
        length: Duration,
        processes: [Process; 3],
    ) -> Result {
        let before = processes.map(Process::cpu_seconds);
        let round = round::run(job, clients, length).await?;
        for ((sum, process), before) in self.cpu_seconds.iter_mut().zip(processes).zip(before) {
            *sum += process.cpu_seconds()? - before?;
        }

        self.rates.push(round.rate);
        self.milliseconds.extend(round.milliseconds);
        Ok(())
    }

    /// Compares the rates round by round, so that a slow spell of the machine falls on both sides.
    fn ratios_to(&self, other: &Self) -> Vec<f64> {
        self.rates
            .iter()
            .zip(&other.rates)
            .map(|(own, other)| own / other)
            .collect()
    }

    fn print(&self, job: &str, side: &str) {
        let rate = percentile(&self.rates, 50);
        let [p50, p99] = [50, 99].map(|percent| percentile(&self.milliseconds, percent));
        let [generator, gateway, slapd] = self
            .cpu_seconds
            .map(|seconds| seconds * 1e6 / self.milliseconds.len() as f64);

        println!(
            "{job:8}{side:8}{rate:10.2}{p50:10.2}{p99:10.2}\
             {generator:26.0}{gateway:10.0}{slapd:10.0}"
        );
    }
}
