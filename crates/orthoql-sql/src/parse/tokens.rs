//! Text to `sqlparser`'s tokens.
//!
//! The library's own tokenizer costs as much as a whole indexed query. This one makes no tokens of
//! blanks, numbers the parameters, and checks the limits that must hold before a tree is built.

use std::collections::HashMap;

use orthoql_core::{Result, fail};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Word};

use super::place;
use super::scanner::{Piece, scan};
use crate::limits;

#[derive(Default)]
pub struct Tokens {
    pub tokens: Vec<TokenWithSpan>,
    pub(super) parameters: usize,
    /// The number of each `$name`, by its name in lower case.
    pub(super) named_parameters: HashMap<String, usize>,
    /// The greatest depth of brackets.
    pub(super) nesting: usize,
    /// Inside the innermost open bracket, and outside each.
    clauses: Clauses,
    outer_clauses: Vec<Clauses>,
    set_operations: usize,
    /// How many `[]` or `[n]` have come in a row.
    dimensions: usize,
}

/// How the query at hand began.
#[derive(Clone, Copy, Default)]
enum Clauses {
    #[default]
    None,
    FromFirst,
    Begun,
}

pub fn tokenize(sql: &str) -> Result<Tokens> {
    limits::SQL_LENGTH.check(sql.len())?;
    let mut tokens = Tokens {
        tokens: Vec::with_capacity((sql.len() / 3).min(1024) + 2),
        ..Tokens::default()
    };
    let one_byte_columns = sql.is_ascii() && !sql.contains('\n');
    let (mut at, mut location) = (0, Location::new(1, 1));
    while at < sql.len() {
        let (piece, mut end) = scan(sql, at);
        let token = match piece {
            Piece::Blank => None,
            Piece::Symbol => {
                let (token, length) = symbol(&sql.as_bytes()[at..]);
                end = at + length;
                Some(Ok(token))
            }
            _ => Some(tokens.convert(piece, &sql[at..end], sql.as_bytes().get(end))),
        };
        let start = location;
        location = if one_byte_columns {
            Location::new(1, end as u64 + 1)
        } else {
            after(start, &sql[at..end])
        };
        if let Some(token) = token {
            let span = Span::new(start, location);
            token
                .and_then(|token| tokens.push(token, span))
                .map_err(|error| error.at(place(span)))?;
        }
        at = end;
    }
    Ok(tokens)
}

/// The location at the end of `text`, which begins at `start`.
pub(crate) fn after(start: Location, text: &str) -> Location {
    text.chars()
        .fold(start, |Location { line, column }, c| match c {
            '\n' => Location::new(line + 1, 1),
            _ => Location::new(line, column + 1),
        })
}

impl Tokens {
    #[inline]
    fn convert(&mut self, piece: Piece, text: &str, next: Option<&u8>) -> Result<Token> {
        let inside = |open: usize, close: usize| &text[open..text.len() - close];
        Ok(match piece {
            Piece::Word => word(text),
            Piece::Number
                if next.is_some_and(|byte| byte.is_ascii_alphabetic() || *byte == b'_') =>
            {
                fail!(Syntax, "syntax error: a letter follows this number")
            }
            Piece::Number => Token::Number(text.to_owned(), false),
            Piece::Text => Token::SingleQuotedString(undouble(inside(1, 1), "'", "''")),
            Piece::EscapedText => Token::SingleQuotedString(unescape(inside(2, 1))?),
            Piece::DollarText(delimiter) => {
                Token::SingleQuotedString(inside(delimiter, delimiter).to_owned())
            }
            Piece::HexText => Token::HexStringLiteral(inside(2, 1).to_owned()),
            Piece::QuotedName if text.len() == 2 => {
                fail!(Syntax, "syntax error: a quoted name cannot be empty")
            }
            Piece::QuotedName => {
                let value = undouble(inside(1, 1), "\"", "\"\"");
                Token::Word(Word {
                    value,
                    quote_style: Some('"'),
                    keyword: Keyword::NoKeyword,
                })
            }
            Piece::Parameter => self.parameter(&text[1..])?,
            Piece::Unclosed(what) => fail!(Syntax, "syntax error: this {what} is not closed"),
            Piece::Semicolon | Piece::Symbol | Piece::Blank => Token::SemiColon,
        })
    }

