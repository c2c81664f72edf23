//! Shares work out among the calling thread and the database's worker threads.
//!
//! The calling thread always works, and recruits up to `threads - 1` helpers from the pool. It
//! waits only for work that a helper has in hand, never for a helper to start. So a busy pool costs
//! time but not progress, and these functions nest freely: every wait is for a running thread that
//! is lower in the plan. With one task or one thread, nothing here leaves the calling thread.

mod per_thread;
mod queue;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

pub use self::per_thread::PerThread;
pub use self::queue::run;
use crate::context::Run;
use crate::{Context, Error, Result};

/// The results of `work` on each item, in order. Of several errors the first item's is given, so
/// that a message does not depend on timing.
pub fn map<T: Send + 'static, R: Send + 'static>(
    items: Vec<T>,
    context: &Context,
    work: impl Fn(T) -> Result<R> + Send + Sync + 'static,
) -> Result<Vec<R>> {
    if items.len() <= 1 {
        return items.into_iter().map(work).collect();
    }
    // Items are taken in order and run to their end, so all those before a failed one are done too.
    let failures = Arc::new(Mutex::new(Vec::new()));
    let failed = failures.clone();
    let tasks = Box::new(items.into_iter());
    let results = run(tasks, context, Vec::new, move |results, number, item, _| {
        let result = work(item).inspect_err(|error| failed.lock().push((number, error.clone())));
        results.push((number, result?));
        Ok(())
    });
    let first_failure = failures.lock().drain(..).min_by_key(|(number, _)| *number);
    match first_failure {
        Some((_, error)) => Err(error),
        None => Ok(by_number(results?.into_iter())),
    }
}

/// As [`map`], but on the calling thread alone unless the work `is_large` enough to pay for waking others.
pub fn map_if<T: Send + 'static, R: Send + 'static>(
    is_large: bool,
    items: Vec<T>,
    context: &Context,
    work: impl Fn(T) -> Result<R> + Send + Sync + 'static,
) -> Result<Vec<R>> {
    if is_large {
        map(items, context, work)
    } else {
        items.into_iter().map(work).collect()
    }
}

/// The items of all `parts`, in the order of their numbers.
pub fn by_number<T>(parts: impl Iterator<Item = Vec<(usize, T)>>) -> Vec<T> {
    let mut all: Vec<_> = parts.flatten().collect();
    all.sort_by_key(|(number, _)| *number);
    all.into_iter().map(|(_, item)| item).collect()
}

/// Whether there is one thread, or `tasks` has no more than `at_most` left.
pub fn stays_here(tasks: &impl Iterator, at_most: usize, context: &Context) -> bool {
    context.run.resources.threads() <= 1 || tasks.size_hint().1.is_some_and(|left| left <= at_most)
}

/// Starts `count` helpers that each call `help`.
pub fn recruit<T: Send + Sync + 'static>(
    count: usize,
    team: &Arc<T>,
    context: &Context,
    help: fn(Arc<T>),
) -> Result<()> {
    for _ in 0..count {
        // A helper that starts late must not keep a finished statement's memory.
        let (team, run) = (Arc::downgrade(team), Arc::downgrade(&context.run));
        context.run.resources.pool()?.spawn(move || {
            let _entered = run.upgrade().map(Run::enter);
            team.upgrade().map_or((), help)
        });
    }
    Ok(())
}

/// Turns a panic into an error, so that it cannot take a worker thread down.
pub fn catching<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| Err(Error::from_panic(&*payload)))
}

/// How often a waiting caller checks its context, since a host may be able to interrupt only from there.
const CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// Waits for a change. Waking a sleeper takes longer than most waits, so the first ones only yield.
#[derive(Default)]
pub struct Backoff(u32);

impl Backoff {
    pub fn wait<T>(&mut self, changed: &Condvar, state: &mut MutexGuard<'_, T>, context: &Context) {
        if self.0 < 200 {
            self.0 += 1;
            MutexGuard::unlocked(state, std::thread::yield_now);
        } else if changed.wait_for(state, CHECK_INTERVAL).timed_out() {
            // The threads that are waited for will fail the same check, and report it.
            let _ = MutexGuard::unlocked(state, || context.check());
        }
    }
}
