//! Passwords that nobody is told.

use secrecy::SecretString;

use crate::scim::{Error, ErrorKind};

const LENGTH: usize = 55;
/// Each character comes from the next of these classes, in turn.
const CLASSES: [&[u8]; 5] = [
    b"ABCDEFGHJKLMNPQR",
    b"abcdefghijkmnpqr",
    b"!$%*+=?@",
    b"23456789",
    b"!$%*+=?@",
];

pub fn random_pair() -> Result<[SecretString; 2], Error> {
    Ok([random()?, random()?])
}

/// A password of about 180 bits, with every class of character that a policy asks for.
///
/// No three letters or digits stand together, so it cannot contain a part of the user's name, which
/// Active Directory refuses.
pub fn random() -> Result<SecretString, Error> {
    let mut bytes = [0; LENGTH];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| {
        ErrorKind::Internal.error("The system has no random numbers for a password.")
    })?;

    let password: String = bytes
        .iter()
        .zip(CLASSES.iter().cycle())
        .filter_map(|(byte, class)| class.get(usize::from(*byte) % class.len()))
        .map(|character| char::from(*character))
        .collect();
    Ok(password.into())
}
