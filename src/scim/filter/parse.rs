//! The grammar of filters and PATCH paths, with the liberties that identity providers take.

use super::Operator;
use crate::scim::{Error, ScimType};

const MAX_LENGTH: usize = 32 * 1024;
const MAX_DEPTH: usize = 32;

/// A filter as written. Its attribute names are not yet known to exist.
#[derive(Clone, Debug, PartialEq)]
pub enum Expression {
    And(Vec<Expression>),
    Or(Vec<Expression>),
    Not(Box<Expression>),
    Present(String),
    /// The operand is text until the attribute's type is known, and `None` for `null`.
    Compare(String, Operator, Option<String>),
    Element(String, Box<Expression>),
}

/// A PATCH path as written: `attribute[filter].sub`.
#[derive(Clone, Debug, PartialEq)]
pub struct PathExpression {
    pub attribute: String,
    pub filter: Option<Expression>,
    pub sub: Option<String>,
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self, Error> {
        Parser::parse_all(text, Parser::disjunction).map_err(|reason| {
            ScimType::InvalidFilter.error(format!("The filter is not valid: {reason}."))
        })
    }
}

impl PathExpression {
    pub fn parse(text: &str) -> Result<Self, Error> {
        Parser::parse_all(text, Parser::path).map_err(|reason| {
            ScimType::InvalidPath.error(format!(
                "The path {} is not valid: {reason}.",
                Error::quote(text)
            ))
        })
    }
}

/// The error is the reason, as the end of a sentence.
type Parsed<T> = Result<T, String>;

/// A recursive descent parser, with a method for each rule of the grammar.
struct Parser<'t> {
    text: &'t str,
    rest: &'t str,
    depth: usize,
    in_brackets: bool,
}

impl<'t> Parser<'t> {
    fn parse_all<T>(text: &'t str, rule: fn(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if text.len() > MAX_LENGTH {
            return Err(format!("it is longer than {MAX_LENGTH} bytes"));
        }

        let mut parser = Self {
            text,
            rest: text,
            depth: 0,
            in_brackets: false,
        };
        let parsed = rule(&mut parser)?;
        if !parser.rest.trim_start().is_empty() {
            return Err(parser.expected("`and`, `or` or the end"));
        }
        Ok(parsed)
    }

    fn disjunction(&mut self) -> Parsed<Expression> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        }

        let parsed = self.joined("or", Expression::Or, |parser| {
            parser.joined("and", Expression::And, Self::term)
        });
        self.depth -= 1;
        parsed
    }

    fn joined(
        &mut self,
        keyword: &str,
        join: fn(Vec<Expression>) -> Expression,
        operand: fn(&mut Self) -> Parsed<Expression>,
    ) -> Parsed<Expression> {
        let first = operand(self)?;
        if !self.take_keyword(keyword) {
            return Ok(first);
        }

        let mut operands = vec![first, operand(self)?];
        while self.take_keyword(keyword) {
            operands.push(operand(self)?);
        }
        Ok(join(operands))
    }

    fn term(&mut self) -> Parsed<Expression> {
        let is_negated = self.take_keyword("not");
        if self.take_symbol('(') {
            let inner = self.disjunction()?;
            self.expect_symbol(')')?;
            return Ok(if is_negated {
                Expression::Not(inner.into())
            } else {
                inner
            });
        }
        if is_negated {
            return Err(self.expected("`(` after `not`"));
        }

        let path = self.path()?;
        let inner = match (path.filter, path.sub) {
            (None, _) => return self.test(path.attribute),
            (Some(filter), None) => filter,
            // Entra ID's `emails[type eq "work"].value eq "..."`: both hold for one element.
            (Some(filter), Some(sub)) => Expression::And(vec![filter, self.test(sub)?]),
        };
        Ok(Expression::Element(path.attribute, inner.into()))
    }

    fn path(&mut self) -> Parsed<PathExpression> {
        let attribute = self.name()?;

        let mut filter = None;
        let mut sub = None;
        if !self.in_brackets && self.take_symbol('[') {
            self.in_brackets = true;
            filter = Some(self.disjunction()?);
            self.in_brackets = false;
            self.expect_symbol(']')?;
            if self.take_symbol('.') {
                sub = Some(self.name()?);
            }
        }

        Ok(PathExpression {
            attribute,
            filter,
            sub,
        })
    }

    fn test(&mut self, path: String) -> Parsed<Expression> {
        const OPERATORS: [(&str, Operator); 8] = [
            ("eq", Operator::Equal),
            ("co", Operator::Contains),
            ("sw", Operator::StartsWith),
            ("ew", Operator::EndsWith),
            ("gt", Operator::Greater),
            ("ge", Operator::GreaterOrEqual),
            ("lt", Operator::Less),
            ("le", Operator::LessOrEqual),
        ];

        if self.take_keyword("pr") {
            return Ok(Expression::Present(path));
        }
        if self.take_keyword("ne") {
            let equal = Expression::Compare(path, Operator::Equal, self.operand()?);
            return Ok(Expression::Not(equal.into()));
        }
        match OPERATORS
            .iter()
            .find(|(keyword, _)| self.take_keyword(keyword))
        {
            Some((_, operator)) => Ok(Expression::Compare(path, *operator, self.operand()?)),
            None => Err(self.expected("one of eq, ne, co, sw, ew, gt, ge, lt, le and pr")),
        }
    }

    fn operand(&mut self) -> Parsed<Option<String>> {
        self.rest = self.rest.trim_start();
        if self.rest.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
            let Some(Ok(text)) = strings.next() else {
                return Err(self.expected("a JSON string with its closing quote and valid escapes"));
            };
            self.rest = self.rest.get(strings.byte_offset()..).unwrap_or_default();
            return Ok(Some(text));
        }

        match self.take_while(|c| !c.is_whitespace() && !"()[]\"".contains(c)) {
            "" => Err(self.expected("a value")),
            word if word.eq_ignore_ascii_case("null") => Ok(None),
            word if word.starts_with('\'') => {
                Err(self.expected("a value in double quotes, not single ones,"))
            }
            word => Ok(Some(word.to_owned())),
        }
    }

    fn name(&mut self) -> Parsed<String> {
        self.rest = self.rest.trim_start();
        if !self
            .rest
            .starts_with(|c: char| c.is_ascii_alphabetic() || c == '$')
        {
            return Err(self.expected("an attribute name"));
        }
        Ok(self.take_while(is_name_character).to_owned())
    }

    fn take_keyword(&mut self, keyword: &str) -> bool {
        let before = self.rest;
        self.rest = before.trim_start();
        let found = self
            .take_while(is_name_character)
            .eq_ignore_ascii_case(keyword);
        if !found {
            self.rest = before;
        }
        found
    }

    fn take_symbol(&mut self, symbol: char) -> bool {
        let after = self.rest.trim_start().strip_prefix(symbol);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn expect_symbol(&mut self, symbol: char) -> Parsed<()> {
        if self.take_symbol(symbol) {
            return Ok(());
        }
        Err(self.expected(&format!("`{symbol}`")))
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'t str {
        let end = self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(end);
        self.rest = rest;
        taken
    }

    fn expected(&self, what: &str) -> String {
        let position = self.text.chars().count() - self.rest.trim_start().chars().count() + 1;
        format!("expected {what} at character {position}")
    }
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || "$-_:./".contains(c)
}
