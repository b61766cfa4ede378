//! Compares today's JSON with the release's.

use std::mem::discriminant;

use serde_json::Value;

/// How JSON may differ from the release's. An object may always gain keys, and a list has no order.
///
/// A path names keys without positions, and matches at any depth: `meta.created`.
pub struct Pin {
    /// The paths of values that need only keep their type, such as times and wording.
    pub varying: &'static [&'static str],
    /// The paths of lists that may gain elements.
    pub growing: &'static [&'static str],
}

impl Pin {
    #[track_caller]
    pub fn assert_kept(&self, released: &Value, current: &Value) {
        if let Err(difference) = self.compare("", released, current) {
            panic!("{difference}\nthe release: {released}\nnow: {current}");
        }
    }

    fn compare(&self, path: &str, released: &Value, current: &Value) -> Result<(), String> {
        if is_listed(path, self.varying) && discriminant(released) == discriminant(current) {
            return Ok(());
        }

        match (released, current) {
            (Value::Object(released), Value::Object(current)) => {
                for (key, value) in released {
                    let path = format!("{path}.{key}");
                    let Some(current_value) = current.get(key) else {
                        return Err(format!("{path} is gone"));
                    };
                    self.compare(&path, value, current_value)?;
                }
                Ok(())
            }
            (Value::Array(released), Value::Array(current)) => {
                self.compare_lists(path, released, current)
            }
            _ if released == current => Ok(()),
            _ => Err(format!("{path} was {released} and is {current}")),
        }
    }

    fn compare_lists(
        &self,
        path: &str,
        released: &[Value],
        current: &[Value],
    ) -> Result<(), String> {
        if current.len() > released.len() && !is_listed(path, self.growing) {
            return Err(format!("{path} has gained elements"));
        }

        for element in released {
            let is_kept = |candidate| self.compare(path, element, candidate).is_ok();
            if !current.iter().any(is_kept) {
                return Err(format!("{path} has lost {element}"));
            }
        }
        Ok(())
    }
}

fn is_listed(path: &str, paths: &[&str]) -> bool {
    paths
        .iter()
        .any(|listed| path.ends_with(&format!(".{listed}")))
}

#[test]
fn a_pin_allows_additions_and_refuses_removals_and_changes() {
    use serde_json::json;

    let pin = Pin {
        varying: &["time"],
        growing: &["findings"],
    };
    let is_kept = |released, current| pin.compare("", &released, &current).is_ok();

    assert!(is_kept(json!({ "a": 1 }), json!({ "a": 1, "b": 2 })));
    assert!(is_kept(json!({ "time": 1 }), json!({ "time": 2 })));
    assert!(is_kept(
        json!({ "findings": [1] }),
        json!({ "findings": [2, 1] })
    ));

    assert!(!is_kept(json!({ "a": null }), json!({})));
    assert!(!is_kept(json!({ "a": 1 }), json!({ "a": 2 })));
    assert!(!is_kept(json!({ "time": 1 }), json!({ "time": "1" })));
    assert!(!is_kept(
        json!({ "findings": [1] }),
        json!({ "findings": [2] })
    ));
    assert!(!is_kept(
        json!({ "members": [] }),
        json!({ "members": [1] })
    ));
}
