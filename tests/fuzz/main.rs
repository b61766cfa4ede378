//! Runs each fuzz target on its seeds. That keeps the targets compiling, and makes a regression
//! test of every finding that is added to seeds/.

#[cfg(test)]
mod targets;

use std::{fs, panic};

#[test]
fn every_target_passes_on_its_seeds() {
    for (name, check) in targets::ALL {
        let path = format!("{}/tests/fuzz/seeds/{name}.txt", env!("CARGO_MANIFEST_DIR"));
        let seeds = fs::read_to_string(path).unwrap();

        for seed in seeds.trim_end().split("\n\n") {
            assert!(
                panic::catch_unwind(|| check(seed.as_bytes())).is_ok(),
                "{name} fails on:\n{seed}"
            );
        }
    }
}