    /// `mark` follows the `?` or the `$`. Names are numbered in the order in which they first come.
    fn parameter(&mut self, mark: &str) -> Result<Token> {
        let is_named = !mark.bytes().all(|byte| byte.is_ascii_digit());
        if self.parameters > 0 && is_named == self.named_parameters.is_empty() {
            fail!(
                Syntax,
                "a statement cannot mix named parameters with ? or $1"
            );
        }
        let next = self.parameters + 1;
        let number = if is_named {
            *self
                .named_parameters
                .entry(mark.to_ascii_lowercase())
                .or_insert(next)
        } else if mark.is_empty() {
            next
        } else {
            mark.parse().unwrap_or(usize::MAX)
        };
        if number == 0 {
            fail!(Syntax, "syntax error: parameters are numbered from 1");
        }
        limits::PARAMETERS.check(number)?;
        self.parameters = self.parameters.max(number);
        Ok(Token::Placeholder(format!("${number}")))
    }

    /// The parser builds chains of set operations, pivots and list types in loops, which its own
    /// limit on recursion does not see, and dropping a long one would overflow the stack.
    #[inline]
    fn push(&mut self, mut token: Token, span: Span) -> Result<()> {
        let previous = self
            .tokens
            .last()
            .map_or(&Token::EOF, |previous| &previous.token);
        match &mut token {
            Token::LParen | Token::LBracket | Token::LBrace => {
                self.outer_clauses.push(std::mem::take(&mut self.clauses));
                self.nesting = self.nesting.max(self.outer_clauses.len());
                limits::NESTING.check(self.nesting)?;
                let continues = token == Token::LBracket && *previous == Token::RBracket;
                self.dimensions = if continues { self.dimensions + 1 } else { 0 };
                limits::TYPE_NESTING.check(self.dimensions)?;
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                self.clauses = self.outer_clauses.pop().unwrap_or_default()
            }
            Token::Word(word) if *previous == Token::Period => word.keyword = Keyword::NoKeyword,
            Token::Word(word) => {
                let previous = if let Token::Word(word) = previous {
                    word.keyword
                } else {
                    Keyword::NoKeyword
                };
                self.keyword(previous, word.keyword, span)?;
            }
            _ => {}
        }
        self.tokens.push(TokenWithSpan { token, span });
        limits::TOKENS.check(self.tokens.len())
    }

    #[inline]
    fn keyword(&mut self, previous: Keyword, keyword: Keyword, span: Span) -> Result<()> {
        use Keyword::*;
        match (previous, keyword, self.clauses) {
            (_, SELECT | UPDATE | DELETE, _) => self.clauses = Clauses::Begun,
            (_, FROM, Clauses::None) => self.clauses = Clauses::FromFirst,
            // The parser ends `FROM t` there unless `SELECT` follows, so the implied list is spelled out.
            (_, WHERE | GROUP | HAVING | WINDOW | QUALIFY, Clauses::FromFirst) => {
                self.tokens.extend(
                    [word("SELECT"), Token::Mul].map(|token| TokenWithSpan { token, span }),
                );
                self.clauses = Clauses::Begun;
            }
            (_, UNION | INTERSECT | EXCEPT, _) => {
                (self.clauses, self.set_operations) = (Clauses::None, self.set_operations + 1);
                limits::SET_OPERATIONS.check(self.set_operations)?;
            }
            (_, PIVOT | UNPIVOT, _) => {
                let hint = super::reserved::hint(&format!("{keyword:?}").to_lowercase());
                fail!(Unsupported, "{keyword:?} is not supported; {hint}")
            }
            _ => {}
        }
        Ok(())
    }
}

fn word(text: &str) -> Token {
    use Keyword::*;
    let mut token = Token::make_word(text, None);
    // These start clauses of other dialects. In ours they are names like any other.
    if let Token::Word(Word { keyword, .. }) = &mut token
        && matches!(
            keyword,
            CLUSTER
                | CONNECT
                | DISTRIBUTE
                | GLOBAL
                | MINUS
                | OPEN
                | OUTPUT
                | PREWHERE
                | SETTINGS
                | SORT
                | START
                | TOP
        )
    {
        *keyword = NoKeyword;
    }
    token
}

fn undouble(text: &str, quote: &str, doubled: &str) -> String {
    if text.as_bytes().contains(&quote.as_bytes()[0]) {
        text.replace(doubled, quote)
    } else {
        text.to_owned()
    }
}

