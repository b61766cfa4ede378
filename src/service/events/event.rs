//! One event, ready to be sent.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

/// The request that caused an event.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EventOrigin {
    pub directory: String,
    pub client: String,
    pub request_id: String,
}

/// Something that has happened. Every hook and every attempt gets the same id and body.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub id: String,
    pub event_type: String,
    pub time: Timestamp,
    /// What the event is about. Events with one subject are delivered in order.
    pub subject: String,
    pub body: String,
}

impl Event {
    /// `subject` has to be unique only within the origin's directory.
    pub fn new(
        id: String,
        event_type: String,
        time: Timestamp,
        origin: &EventOrigin,
        subject: &str,
        mut data: Map<String, Value>,
    ) -> Self {
        data.extend(fields(json!(origin)));
        let body = json!({
            "id": id,
            "type": event_type,
            "timestamp": format!("{time:.6}"),
            "data": data,
        });
        Self {
            id,
            event_type,
            time,
            subject: format!("{}/{subject}", origin.directory),
            body: body.to_string(),
        }
    }
}

/// An id that no other event has, on any replica.
pub fn random_id() -> String {
    let mut bytes = fastrand::u128(..).to_be_bytes();
    // fastrand has only 64 bits of state, so its bytes are only the fallback.
    aws_lc_rs::rand::fill(&mut bytes).ok();
    format!("evt_{}", hex::encode(bytes))
}

/// The members of a JSON object.
pub fn fields(object: Value) -> Map<String, Value> {
    match object {
        Value::Object(fields) => fields,
        _ => Map::new(),
    }
}
