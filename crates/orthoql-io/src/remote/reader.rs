//! Reading ranges of an object, and reading ahead.
//!
//! A scan makes a reader for each row group before it reads any, and tells each what it will need. These plans form a
//! chain, in the order in which they were made, across files. The first read of one sends the requests of those
//! that follow, as far as the window reaches. A plan holds its blocks until its reader is dropped.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use orthoql_core::context::Run;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::cache::{Block, CachedObject};
use super::client::Stamped;
use super::session::Session;
use super::task::fail_statement;
use crate::store::RangeReader;

/// Nothing smaller is asked for, since the next read is often just behind.
const SMALLEST_READ: u64 = 64 << 10;

/// Where a `LIMIT` may end the scan, the window starts small, and grows with the bytes that have been read.
const FIRST_WINDOW: u64 = 32 << 20;
const LARGEST_WINDOW: u64 = 192 << 20;

/// Each plan counts as at least this many bytes, which bounds the requests that wait for a connection.
const SMALLEST_PLAN: u64 = 64 << 10;

pub(super) struct RemoteReader(pub Arc<ReadPlan>);

pub(super) struct ReadPlan {
    object: CachedObject,
    ranges: Mutex<Vec<Range<u64>>>,
    /// Empty until its requests are sent.
    blocks: Mutex<Vec<Arc<Block>>>,
    next: Mutex<Weak<ReadPlan>>,
    /// The bytes of the plans before it in the chain.
    position: AtomicU64,
    is_begun: AtomicBool,
    /// The last blocks that were read outside the plan. A cache without room would drop them between two reads.
    latest: Mutex<Vec<Arc<Block>>>,
    _whole: Arc<OnceCell<(Bytes, Stamped)>>,
}

impl ReadPlan {
    pub fn new(object: CachedObject) -> Arc<ReadPlan> {
        Arc::new(ReadPlan {
            _whole: object.whole(),
            object,
            ranges: Mutex::default(),
            blocks: Mutex::default(),
            next: Mutex::default(),
            position: AtomicU64::new(0),
            is_begun: AtomicBool::new(false),
            latest: Mutex::default(),
        })
    }

    fn bytes(&self) -> u64 {
        let lengths = self
            .ranges
            .lock()
            .iter()
            .map(|range| range.end - range.start)
            .sum::<u64>();
        lengths.max(SMALLEST_PLAN)
    }

    /// Sends the requests of this plan, and of those that follow within the window.
    fn begin(self: &Arc<Self>) {
        let start = self.position.load(Relaxed);
        let window = match Run::current().is_some_and(|run| run.reads_to_end.load(Relaxed)) {
            true => largest_window(),
            false => (FIRST_WINDOW + 8 * start).min(largest_window()),
        };
        let chain = std::iter::successors(Some(self.clone()), |plan| plan.next.lock().upgrade());
        let near = chain.take_while(|plan| plan.position.load(Relaxed) - start <= window);
        let unsent: Vec<_> = near.filter(|plan| plan.blocks.lock().is_empty()).collect();
        for plans in unsent.chunk_by(|a, b| a.object.is_same(&b.object)) {
            // Small row groups that lie side by side share requests.
            let _all = plans[0]
                .object
                .blocks(plans.iter().flat_map(|plan| plan.ranges.lock().clone()));
            for plan in plans {
                let ranges = plan.ranges.lock().clone();
                *plan.blocks.lock() = plan.object.blocks(ranges);
            }
        }
    }
}

fn largest_window() -> u64 {
    let memory = Run::current().map_or(u64::MAX, |run| run.resources.memory_limit() as u64);
    LARGEST_WINDOW.min(memory / 8)
}

/// Asks for what follows `offset`: the further the file has been read, the more.
pub(super) fn read_onward(object: &CachedObject, offset: u64, session: &Session) {
    const STEP: u64 = 1 << 20;
    let length = (8 * offset).min(FIRST_WINDOW).min(largest_window() / 2);
    let blocks = object.blocks(std::iter::once(
        offset..(offset + length + 1).next_multiple_of(STEP),
    ));
    let mut held = session.onward.lock();
    held.retain(|earlier| !blocks.iter().any(|block| Arc::ptr_eq(block, earlier)));
    let (count, room) = (blocks.len(), largest_window() / 2);
    held.extend(blocks);
    while held.len() > count && held.iter().map(|block| block.len()).sum::<u64>() > room {
        held.pop_front();
    }
}

impl RangeReader for RemoteReader {
    fn plan(&self, ranges: &[Range<u64>]) {
        let (plan, session) = (&self.0, Session::current());
        let size = plan.object.size();
        let ranges = ranges.iter().map(|range| range.start..range.end.min(size));
        let is_new = {
            let mut planned = plan.ranges.lock();
            let was_empty = planned.is_empty();
            planned.extend(ranges.filter(|range| !range.is_empty()));
            was_empty && !planned.is_empty()
        };
        if is_new {
            let last = std::mem::replace(&mut *session.last_plan.lock(), Arc::downgrade(plan));
            if let Some(last) = last.upgrade() {
                plan.position
                    .store(last.position.load(Relaxed) + last.bytes(), Relaxed);
                *last.next.lock() = Arc::downgrade(plan);
            }
        }
    }

    fn begin(&self) {
        let plan = &self.0;
        if !plan.is_begun.load(Relaxed) && !plan.ranges.lock().is_empty() {
            plan.begin();
            plan.is_begun.store(true, Relaxed);
        }
    }

    fn is_at_hand(&self, range: Range<u64>) -> bool {
        self.0.object.has(&range)
    }

    fn read(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        let (plan, object) = (&self.0, &self.0.object);
        self.begin();
        let wanted = ranges
            .iter()
            .map(|(offset, buffer)| *offset..offset + buffer.len() as u64);
        let widen = |range: Range<u64>| {
            if range.is_empty() || object.has(&range) {
                return range;
            }
            // At the end of a file it reaches back, where a footer is.
            let end = range
                .end
                .max(range.start + SMALLEST_READ)
                .min(object.size());
            range.start.min(end.saturating_sub(SMALLEST_READ))..end
        };
        let blocks = object.blocks(wanted.map(widen).collect::<Vec<_>>());
        for (offset, buffer) in ranges {
            let (start, end) = (*offset, *offset + buffer.len() as u64);
            if end > object.size() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let first = blocks.partition_point(|block| block.range.end <= start);
            for block in blocks[first..]
                .iter()
                .take_while(|block| block.range.start < end)
            {
                // The file was listed, so its rows are owed whatever the server says now.
                let bytes = object
                    .read(block)
                    .inspect_err(|failure| fail_statement(&object.client.location, failure))?;
                let (from, to) = (start.max(block.range.start), end.min(block.range.end));
                let part =
                    &bytes[(from - block.range.start) as usize..(to - block.range.start) as usize];
                buffer[(from - start) as usize..(to - start) as usize].copy_from_slice(part);
            }
        }
        *plan.latest.lock() = blocks;
        Ok(())
    }
}
