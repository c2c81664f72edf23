//! What the library adds to a bare search, how it scales to two threads, and what inserts cost.
//! It takes the path of `uniform.parquet`. The exit status is 1 if a goal is missed.

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Instant;

use orthoql::arrow::array::AsArray;
use orthoql::arrow::datatypes::Float64Type;
use orthoql::{Database, Statement, Value};
use orthoql_index::{Axis, Hits, Keys, Kind, Options, Region, Scale, Tree, f64_to_key};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// `[x from, x to, y from, y to]`, around 100 rows of 10 million.
fn windows(seed: u64, count: usize) -> Vec<[f64; 4]> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut corner = || rng.f64() * 996.8;
    (0..count)
        .map(|_| (corner(), corner()))
        .map(|(x, y)| [x, x + 3.2, y, y + 3.2])
        .collect()
}

fn query(statement: &Statement, window: &[f64; 4]) -> Result<usize> {
    statement
        .query(&window.map(Value::from))?
        .map(|batch| Ok(batch?.num_rows()))
        .sum()
}

/// The microseconds per window, and the rows found.
fn each(windows: &[[f64; 4]], search: impl Fn(&[f64; 4]) -> Result<usize>) -> Result<(f64, usize)> {
    let start = Instant::now();
    let rows = windows.iter().map(search).sum::<Result<usize>>()?;
    Ok((
        start.elapsed().as_secs_f64() * 1e6 / windows.len() as f64,
        rows,
    ))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn bare_tree(db: &Database) -> Result<Tree> {
    let mut keys = [Vec::new(), Vec::new()];
    for batch in db.query("SELECT x, y FROM t")? {
        for (keys, column) in keys.iter_mut().zip(batch?.columns()) {
            keys.extend(
                column
                    .as_primitive::<Float64Type>()
                    .values()
                    .iter()
                    .copied()
                    .map(f64_to_key),
            );
        }
    }
    let axes = keys.map(|keys| Axis {
        keys: Keys::U64(keys),
        scale: Scale::F64 { base: 0 },
        null: None,
    });
    Ok(Tree::build(Kind::KdTree, axes.into(), &Options::default())?)
}

/// The ids of the rows in a window.
fn bare_search(tree: &Tree, window: &[f64; 4]) -> Result<usize> {
    let (mut region, mut hits) = (Region::new(2), Hits::default());
    let [left, right, bottom, top] = window.map(f64_to_key);
    region.add_box([(left, right), (bottom, top)]);
    tree.search(region).next(&mut hits, usize::MAX)?;
    Ok(black_box(tree.rows_at(&hits)?).len())
}

fn insert_seconds(rows: i64) -> Result<f64> {
    let db = Database::new();
    db.execute("CREATE TABLE t (id BIGINT, x DOUBLE, y DOUBLE); CREATE INDEX i ON t (x, y)")?;
    let (insert, mut rng, start) = (
        db.prepare("INSERT INTO t VALUES (?, ?, ?)")?,
        fastrand::Rng::with_seed(1),
        Instant::now(),
    );
    for id in 0..rows {
        insert.execute(&[id.into(), rng.f64().into(), rng.f64().into()])?;
    }
    Ok(start.elapsed().as_secs_f64())
}

fn report(what: &str, ratio: f64, goal: &str, met: bool) -> bool {
    println!(
        "{what} = {ratio:.2}x (goal {goal}{})",
        if met { "" } else { ", SHORT" }
    );
    met
}

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<ExitCode> {
    let db = Database::new();
    db.register_parquet(
        "t",
        std::env::args()
            .nth(1)
            .ok_or("give the path of uniform.parquet")?,
    )?;
    db.execute("SET auto_index = false; CREATE TEMP INDEX i ON t (x, y) INCLUDE (id)")?;
    let statement = db.prepare("SELECT id FROM t WHERE x BETWEEN ? AND ? AND y BETWEEN ? AND ?")?;
    let tree = bare_tree(&db)?;

    let [mut bare, mut prepared, mut paired] = [const { Vec::new() }; 3];
    // Many short rounds, so that a passing load on the machine slows all three alike.
    for round in 0..31 {
        let [a, b] = [0, 1].map(|thread| windows(2 * round + thread, 10_000));
        let (searched, queried) = (
            each(&a, |window| bare_search(&tree, window))?,
            each(&a, |window| query(&statement, window))?,
        );
        if searched.1 != queried.1 {
            return Err("the bare tree and the library found different rows".into());
        }
        let start = Instant::now();
        std::thread::scope(|threads| {
            let other = threads.spawn(|| each(&b, |window| query(&statement, window)));
            each(&a, |window| query(&statement, window))
                .and(other.join().map_err(|_| "a thread panicked")?)
        })?;
        paired.push(start.elapsed().as_secs_f64() * 1e6 / (a.len() + b.len()) as f64);
        bare.push(searched.0);
        prepared.push(queried.0);
    }
    let [bare, prepared, paired] = [bare, prepared, paired].map(median);
    let (few, many) = (
        median(
            (0..3)
                .map(|_| insert_seconds(100_000))
                .collect::<Result<_>>()?,
        ),
        insert_seconds(1_000_000)?,
    );
    let (overhead, scaling, growth) = (prepared / bare, prepared / paired, many / few);
    let met = [
        report(
            &format!("prepared 100-row box {prepared:.2} µs | bare search {bare:.2} µs"),
            overhead,
            "at most 2.5x",
            overhead <= 2.5,
        ),
        report(
            &format!("two threads {paired:.2} µs per query | one thread"),
            scaling,
            "1.8x",
            scaling >= 1.8,
        ),
        report(
            &format!("1M single-row inserts {many:.2} s | 100,000 {few:.3} s"),
            growth,
            "at most 15x",
            growth <= 15.0,
        ),
    ];
    Ok(if met.contains(&false) {
        ExitCode::FAILURE
    } else {
        ExitCode::SUCCESS
    })
}
