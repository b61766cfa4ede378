//! `init`: from a directory's URL and account to a configuration that works.
//!
//! It asks for what no flag gives, if there is a terminal. Nothing is written before the directory
//! has answered, no file is overwritten, and a failure to write one removes the others.

mod access;
mod adopting_mapping;
mod arguments;
mod census;
mod certificate;
mod connect;
mod detect;
mod dialogue;
mod folder;
mod layout;
mod mapping_lines;
mod plain_mapping;
mod safeguards;
mod scope;
mod text;
mod warnings;

use std::path::Path;

use secrecy::ExposeSecret;

pub use arguments::Arguments;

use super::{Failure, block_on, print};
use crate::config::Config;
use crate::config::edit::NewToken;
use crate::doctor;
use access::{Access, Trust};
use dialogue::Dialogue;
use folder::{AUTHORITY, CERTIFICATE, Folder, KEY, MAPPING, PASSWORD};
use layout::Layout;
use text::Tokens;

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let mut folder = Folder::of(path);
    folder.require_free(&files_to_write(&folder, &arguments))?;
    if arguments.admin_port != 0 && arguments.admin_port == arguments.listen.port() {
        let message = "--listen and --admin-port need different ports.";
        return Err(Failure::Usage(message.to_owned()));
    }

    let dialogue = Dialogue::new(&arguments);
    let mut access = connect::gather_access(&arguments, &dialogue)?;
    let (layout, warnings) = block_on(async {
        let settings = connect::bind_to_all(&mut access, &dialogue).await?;
        detect::detect_layout(settings, &arguments, &dialogue).await
    })??;

    let tokens = Tokens {
        client: NewToken::generate()?,
        admin: NewToken::generate()?,
    };
    write_files(&mut folder, &arguments, &access, &layout, &tokens)?;

    let config = Config::load(path)?;
    let mut report = block_on(doctor::examine(&config, doctor::Options::default()))?;
    // The rights for several branches would push the survey off the screen.
    let has_omitted_rights = layout.adopts() && !report.take_rights().is_empty();
    eprintln!("Wrote {}.\n\n{report}", folder.written());
    if has_omitted_rights {
        eprintln!("`scim2ldap doctor --rights` prints the rights that the account needs.\n");
    }
    warn(&warnings, &dialogue);

    // The tokens exist nowhere else, so the files are kept only once the tokens have been shown.
    print(text::next_steps(path, &arguments, &tokens))?;
    folder.keep();
    super::doctor::verdict(&report)
}

/// The warnings come after doctor's long report, where they stay on the screen.
fn warn(warnings: &[String], dialogue: &Dialogue) {
    if warnings.is_empty() {
        return;
    }

    for warning in warnings {
        dialogue.tell(&format!("Warning: {warning}"));
    }
    eprintln!(
        "To use other flags, remove the files and run init again. docs/going-live.md is the guide \
         for a directory that already holds people.\n"
    );
}

/// The operator may have put the password or the authority where it belongs already.
fn files_to_write(folder: &Folder, arguments: &Arguments) -> Vec<&'static str> {
    let mut names = vec![MAPPING, CERTIFICATE, KEY];
    if !is_password_in_place(folder, arguments) {
        names.push(PASSWORD);
    }
    if let Some(file) = &arguments.ca
        && !folder.holds(AUTHORITY, file)
    {
        names.push(AUTHORITY);
    }
    names
}

fn is_password_in_place(folder: &Folder, arguments: &Arguments) -> bool {
    let file = arguments.password_file.as_ref();
    file.is_some_and(|file| folder.holds(PASSWORD, file))
}

fn write_files(
    folder: &mut Folder,
    arguments: &Arguments,
    access: &Access,
    layout: &Layout,
    tokens: &Tokens,
) -> Result<(), Failure> {
    let self_signed = certificate::self_signed(arguments)?;
    let mapping = if layout.adopts() {
        adopting_mapping::text(layout)
    } else {
        plain_mapping::text(layout)
    };
    folder.write(MAPPING, mapping.as_bytes())?;
    folder.write(CERTIFICATE, self_signed.certificate.as_bytes())?;
    folder.write_secret(KEY, self_signed.key.as_bytes())?;

    if !is_password_in_place(folder, arguments) {
        let line = format!("{}\n", access.password.expose_secret());
        folder.write_secret(PASSWORD, line.as_bytes())?;
    }
    if let Trust::Authority { file, contents } = &access.trust
        && !folder.holds(AUTHORITY, file)
    {
        folder.write(AUTHORITY, contents)?;
    }

    let configuration = text::configuration(arguments, access, layout, tokens, &folder.location());
    folder.write_configuration(configuration.as_bytes())
}
