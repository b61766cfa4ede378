//! The one-time link by which a person chooses a password.
//!
//! A link is stored nowhere. It holds the account's id, its own end, and a signature of the account's
//! state: of a random mark on the entry, and of the stamp of its password. A write that removes the
//! mark or changes the password therefore ends the link on every replica. A second signature covers
//! the whole link, so that a made-up one costs no search.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jiff::Timestamp;
use subtle::ConstantTimeEq;
use uuid::Uuid;

/// The sizes add up to 52 bytes, so that a token ends in a letter. Mail programs leave a last `-` or
/// `_` out of a link.
const STATE_BYTES: usize = 12;
const SIGNATURE_BYTES: usize = 16;

/// How much of `[invitations]` is configured.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum InvitationMode {
    #[default]
    Off,
    /// Only an administrator makes links.
    OnRequest,
    /// A new account without a password also gets one by mail.
    Mailed,
}

/// The right to set one account's password, for as long as the account stays as it is.
#[derive(Clone, Copy, Debug)]
pub struct Invitation {
    pub account: Uuid,
    state: [u8; STATE_BYTES],
}

/// An invitation with its end.
#[derive(Clone, Copy)]
pub struct Link {
    pub invitation: Invitation,
    pub expires: Timestamp,
}

/// Makes and checks the links of one directory.
pub struct LinkSigner {
    pub mode: InvitationMode,
    key: hmac::Key,
}

impl Invitation {
    pub fn is_same(&self, other: &Self) -> bool {
        self.account == other.account && self.state.ct_eq(&other.state).into()
    }
}

impl LinkSigner {
    /// Derives its own key from one that all replicas share.
    pub(super) fn new(shared_key: &hmac::Key, mode: InvitationMode) -> Self {
        let key = hmac::sign(shared_key, b"invitations");
        Self {
            mode,
            key: hmac::Key::new(hmac::HMAC_SHA256, key.as_ref()),
        }
    }

    /// The link as the last segment of a URL.
    pub fn token(&self, link: &Link) -> String {
        let Invitation { account, state } = &link.invitation;
        let expires = link.expires.as_millisecond().to_be_bytes();
        let payload = [account.as_bytes().as_slice(), &expires, state].concat();

        let signature: [u8; SIGNATURE_BYTES] = self.sign(&[b"link", &payload]);
        URL_SAFE_NO_PAD.encode([payload.as_slice(), &signature].concat())
    }

    /// The link, if this directory's key has signed it. It may have ended.
    pub fn read(&self, token: &str) -> Option<Link> {
        let bytes = URL_SAFE_NO_PAD.decode(token).ok()?;
        let (payload, signature) = bytes.split_last_chunk::<SIGNATURE_BYTES>()?;
        let expected: [u8; SIGNATURE_BYTES] = self.sign(&[b"link", payload]);
        if !bool::from(expected.ct_eq(signature)) {
            return None;
        }

        let (account, rest) = payload.split_first_chunk()?;
        let (expires, state) = rest.split_first_chunk()?;
        Some(Link {
            invitation: Invitation {
                account: Uuid::from_bytes(*account),
                state: state.try_into().ok()?,
            },
            expires: Timestamp::from_millisecond(i64::from_be_bytes(*expires)).ok()?,
        })
    }

    /// The invitation for an account that has this mark and this stamp of its password.
    pub(super) fn invitation(&self, account: Uuid, nonce: &str, stamp: &[u8]) -> Invitation {
        Invitation {
            account,
            state: self.sign(&[b"state", account.as_bytes(), nonce.as_bytes(), stamp]),
        }
    }

    /// Vouches that nobody knows the password which has this stamp.
    pub(super) fn seal_unknown_password(&self, account: Uuid, stamp: &[u8]) -> String {
        hex::encode(self.sign::<SIGNATURE_BYTES>(&[b"unknown", account.as_bytes(), stamp]))
    }

    fn sign<const N: usize>(&self, parts: &[&[u8]]) -> [u8; N] {
        let mut context = hmac::Context::with_key(&self.key);
        for part in parts {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part);
        }

        let mut signature = [0; N];
        for (byte, signed) in signature.iter_mut().zip(context.sign().as_ref()) {
            *byte = *signed;
        }
        signature
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn signer(key: &[u8]) -> LinkSigner {
        let key = hmac::Key::new(hmac::HMAC_SHA256, key);
        LinkSigner::new(&key, InvitationMode::OnRequest)
    }

    #[test]
    fn only_the_exact_token_is_read_and_only_with_its_key() {
        let own = signer(b"own");
        let link = Link {
            invitation: own.invitation(Uuid::from_u128(7), "nonce", b"stamp"),
            expires: "2030-01-31T00:00:00Z".parse().unwrap(),
        };
        let token = own.token(&link);

        let read = own.read(&token).unwrap();
        assert!(read.invitation.is_same(&link.invitation));
        assert_eq!(read.expires, link.expires);
        assert!(token.ends_with(char::is_alphabetic));
        assert!(signer(b"other").read(&token).is_none());

        for (position, character) in token.char_indices() {
            let mut changed = token.clone();
            let other = if character == 'B' { "C" } else { "B" };
            changed.replace_range(position..=position, other);
            assert!(own.read(&changed).is_none(), "{position}");
            assert!(own.read(token.get(..position).unwrap()).is_none());
        }
    }
}