fn unescape(text: &str) -> Result<String> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    let digits = |text: &[u8], radix: u32, most: usize| {
        let digits = text
            .iter()
            .take(most)
            .map_while(|&byte| char::from(byte).to_digit(radix));
        digits.fold((0, 0), |(value, length), digit| {
            (value * radix + digit, length + 1)
        })
    };
    while !rest.is_empty() {
        let (byte, length) = match rest {
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b'b', ..] => (8, 2),
            [b'\\', b'f', ..] => (12, 2),
            [b'\\', b'u' | b'U', ..] => {
                fail!(Unsupported, "\\u escapes are not supported; use chr()")
            }
            [b'\\', b'x', first, ..] if first.is_ascii_hexdigit() => {
                let (value, length) = digits(&rest[2..], 16, 2);
                (value as u8, 2 + length)
            }
            [b'\\', b'0'..=b'7', ..] => {
                let (value, length) = digits(&rest[1..], 8, 3);
                (value as u8, 1 + length)
            }
            [b'\\' | b'\'', byte, ..] => (*byte, 2),
            _ => (rest[0], 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    String::from_utf8(bytes).or_else(|_| {
        fail!(
            Syntax,
            "syntax error: the escapes in this string are not UTF-8"
        )
    })
}

#[inline]
fn symbol(text: &[u8]) -> (Token, usize) {
    match text {
        [b',', ..] => (Token::Comma, 1),
        [b'(', ..] => (Token::LParen, 1),
        [b')', ..] => (Token::RParen, 1),
        [b'[', ..] => (Token::LBracket, 1),
        [b']', ..] => (Token::RBracket, 1),
        [b'{', ..] => (Token::LBrace, 1),
        [b'}', ..] => (Token::RBrace, 1),
        [b'.', ..] => (Token::Period, 1),
        [b'+', ..] => (Token::Plus, 1),
        [b'-', b'>', b'>', ..] => (Token::Arrow, 3),
        [b'-', b'>', ..] => (Token::Arrow, 2),
        [b'-', ..] => (Token::Minus, 1),
        [b'*', b'*', ..] => (Token::Caret, 2),
        [b'*', ..] => (Token::Mul, 1),
        [b'/', b'/', ..] => (Token::DuckIntDiv, 2),
        [b'/', ..] => (Token::Div, 1),
        [b'%', ..] => (Token::Mod, 1),
        [b'^', b'@', ..] => (Token::CaretAt, 2),
        [b'^', ..] => (Token::Caret, 1),
        [b'&', ..] => (Token::Ampersand, 1),
        [b'|', b'|', ..] => (Token::StringConcat, 2),
        [b'|', ..] => (Token::Pipe, 1),
        [b'=', b'=', ..] => (Token::DoubleEq, 2),
        [b'=', b'>', ..] => (Token::RArrow, 2),
        [b'=', ..] => (Token::Eq, 1),
        [b'<', b'>', ..] | [b'!', b'=', ..] => (Token::Neq, 2),
        [b'<', b'=', ..] => (Token::LtEq, 2),
        [b'<', b'<', ..] => (Token::ShiftLeft, 2),
        [b'<', ..] => (Token::Lt, 1),
        [b'>', b'=', ..] => (Token::GtEq, 2),
        [b'>', b'>', ..] => (Token::ShiftRight, 2),
        [b'>', ..] => (Token::Gt, 1),
        [b':', b':', ..] => (Token::DoubleColon, 2),
        [b':', b'=', ..] => (Token::Assignment, 2),
        [b':', ..] => (Token::Colon, 1),
        [b'~', b'~', b'*', ..] => (Token::DoubleTildeAsterisk, 3),
        [b'~', b'~', ..] => (Token::DoubleTilde, 2),
        [b'~', b'*', ..] => (Token::TildeAsterisk, 2),
        [b'~', ..] => (Token::Tilde, 1),
        [b'!', b'~', b'~', b'*', ..] => (Token::ExclamationMarkDoubleTildeAsterisk, 4),
        [b'!', b'~', b'~', ..] => (Token::ExclamationMarkDoubleTilde, 3),
        [b'!', b'~', b'*', ..] => (Token::ExclamationMarkTildeAsterisk, 3),
        [b'!', b'~', ..] => (Token::ExclamationMarkTilde, 2),
        _ => (Token::Char(char::from(text[0])), 1),
    }
}
