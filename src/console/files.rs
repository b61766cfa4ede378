//! The page and what it loads, compiled into the binary. None of it holds any data.

/// The content security policy. Trusted Types with no policy makes the browser refuse to parse any
/// string as markup.
pub const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const PAGE: &str = include_str!("static/index.html");

macro_rules! files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("static/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files![
    "activity.js",
    "api.js",
    "change.js",
    "chart.js",
    "clients.js",
    "controls.css",
    "dialog.js",
    "directory.js",
    "dom.js",
    "format.js",
    "history.js",
    "hooks.js",
    "icon.svg",
    "invitation.js",
    "layout.css",
    "live.js",
    "main.js",
    "mapping.js",
    "overview.js",
    "job.js",
    "pager.js",
    "preview.js",
    "report.js",
    "request.js",
    "try.js",
    "undo.js"
];

/// The contents and the media type of the file at this path.
pub fn file(path: &[&str]) -> Option<(&'static str, &'static str)> {
    let wanted = match path {
        [] => return Some((PAGE, "text/html; charset=utf-8")),
        ["console", name] => name,
        _ => return None,
    };

    let (name, contents) = FILES.iter().find(|(name, _)| name == wanted)?;
    let media_type = match name.rsplit('.').next()? {
        "css" => "text/css; charset=utf-8",
        "svg" => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Some((contents, media_type))
}
