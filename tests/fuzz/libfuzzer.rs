//! The program that `run` builds. One program serves all targets, so that it is linked only once.

#![no_main]

mod targets;

use std::sync::LazyLock;

static CHECK: LazyLock<targets::Check> = LazyLock::new(|| {
    let wanted = std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET names a target");
    let (_, check) = targets::ALL
        .iter()
        .find(|(name, _)| *name == wanted)
        .expect("a target of that name");
    *check
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| CHECK(input));
