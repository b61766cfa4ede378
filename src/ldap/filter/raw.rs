//! A filter that an operator wrote (RFC 4515).

use std::cmp::Ordering;

use super::matching;
use crate::ldap::{AttributeName, Bytes, Entry};

const MAX_DEPTH: usize = 32;

/// A well-formed filter. The server gets its text as written, and the gateway reads its tree.
#[derive(Clone, Debug, PartialEq)]
pub struct RawFilter {
    text: String,
    root: Node,
}

#[derive(Clone, Debug, PartialEq)]
enum Node {
    And(Vec<Node>),
    Or(Vec<Node>),
    Not(Box<Node>),
    Test(AttributeName, Test),
}

#[derive(Clone, Debug, PartialEq)]
enum Test {
    Present,
    Equal(Bytes),
    GreaterOrEqual(Bytes),
    LessOrEqual(Bytes),
    Substring(Vec<String>),
    /// An approximate or an extensible match.
    ServerDefined,
}

impl RawFilter {
    pub fn parse(text: &str) -> Option<Self> {
        let (root, "") = parse_node(text, 0)? else {
            return None;
        };
        Some(Self {
            text: text.to_owned(),
            root,
        })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The attribute of each test, with repeats.
    pub fn attributes(&self) -> Vec<&AttributeName> {
        self.root.attributes()
    }

    /// `undecided` is the outcome of each test that only the server could decide.
    pub fn evaluate_or(&self, entry: &Entry, undecided: Option<bool>) -> Option<bool> {
        self.root.evaluate_or(entry, undecided)
    }
}

impl Node {
    fn attributes(&self) -> Vec<&AttributeName> {
        match self {
            Self::And(nodes) | Self::Or(nodes) => nodes.iter().flat_map(Self::attributes).collect(),
            Self::Not(inner) => inner.attributes(),
            Self::Test(name, _) => vec![name],
        }
    }

    fn evaluate_or(&self, entry: &Entry, undecided: Option<bool>) -> Option<bool> {
        let evaluate = |node: &Self| node.evaluate_or(entry, undecided);
        match self {
            Self::And(nodes) => matching::all(nodes.iter().map(evaluate)),
            Self::Or(nodes) => matching::any(nodes.iter().map(evaluate)),
            Self::Not(inner) => matching::not(evaluate(inner)),
            Self::Test(name, test) => test.evaluate(entry, name).or(undecided),
        }
    }
}

impl Test {
    fn evaluate(&self, entry: &Entry, name: &AttributeName) -> Option<bool> {
        match self {
            Self::Present => Some(matching::present(entry, name)),
            Self::Equal(value) => matching::equal(entry, name, value),
            Self::GreaterOrEqual(bound) => matching::ordered(entry, name, bound, Ordering::is_ge),
            Self::LessOrEqual(bound) => matching::ordered(entry, name, bound, Ordering::is_le),
            Self::Substring(parts) => Some(matching::substring(entry, name, parts)),
            Self::ServerDefined => None,
        }
    }
}

/// Reads one filter in parentheses, and returns it with the text that follows.
fn parse_node(text: &str, depth: usize) -> Option<(Node, &str)> {
    if depth >= MAX_DEPTH {
        return None;
    }
    let inner = text.strip_prefix('(')?;

    if let Some(operand) = inner.strip_prefix('!') {
        let (node, rest) = parse_node(operand, depth + 1)?;
        return Some((Node::Not(node.into()), rest.strip_prefix(')')?));
    }
    if let Some(operands) = inner.strip_prefix('&') {
        let (nodes, rest) = parse_list(operands, depth + 1)?;
        return Some((Node::And(nodes), rest));
    }
    if let Some(operands) = inner.strip_prefix('|') {
        let (nodes, rest) = parse_list(operands, depth + 1)?;
        return Some((Node::Or(nodes), rest));
    }

    let (test, rest) = inner.split_once(')')?;
    Some((parse_test(test)?, rest))
}

/// Reads one or more filters and the parenthesis that closes their list.
fn parse_list(mut text: &str, depth: usize) -> Option<(Vec<Node>, &str)> {
    let mut nodes = Vec::new();
    loop {
        let (node, rest) = parse_node(text, depth)?;
        nodes.push(node);
        match rest.strip_prefix(')') {
            Some(after_list) => return Some((nodes, after_list)),
            None => text = rest,
        }
    }
}

fn parse_test(text: &str) -> Option<Node> {
    let (left, value) = text.split_once('=')?;

    let (name, test) = if let Some(name) = left.strip_suffix('>') {
        (name, Test::GreaterOrEqual(unescape(value)?))
    } else if let Some(name) = left.strip_suffix('<') {
        (name, Test::LessOrEqual(unescape(value)?))
    } else if let Some(name) = left.strip_suffix('~') {
        unescape(value)?;
        (name, Test::ServerDefined)
    } else if let Some(name_and_rule) = left.strip_suffix(':') {
        unescape(value)?;
        (extensible_attribute(name_and_rule)?, Test::ServerDefined)
    } else {
        (left, parse_pattern(value)?)
    };
    Some(Node::Test(name.parse().ok()?, test))
}

/// Checks `name[:dn][:rule]`, and returns the name.
fn extensible_attribute(text: &str) -> Option<&str> {
    let parts: Vec<&str> = text.split(':').collect();
    let is_rule = |rule: &str| !rule.contains(';') && rule.parse::<AttributeName>().is_ok();
    match *parts.as_slice() {
        [name] => Some(name),
        [name, rule] | [name, "dn", rule] if is_rule(rule) => Some(name),
        _ => None,
    }
}

/// Reads what follows a plain `=`, which may have wildcards.
fn parse_pattern(pattern: &str) -> Option<Test> {
    if pattern == "*" {
        return Some(Test::Present);
    }
    if !pattern.contains('*') {
        return Some(Test::Equal(unescape(pattern)?));
    }
    if pattern.contains("**") {
        return None;
    }

    let mut parts = Vec::new();
    for part in pattern.split('*') {
        parts.push(String::from_utf8_lossy(&unescape(part)?).into_owned());
    }
    Some(Test::Substring(parts))
}

fn unescape(value: &str) -> Option<Bytes> {
    if value.contains(['(', '*', '\0']) {
        return None;
    }

    let mut pieces = value.split('\\');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, plain) = piece.split_at_checked(2)?;
        bytes.extend(hex::decode(digits).ok()?);
        bytes.extend(plain.as_bytes());
    }
    Some(bytes)
}
