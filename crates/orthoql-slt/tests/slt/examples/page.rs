//! Runs the examples of one page of the manual.
//!
//! | Fence | The block is |
//! | --- | --- |
//! | `sql` | Run. |
//! | `sql bucket` | Run if the test has an S3 server, and else parsed. |
//! | `sql syntax` | Parsed. It is for examples on files that the project does not have. |
//! | `text`, right after a block that runs | What the command prints as CSV, or the start of its error after `error: `. |
//! | `text plan`, right after a block that runs | Some lines of what `EXPLAIN` prints, in their order. |

use std::error::Error;

use orthoql::Database;
use orthoql::arrow::array::AsArray;
use orthoql_formats::CsvEncoder;

struct Block {
    line: usize,
    language: String,
    text: String,
    /// Whether only blank lines part it from the block before.
    is_adjacent: bool,
}

/// Runs the blocks that have one of the fences in `runnable`, and parses the other SQL. Returns a
/// message for each block that fails, which starts with its line.
pub fn failures(page: &str, db: &Database, runnable: &[&str]) -> Vec<String> {
    let blocks = blocks(page);
    let mut failures = Vec::new();
    for (at, block) in blocks.iter().enumerate() {
        let next = blocks.get(at + 1).filter(|next| next.is_adjacent);
        let outcome = match block.language.as_str() {
            fence if runnable.contains(&fence) => check(db, &block.text, next),
            "sql bucket" | "sql syntax" => orthoql_sql::split(&block.text)
                .try_for_each(|sql| orthoql_sql::parse(sql).map(drop))
                .map_err(|error| error.to_string()),
            "text plan" => Ok(()),
            other if other.starts_with("sql") || other.starts_with("text ") => {
                Err(format!("unknown fence \"{other}\""))
            }
            _ => Ok(()),
        };
        if let Err(failure) = outcome {
            failures.push(format!("line {}: {failure}", block.line));
        }
    }
    failures
}

fn blocks(page: &str) -> Vec<Block> {
    let (mut blocks, mut lines, mut is_adjacent) = (Vec::new(), page.lines().zip(1..), false);
    while let Some((text, line)) = lines.next() {
        let Some(language) = text.trim().strip_prefix("```") else {
            is_adjacent &= text.trim().is_empty();
            continue;
        };
        let body = lines
            .by_ref()
            .map(|(text, _)| text)
            .take_while(|text| text.trim() != "```");
        blocks.push(Block {
            line,
            language: language.to_owned(),
            text: body.collect::<Vec<_>>().join("\n"),
            is_adjacent,
        });
        is_adjacent = true;
    }
    blocks
}

fn check(db: &Database, script: &str, next: Option<&Block>) -> Result<(), String> {
    let failed = |error| format!("error: {error}");
    match next.map(|next| (next.language.as_str(), next.text.trim_end())) {
        Some(("text", expected)) => match printed(db, script).map_err(failed) {
            Ok(csv) if csv.trim_end() == expected => Ok(()),
            Ok(csv) => Err(format!("expected\n{expected}\nbut it prints\n{csv}")),
            Err(error) if expected.starts_with("error: ") && error.starts_with(expected) => Ok(()),
            Err(error) => Err(error),
        },
        Some(("text plan", expected)) => check_plan(&plan(db, script).map_err(failed)?, expected),
        _ => printed(db, script).map(drop).map_err(failed),
    }
}

/// Indentation does not count, and neither do the lines that `excerpt` leaves out.
fn check_plan(plan: &[String], excerpt: &str) -> Result<(), String> {
    let mut rest = plan.iter();
    for wanted in excerpt.lines().map(str::trim) {
        if !rest.any(|line| line.trim() == wanted) {
            let plan = plan.join("\n");
            return Err(format!("expected the line\n{wanted}\nin the plan\n{plan}"));
        }
    }
    Ok(())
}

fn plan(db: &Database, script: &str) -> Result<Vec<String>, Box<dyn Error>> {
    let mut lines = Vec::new();
    for sql in orthoql_sql::split(script) {
        let mut rows = db.query(sql)?;
        while let Some(batch) = rows.next_batch()? {
            if let Some(column) = batch.column_by_name("plan") {
                let texts = column.as_string::<i32>().iter().flatten();
                lines.extend(texts.map(str::to_owned));
            }
        }
    }
    Ok(lines)
}

fn printed(db: &Database, script: &str) -> Result<String, Box<dyn Error>> {
    let (encoder, mut csv) = (CsvEncoder::default(), Vec::new());
    for sql in orthoql_sql::split(script) {
        let mut rows = orthoql::internal::with_uuids(db.query(sql)?);
        if !rows.schema().fields().is_empty() {
            encoder.header(&rows.schema(), &mut csv);
        }
        while let Some(batch) = rows.next_batch()? {
            encoder.rows(&batch, &mut csv)?;
        }
    }
    Ok(String::from_utf8(csv)?)
}
