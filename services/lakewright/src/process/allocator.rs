//! Keeps the memory of a long load level, where the allocator is glibc's.

use super::workers::cores;

/// Above a row group's buffers, so that those are used again rather than mapped afresh.
const MAPPED_FROM_BYTES: libc::c_int = 16 << 20;

/// Left alone, glibc has up to eight arenas for each core, and each keeps the most that it has ever held. Work moves
/// between threads, so memory would grow until all had had their turn. Call it before any thread starts.
pub fn tune() {
    for (setting, value) in [
        (libc::M_ARENA_MAX, cores().max(2) as libc::c_int),
        (libc::M_MMAP_THRESHOLD, MAPPED_FROM_BYTES),
        (libc::M_TRIM_THRESHOLD, 2 * MAPPED_FROM_BYTES),
    ] {
        // SAFETY: it takes two integers and no pointer, and no other thread is allocating yet.
        #[expect(unsafe_code)]
        unsafe {
            libc::mallopt(setting, value)
        };
    }
}

/// A large block is mapped afresh, however much of the heap is free. So that the two do not add up, the free pages go
/// back to the system first.
#[inline]
pub(super) fn make_room(bytes: usize) {
    if bytes >= 2 * MAPPED_FROM_BYTES as usize {
        // SAFETY: it takes an integer, locks each arena as it goes, and allocates nothing.
        #[expect(unsafe_code)]
        unsafe {
            libc::malloc_trim(0)
        };
    }
}
