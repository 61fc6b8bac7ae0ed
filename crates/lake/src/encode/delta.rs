//! Parquet's `DELTA_BINARY_PACKED`: each integer as its distance from the one before, in as few bits as that takes.
//!
//! Line numbers all but vanish in it, and times and serial numbers shrink. Snappy cannot get a value that it has not
//! seen before below four bytes.

use super::hybrid::write_varint;

/// The sizes that Arrow C++ writes, so that every reader has met them.
const BLOCK: usize = 256;
const MINIBLOCK: usize = 64;

/// Whether values between these bounds can be written. Wider apart they would gain little, and readers differ over
/// deltas that overflow.
pub(super) fn suits(least: i64, greatest: i64) -> bool {
    least.abs_diff(greatest) < 1 << 54
}

/// `values` is not empty, and [`suits`].
pub(super) fn write(out: &mut Vec<u8>, values: &[i64]) {
    for field in [BLOCK, BLOCK / MINIBLOCK, values.len()] {
        write_varint(out, field as u64);
    }
    write_zigzag(out, values[0]);
    for (before, block) in values.chunks(BLOCK).zip(values[1..].chunks(BLOCK)) {
        let mut deltas = [0; BLOCK];
        for ((delta, value), before) in deltas.iter_mut().zip(block).zip(before) {
            *delta = value - before;
        }
        let least = deltas[..block.len()].iter().min().copied().unwrap_or(0);
        deltas[..block.len()]
            .iter_mut()
            .for_each(|delta| *delta -= least);

        write_zigzag(out, least);
        let widths = out.len();
        out.extend_from_slice(&[0; BLOCK / MINIBLOCK]);
        // A miniblock past the end has width zero, and so takes no room.
        for (index, miniblock) in deltas.as_chunks().0.iter().enumerate() {
            out[widths + index] = write_packed(out, miniblock);
        }
    }
}

/// Returns the number of bits that each value got.
fn write_packed(out: &mut Vec<u8>, values: &[i64; MINIBLOCK]) -> u8 {
    let width = i64::BITS
        - values
            .iter()
            .fold(0, |bits, value| bits | value)
            .leading_zeros();
    if width == 0 {
        return 0;
    }
    let mut packed = [0; 8 * MINIBLOCK];
    let (mut at, mut pending, mut pending_bits) = (0, 0_u64, 0);
    for value in values {
        pending |= value.cast_unsigned() << pending_bits;
        packed[at..at + 8].copy_from_slice(&pending.to_le_bytes());
        let bits = pending_bits + width;
        (at, pending, pending_bits) = (at + bits as usize / 8, pending >> (bits & !7), bits % 8);
    }
    out.extend_from_slice(&packed[..at]);
    width as u8
}

fn write_zigzag(out: &mut Vec<u8>, value: i64) {
    write_varint(out, (value << 1 ^ value >> 63).cast_unsigned());
}
