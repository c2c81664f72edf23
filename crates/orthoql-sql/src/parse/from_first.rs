//! `FROM t WHERE ...`. The library ends a query that starts with `FROM` after its tables unless a
//! `SELECT` follows, so the `SELECT *` that is meant gets spelled out before the next clause.

use smallvec::{SmallVec, smallvec};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

#[derive(Clone, Copy, PartialEq)]
enum Seen {
    Nothing,
    FromAlone,
    Verb,
}

pub(super) fn spell_out(mut tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let (mut open, mut gaps): (SmallVec<[Seen; 8]>, Vec<usize>) = (smallvec![], Vec::new());
    let mut seen = Seen::Nothing;
    for (at, token) in tokens.iter().enumerate() {
        match &token.token {
            Token::LParen => open.push(std::mem::replace(&mut seen, Seen::Nothing)),
            Token::RParen => seen = open.pop().unwrap_or(seen),
            Token::Word(_) if at > 0 && tokens[at - 1].token == Token::Period => {}
            Token::Word(word) => match word.keyword {
                Keyword::SELECT | Keyword::DELETE | Keyword::UPDATE => seen = Seen::Verb,
                Keyword::UNION | Keyword::INTERSECT => seen = Seen::Nothing,
                Keyword::EXCEPT if at == 0 || tokens[at - 1].token != Token::Mul => seen = Seen::Nothing,
                Keyword::FROM if seen == Seen::Nothing => seen = Seen::FromAlone,
                Keyword::WHERE | Keyword::GROUP | Keyword::HAVING | Keyword::QUALIFY if seen == Seen::FromAlone => {
                    gaps.push(at);
                    seen = Seen::Verb;
                }
                _ => {}
            },
            _ => {}
        }
    }
    for at in gaps.into_iter().rev() {
        let span = tokens[at].span;
        tokens.splice(at..at, [Token::make_keyword("SELECT"), Token::Mul].map(|token| TokenWithSpan::new(token, span)));
    }
    tokens
}
