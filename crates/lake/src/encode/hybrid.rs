//! Parquet's hybrid of run-length encoding and bit packing, in which it stores levels and dictionary keys.

/// Values are packed eight at a time, so that each group ends on a byte.
const GROUP: usize = 8;
/// A shorter run saves less than it costs readers to switch between the two forms.
const SHORTEST_RUN_GROUPS: usize = 4;

/// `width` is the number of bits that the greatest key needs.
pub(super) fn write_keys(out: &mut Vec<u8>, keys: &[u16], width: u32) {
    let (groups, _) = keys.as_chunks::<GROUP>();
    let (mut written, mut at) = (0, 0);
    while at < groups.len() {
        // Any run that is long enough has one of the groups that this looks at.
        let same = [groups[at][0]; GROUP];
        if groups[at] != same {
            at += SHORTEST_RUN_GROUPS;
            continue;
        }
        let before = groups[written..at].iter().rev();
        let start = at - before.take_while(|group| **group == same).count();
        let end = at
            + groups[at..]
                .iter()
                .take_while(|group| **group == same)
                .count();
        if end - start >= SHORTEST_RUN_GROUPS {
            write_packed(out, &keys[written * GROUP..start * GROUP], width);
            write_run(out, same[0], (end - start) * GROUP, width);
            written = end;
        }
        at = end;
    }
    write_packed(out, &keys[written * GROUP..], width);
}

pub(super) fn write_run(out: &mut Vec<u8>, value: u16, length: usize, width: u32) {
    write_varint(out, (length as u64) << 1);
    out.extend_from_slice(&value.to_le_bytes()[..width.div_ceil(8) as usize]);
}

/// One-bit values, which Arrow packs just as Parquet does.
pub(super) fn write_bitmap(out: &mut Vec<u8>, bitmap: &[u8]) {
    write_varint(out, (bitmap.len() as u64) << 1 | 1);
    out.extend_from_slice(bitmap);
}

/// Pads the last group, so only the end of a page may be no multiple of eight.
fn write_packed(out: &mut Vec<u8>, keys: &[u16], width: u32) {
    if keys.is_empty() {
        return;
    }
    write_varint(out, (keys.len().div_ceil(GROUP) as u64) << 1 | 1);

    // Shifts by a constant are several times as quick, so each width has its own copy of the loop.
    macro_rules! by_width {
        ($($width:literal)*) => { [$(pack::<$width>),*] };
    }
    by_width!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16)[width as usize - 1](out, keys);
}

fn pack<const WIDTH: usize>(out: &mut Vec<u8>, keys: &[u16]) {
    let packed = |group: &[u16; GROUP]| -> [u8; WIDTH] {
        let four = |keys: &[u16]| {
            keys.iter()
                .rev()
                .fold(0, |bits, key| bits << WIDTH | u64::from(*key))
        };
        let bits = u128::from(four(&group[..4])) | u128::from(four(&group[4..])) << (4 * WIDTH);
        let bytes = bits.to_le_bytes();
        std::array::from_fn(|index| bytes[index])
    };
    let (groups, rest) = keys.as_chunks::<GROUP>();
    out.extend(groups.iter().flat_map(packed));
    if !rest.is_empty() {
        let mut last = [0; GROUP];
        last[..rest.len()].copy_from_slice(rest);
        out.extend(packed(&last));
    }
}

pub(super) fn write_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}
