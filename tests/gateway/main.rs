//! Drives the real binary over HTTPS and checks the result in real directories. Run with `make test`.

#![allow(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::string_slice,
    clippy::unwrap_used
)]

#[macro_use]
mod harness;

mod access_model;
mod active_directory;
mod admin_listener;
mod adoption;
mod applying_rights;
mod audit_durability;
mod audit_log;
mod brake;
mod brake_limits;
mod bulk;
mod busy_status;
mod cache;
mod canaille;
mod configuration;
mod console;
mod console_oversight;
mod costs;
mod custom_mappings;
mod dialects;
mod directory_switch;
mod directory_tls;
mod disabling;
mod discovery;
mod doctor;
mod doctor_warnings;
mod dsidm_users;
mod entry_names;
mod events;
mod example_mappings;
mod explain;
mod failover;
mod faults;
mod forged_marks;
mod going_live;
mod groups;
mod half_written_files;
mod header_size;
mod hidden_references;
mod http_layer;
mod identity_providers;
mod inherited_access;
mod init;
mod init_scope;
mod invitation_mail;
mod invitations;
mod jwt;
mod lab;
mod last_use;
mod lasting_disables;
mod layers;
mod least_rights;
mod lifecycle;
mod limits;
mod lists;
mod logs;
mod member_of;
mod misplaced_attributes;
mod mixed_groups;
mod mutual_tls;
mod named_groups;
mod named_values;
mod oauth;
mod odd_values;
mod old_directory;
mod other_schemas;
mod other_shapes;
mod outside_suites;
mod overload;
mod password_policies;
mod patch;
mod preview;
mod properties;
mod protection;
mod protection_reach;
mod purge;
mod races;
mod read_only_servers;
mod release;
mod reload;
mod replicas;
mod report;
mod scoped_rights;
mod shared_attributes;
mod shared_searches;
mod shutdown;
mod survey;
mod tagged_values;
mod tenants;
mod token_command;
mod tokens;
mod undo;
mod unicode_names;
mod unix_logins;
mod unserved_groups;
mod users;
mod versions;
mod windows_certificate;
mod worker_threads;
mod wrong_password;
