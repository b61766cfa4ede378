//! `completions`: prints a shell's completion script.

use super::{Failure, print};

pub fn run(mut command: clap::Command, shell: clap_complete::Shell) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "scim2ldap", &mut script);
    print(script)
}
