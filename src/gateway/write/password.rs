//! Passwords that nobody is told.

use secrecy::SecretString;

use crate::scim::{Error, ErrorKind};

pub fn random_pair() -> Result<[SecretString; 2], Error> {
    Ok([random()?, random()?])
}

/// About 180 bits, with every class of character that a policy asks for. No three letters or digits
/// stand together, so it cannot contain a part of the user's name, which Active Directory refuses.
pub fn random() -> Result<SecretString, Error> {
    const CLASSES: [&[u8]; 5] = [
        b"ABCDEFGHJKLMNPQR",
        b"abcdefghijkmnpqr",
        b"!$%*+=?@",
        b"23456789",
        b"!$%*+=?@",
    ];
    let mut bytes = [0; 55];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| {
        ErrorKind::Internal.error("The system has no random numbers for a password.")
    })?;
    let pick = |(byte, class): (&u8, &&[u8])| {
        class
            .get(usize::from(*byte) % class.len())
            .copied()
            .map(char::from)
    };
    Ok(bytes
        .iter()
        .zip(CLASSES.iter().cycle())
        .filter_map(pick)
        .collect::<String>()
        .into())
}
