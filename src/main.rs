//! The `scim2ldap` binary.

/// mimalloc replaces glibc's allocator, with which a third of a lookup's time goes to allocating.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    scim2ldap::cli::run()
}
