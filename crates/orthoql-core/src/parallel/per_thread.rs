//! A value that each thread has its own of.
//!
//! A lock or a count of references that two cores write to moves between their caches at each use. A dozen of those
//! take as long as a small query, so what every query needs is kept for each thread.

use parking_lot::{Mutex, MutexGuard};
use thread_local::ThreadLocal;

/// Unlike a thread-local variable, its values are dropped with it.
#[derive(Default)]
pub struct PerThread<T: Send>(ThreadLocal<OwnCacheLines<T>>);

#[derive(Default)]
#[repr(align(128))]
struct OwnCacheLines<T>(Mutex<T>);

impl<T: Default + Send> PerThread<T> {
    /// The calling thread's value. It may be that of a thread that has ended.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.get_or_default().0.lock()
    }

    /// Sets every thread's value back to the default. The caller must not hold its own.
    pub fn clear(&self) {
        for value in &self.0 {
            let _dropped_when_unlocked = std::mem::take(&mut *value.0.lock());
        }
    }
}
