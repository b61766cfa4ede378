//! One-time links by which people choose a password: making one, mailing one, and a visit to one.

mod issue;
mod limits;
mod mail;
mod mail_queue;
mod message;
mod trail;
mod visit;

pub use issue::issue;
pub use limits::VisitLimits;
pub use mail::mail_later;
pub use mail_queue::MailQueue;
pub use trail::{CLIENT, append};
pub use visit::{Form, Page, Visit};
