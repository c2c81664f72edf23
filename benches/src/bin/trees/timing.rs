//! Clocks and tables.

use std::hint::black_box;
use std::time::Instant;

use rustix::time::{ClockId, clock_gettime};

fn cpu_seconds(clock: ClockId) -> f64 {
    let now = clock_gettime(clock);
    now.tv_sec as f64 + now.tv_nsec as f64 * 1e-9
}

fn cpu_time<T>(clock: ClockId, work: impl FnOnce() -> T) -> (f64, T) {
    let start = cpu_seconds(clock);
    let result = black_box(work());
    (cpu_seconds(clock) - start, result)
}

/// This thread's CPU seconds for `work`, which other processes disturb less than they do the wall clock.
pub fn on_this_thread<T>(work: impl FnOnce() -> T) -> (f64, T) {
    cpu_time(ClockId::ThreadCPUTime, work)
}

pub fn on_all_threads<T>(work: impl FnOnce() -> T) -> (f64, T) {
    cpu_time(ClockId::ProcessCPUTime, work)
}

/// The mean seconds for a query, and the sum of the answers.
pub fn per_query<Q>(queries: &[Q], mut answer: impl FnMut(&Q) -> u64) -> (f64, u64) {
    let (seconds, sum) = on_this_thread(|| {
        queries
            .iter()
            .map(|query| answer(black_box(query)))
            .fold(0, u64::wrapping_add)
    });
    (seconds / queries.len() as f64, sum)
}

/// The least wall-clock seconds of `tries`, and the last result.
pub fn best_of<T>(tries: usize, mut work: impl FnMut() -> T) -> (f64, T) {
    let mut once = || {
        let start = Instant::now();
        let result = black_box(work());
        (start.elapsed().as_secs_f64(), result)
    };
    let earlier = (1..tries).map(|_| once().0).fold(f64::INFINITY, f64::min);
    let (last, result) = once();
    (last.min(earlier), result)
}

/// The times of several contestants, whose answers must agree.
pub fn agreed(what: &str, results: impl IntoIterator<Item = (f64, u64)>) -> Vec<f64> {
    let (times, answers): (Vec<f64>, Vec<u64>) = results.into_iter().unzip();
    assert!(
        answers.iter().all(|answer| *answer == answers[0]),
        "the answers differ for {what}: {answers:?}"
    );
    times
}

/// Each contestant's median time. They take turns, so that a passing load on the machine slows all alike.
pub fn median_of_rounds(round: impl FnMut(u64) -> Vec<f64>) -> Vec<f64> {
    let rounds: Vec<_> = (0..15).map(round).collect();
    let median = |contestant: usize| {
        let mut times: Vec<_> = rounds.iter().map(|times| times[contestant]).collect();
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    };
    (0..rounds[0].len()).map(median).collect()
}

pub fn least(times: &[f64]) -> f64 {
    times.iter().copied().fold(f64::INFINITY, f64::min)
}

pub fn time(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..1e-6 => (seconds * 1e9, "ns"),
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!(
        "{value:.*} {unit}",
        usize::from(value < 100.0) + usize::from(value < 10.0)
    )
}

/// The last two cells of a row: how many times as fast we are, and whether that is enough.
pub fn against_goal(ratio: f64, goal: f64) -> [String; 2] {
    [
        format!("{ratio:.2}x"),
        format!("{goal}x, {}", if ratio >= goal { "met" } else { "MISSED" }),
    ]
}

pub fn heading(title: &str, columns: &[&str]) {
    println!(
        "\n### {title}\n\n| {} |\n|{}",
        columns.join(" | "),
        " --- |".repeat(columns.len())
    );
}

pub fn row(label: impl ToString, cells: impl IntoIterator<Item = String>) {
    println!(
        "| {} | {} |",
        label.to_string(),
        cells.into_iter().collect::<Vec<_>>().join(" | ")
    );
}
