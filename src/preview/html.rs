//! A preview's report as one page that needs no other file and runs no script.

use jiff::Timestamp;
use minijinja::{Environment, Value};
use serde_json::json;

use super::report::Report;

/// The template's name ends in `.html`, so every value in it is escaped.
pub fn page(
    report: &Report,
    source: &str,
    directory: &str,
    now: Timestamp,
) -> Result<String, String> {
    let risks: Vec<_> = report
        .risks()
        .into_iter()
        .map(|(forecast, risk)| json!({ "name": forecast.name, "kind": risk.kind, "detail": risk.detail }))
        .collect();
    let context = json!({
        "report": report,
        "risks": risks,
        "source": source,
        "directory": directory,
        "time": now.strftime("%Y-%m-%d %H:%M UTC").to_string(),
    });

    let page = Environment::new().render_named_str(
        "page.html",
        include_str!("page.html"),
        Value::from(minijinja::value::Serde(&context)),
    );
    page.map_err(|error| format!("Cannot make the page: {error}."))
}
