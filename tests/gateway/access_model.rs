//! Random sequences of requests, on entries that the gateway makes and on odd ones that were there
//! before. After each step:
//!
//! - whoever reads as inactive or deleted cannot bind, and everybody else can;
//! - each person is in exactly the groups that they began in or that a request put them in;
//! - no login name has two entries.
//!
//! The seeds are fixed. `ACCESS_MODEL_SEEDS=100` runs that many of them.

mod invariants;
mod steps;
mod world;

use std::env;

use crate::harness::Kind;
use world::{Setup, World};

const STEPS: usize = 50;

#[test]
fn openldap() {
    run(Setup::of(Kind::OpenLdap), 3);
}

#[test]
fn openldap_with_a_disabled_container() {
    run(
        Setup {
            has_disabled_container: true,
            ..Setup::of(Kind::OpenLdap)
        },
        3,
    );
}

#[test]
fn openldap_posix() {
    run(
        Setup {
            is_posix: true,
            ..Setup::of(Kind::OpenLdap)
        },
        3,
    );
}

#[test]
fn openldap_without_overlays() {
    run(Setup::of(Kind::OpenLdapBare), 2);
}

#[test]
fn openldap_posix_without_overlays() {
    run(
        Setup {
            is_posix: true,
            ..Setup::of(Kind::OpenLdapBare)
        },
        2,
    );
}

#[test]
fn ds389() {
    run(Setup::of(Kind::Ds389), 2);
}

#[test]
fn samba() {
    run(Setup::of(Kind::Samba), 2);
}

fn run(setup: Setup, default_seeds: u64) {
    let seeds =
        env::var("ACCESS_MODEL_SEEDS").map_or(default_seeds, |count| count.parse().unwrap());

    for seed in 1..=seeds {
        let mut world = World::new(setup, seed);
        invariants::check(&world);

        for _ in 0..STEPS {
            let touched = steps::take_one(&mut world);
            world.entries = world.site.directory.snapshot();
            invariants::check(&world);
            // A bind is slow, so the others try theirs only at the end.
            if let Some(person) = touched {
                invariants::check_bind(&world, &world.people[person]);
            }
        }

        for person in &world.people {
            invariants::check_bind(&world, person);
        }
    }
}
