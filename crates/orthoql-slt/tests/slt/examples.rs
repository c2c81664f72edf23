//! Runs the examples in `README.md` and below `docs/`, with one database for each page.
//!
//! The guide to buckets needs a server, so `crates/orthoql/tests/library/remote/guide.rs` runs it.

mod page;

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{fs, io};

use libtest_mimic::{Failed, Trial};
use orthoql::Database;

pub fn trials(root: &Path) -> io::Result<Vec<Trial>> {
    let mut paths = vec![root.join("README.md")];
    add_pages(&root.join("docs"), &mut paths)?;
    paths.sort();
    let mut trials = Vec::new();
    for path in paths {
        let text = fs::read_to_string(&path)?;
        if text.contains("```sql") {
            let name = format!("examples::{}", path.strip_prefix(root).unwrap().display());
            trials.push(Trial::test(name, move || run(&text)));
        }
    }
    if trials.is_empty() {
        return Err(io::Error::other("the docs hold no SQL example"));
    }
    trials.push(Trial::test("examples::wrong_ones_fail", wrong_ones_fail));
    Ok(trials)
}

fn add_pages(folder: &Path, pages: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in folder.read_dir()? {
        let path = entry?.path();
        if path.is_dir() {
            add_pages(&path, pages)?;
        } else if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    Ok(())
}

fn run(text: &str) -> Result<(), Failed> {
    // Two pages may write files of one name.
    static WORKING_DIRECTORY: Mutex<()> = Mutex::new(());
    let _alone = WORKING_DIRECTORY.lock();
    let (db, indexes) = (Database::new(), tempfile::tempdir()?);
    db.execute(&format!(
        "SET index_dir = '{}'",
        indexes.path().display().to_string().replace('\'', "''")
    ))?;
    let failures = page::failures(text, &db, &["sql"]);
    if failures.is_empty() {
        Ok(())
    } else {
        Err(failures.join("\n\n").into())
    }
}

fn wrong_ones_fail() -> Result<(), Failed> {
    for wrong in [
        "```sql\nSELECT missing\n```",
        "```sql\nSELECT 1 AS a\n```\n```text\na\n2\n```",
        "```sql\nSELECT 1 AS a\n```\n```text\nerror: a\n```",
        "```sql\nEXPLAIN SELECT 1\n```\n```text plan\nindex: missing\n```",
        "```sql\nSELECT 1\n```\n```text misspelt\n```",
        "```sql bucket\nSELECT (\n```",
    ] {
        if run(wrong).is_ok() {
            return Err(format!("this passes:\n{wrong}").into());
        }
    }
    Ok(())
}
