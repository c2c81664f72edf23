//! Ends the run at an allocation that is out of all proportion to a small input. libFuzzer sees only the pages
//! that are touched, unless a sanitizer tells it of the rest.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static LARGEST: AtomicUsize = AtomicUsize::new(256 << 20);

#[global_allocator]
static ALLOCATOR: BoundedAllocator = BoundedAllocator;

/// For a target whose inputs may honestly ask for more.
pub fn allow_allocations_up_to(bytes: usize) {
    LARGEST.store(bytes, Relaxed);
}

struct BoundedAllocator;

/// A null pointer makes Rust print the size and abort.
fn unless_too_large(size: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    match size > LARGEST.load(Relaxed) {
        true => std::ptr::null_mut(),
        false => allocate(),
    }
}

// SAFETY: each call either fails, as any may, or goes to the system's allocator with its arguments unchanged.
unsafe impl GlobalAlloc for BoundedAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unless_too_large(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unless_too_large(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unless_too_large(size, || unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
