//! A limit on the heap that no library can overlook. It counts nothing until it is set, which only a query's process does.

#![expect(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

/// The exit code of a process that went over its budget.
pub const EXHAUSTED: i32 = 86;

/// Zero while there is none.
static LIMIT: AtomicIsize = AtomicIsize::new(0);
static USED: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);

#[global_allocator]
static ALLOCATOR: Budgeted = Budgeted;

struct Budgeted;

/// From now on the process ends as soon as it asks for this much more than it holds.
pub fn allow(bytes: u64) {
    let limit = USED
        .load(Relaxed)
        .max(1)
        .saturating_add_unsigned(usize::try_from(bytes).unwrap_or(usize::MAX));
    LIMIT.store(limit, Relaxed);
}

/// How far the heap has shrunk from its peak. The allocator may be keeping that much from the system.
pub fn slack() -> usize {
    PEAK.load(Relaxed).abs_diff(USED.load(Relaxed))
}

#[inline]
fn spend(bytes: isize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    super::allocator::make_room(bytes.max(0).cast_unsigned());
    let limit = LIMIT.load(Relaxed);
    if limit == 0 {
        return;
    }
    let used = USED.fetch_add(bytes, Relaxed).saturating_add(bytes);
    if used > limit {
        // SAFETY: it runs no handler, and so cannot come back into the allocator.
        unsafe { libc::_exit(EXHAUSTED) }
    }
    if used > PEAK.load(Relaxed) {
        PEAK.store(used, Relaxed);
    }
}

// SAFETY: each call is passed on to the system's allocator as it came.
unsafe impl GlobalAlloc for Budgeted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        spend(layout.size().cast_signed());
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        spend(layout.size().cast_signed());
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        spend(size.cast_signed() - layout.size().cast_signed());
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        spend(-layout.size().cast_signed());
        unsafe { System.dealloc(block, layout) }
    }
}
