//! A bounded cache of decoded pages, shared by all files of a database.
//!
//! Only fetches fill it: a scan would push out everything else, and gain little. Eviction gives
//! each page that was used since its last turn a second chance.
//!
//! Touching fresh memory can cost more than decoding a page into a reused buffer. So once the cache
//! has some size, it takes a page only when that is decoded for the second time.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hashbrown::{HashMap, HashSet};
use parking_lot::Mutex;

const DEFAULT_BUDGET: usize = 256 << 20;

/// Up to this size, the cache takes every page.
const EAGER_BYTES: usize = 16 << 20;

/// An entry of up to this size costs less to keep than to make again.
const SMALL_BYTES: usize = 2048;

/// The pages that were turned away are forgotten when there are this many.
const MOST_TURNED_AWAY: usize = 1 << 16;

/// What the map, the queue and an array's own header take.
const ENTRY_BYTES: usize = 256;

/// Identifies one column of one file in the cache, and counts its pages there.
pub struct CachedColumn {
    id: u64,
    pages: Arc<AtomicU64>,
}

impl Default for CachedColumn {
    fn default() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        CachedColumn {
            id: NEXT.fetch_add(1, Relaxed),
            pages: Arc::default(),
        }
    }
}

impl CachedColumn {
    /// How many pages are in the cache now.
    pub fn pages(&self) -> u64 {
        self.pages.load(Relaxed)
    }
}

struct Entry {
    page: Box<dyn Any + Send>,
    bytes: usize,
    used: bool,
    column_pages: Arc<AtomicU64>,
}

#[derive(Default)]
struct State {
    entries: HashMap<(u64, u64), Entry>,
    queue: VecDeque<(u64, u64)>,
    turned_away: HashSet<(u64, u64)>,
    bytes: usize,
    budget: usize,
}

pub struct PageCache(Mutex<State>);

impl Default for PageCache {
    fn default() -> Self {
        PageCache(Mutex::new(State {
            budget: DEFAULT_BUDGET,
            ..State::default()
        }))
    }
}

impl PageCache {
    pub fn set_budget(&self, bytes: usize) {
        let mut state = self.0.lock();
        state.budget = bytes;
        state.shrink();
    }

    pub fn bytes(&self) -> usize {
        self.0.lock().bytes
    }

    /// Whether it lacks a page, and is too full to take every page that it is offered.
    pub fn is_choosy_about(&self, column: &CachedColumn, page_id: u64) -> bool {
        let state = self.0.lock();
        state.bytes >= EAGER_BYTES.min(state.budget / 2)
            && !state.entries.contains_key(&(column.id, page_id))
    }

    pub fn get<T: Clone + 'static>(&self, column: &CachedColumn, page_id: u64) -> Option<T> {
        let mut state = self.0.lock();
        let entry = state.entries.get_mut(&(column.id, page_id))?;
        entry.used = true;
        entry.page.downcast_ref().cloned()
    }

    pub fn insert<T: Send + 'static>(
        &self,
        column: &CachedColumn,
        page_id: u64,
        page: T,
        bytes: usize,
    ) {
        let (key, bytes) = ((column.id, page_id), bytes + ENTRY_BYTES);
        let mut state = self.0.lock();
        if bytes > state.budget / 2 || state.entries.contains_key(&key) {
            return;
        }
        if state.bytes > EAGER_BYTES && bytes > SMALL_BYTES && !state.turned_away.remove(&key) {
            if state.turned_away.len() == MOST_TURNED_AWAY {
                state.turned_away.clear();
            }
            state.turned_away.insert(key);
            return;
        }
        column.pages.fetch_add(1, Relaxed);
        state.entries.insert(
            key,
            Entry {
                page: Box::new(page),
                bytes,
                used: false,
                column_pages: column.pages.clone(),
            },
        );
        state.queue.push_back(key);
        state.bytes += bytes;
        state.shrink();
    }
}

impl State {
    fn shrink(&mut self) {
        while self.bytes > self.budget
            && let Some(key) = self.queue.pop_front()
        {
            if self
                .entries
                .get_mut(&key)
                .is_some_and(|entry| std::mem::take(&mut entry.used))
            {
                self.queue.push_back(key);
            } else if let Some(entry) = self.entries.remove(&key) {
                self.bytes -= entry.bytes;
                entry.column_pages.fetch_sub(1, Relaxed);
            }
        }
    }
}
