//! Scripts: where one statement ends and the next begins.

use crate::parse::scanner::{Piece, scan};

/// The statements of a script, without those that hold only blanks and comments.
pub fn split(script: &str) -> impl Iterator<Item = &str> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let mut statement = None;
        while at < script.len() {
            let start = at;
            let piece;
            (piece, at) = scan(script, start);
            match (piece, &statement) {
                (Piece::Blank, _) | (Piece::Semicolon, None) => {}
                (Piece::Semicolon, Some(_)) => break,
                (_, None) => statement = Some(start..at),
                (_, Some(so_far)) => statement = Some(so_far.start..at),
            }
        }
        statement.map(|range| &script[range])
    })
}

/// Whether `text` ends with a statement's closing semicolon, outside any quote or comment.
pub fn is_complete(text: &str) -> bool {
    let (mut at, mut complete) = (0, false);
    while at < text.len() {
        let piece;
        (piece, at) = scan(text, at);
        if piece != Piece::Blank {
            complete = piece == Piece::Semicolon;
        }
    }
    complete
}
