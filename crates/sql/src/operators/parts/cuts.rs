//! Cuts the rows of many sorted blocks into parts, each a range of keys, going by the blocks' samples alone.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, make_comparator};
use arrow::compute::{concat, concat_batches};
use datafusion::common::Result;

use super::block::Block;
use super::budget::Budget;
use super::order::Order;

/// A part should have this much of each block in memory that it touches, or finding its rows would be most of the work.
const HELD_SLICE_BYTES: usize = 16 << 10;
/// And be this many times the size of the blocks on disk that reach over its end, since those are read again.
const REREAD_SHARE: usize = 4;

/// Rows are ordered by key, and where that ties by block and by place in it.
struct Cut {
    /// Of the first row after the cut. Between two groups, only the keys of the group.
    keys: Vec<ArrayRef>,
    block_and_row: (usize, usize),
}

pub(super) struct Part {
    /// With their numbers.
    blocks: Vec<(usize, Arc<Block>)>,
    from: Option<Arc<Cut>>,
    to: Option<Arc<Cut>>,
    /// About how much it holds.
    pub bytes: usize,
    pub starts_group: bool,
}

/// In order. A part is larger than the budget says only if one group is, and not even then if it `splits_groups`.
pub(super) fn parts(
    blocks: Vec<Block>,
    order: &Order,
    splits_groups: bool,
    budget: &Budget,
) -> Result<Vec<Part>> {
    if blocks.is_empty() {
        return Ok(Vec::new());
    }
    let blocks = Vec::from_iter(blocks.into_iter().map(Arc::new));
    let key = |index: usize| {
        concat(&Vec::from_iter(
            blocks
                .iter()
                .map(|block| block.sampled_keys[index].as_ref()),
        ))
    };
    let keys = (0..order.columns.len())
        .map(key)
        .collect::<Result<Vec<_>, _>>()?;
    let samples = blocks.iter().enumerate();
    let samples =
        samples.flat_map(|(number, block)| (0..block.samples.len()).map(move |nth| (number, nth)));
    let samples = Vec::from_iter(samples);
    let compare_groups = comparing(&keys[..order.group], &keys, order)?;
    let price = |block: &Block| match block.is_on_disk() {
        true => REREAD_SHARE * block.bytes,
        false => HELD_SLICE_BYTES,
    };

    // The first and the last sample of a block only say where it starts and ends.
    let weight = |sample: &u32| {
        let (number, nth) = samples[*sample as usize];
        let (block, inner) = (&blocks[number], blocks[number].samples.len() - 2);
        usize::from((1..=inner).contains(&nth)) * block.bytes / inner
    };

    let (mut parts, mut part) = (Vec::new(), Part::starting(None, true));
    let (mut open, mut open_price) = (BTreeSet::new(), 0);
    let every_sample = Order {
        top: None,
        ..order.clone()
    };
    let in_order = every_sample.places(&keys)?;
    for group in in_order.chunk_by(|a, b| compare_groups(*a as usize, *b as usize).is_eq()) {
        let group_bytes: usize = group.iter().map(weight).sum();
        for sample in group {
            let (number, nth) = samples[*sample as usize];
            let block = &blocks[number];
            let wanted = open_price.clamp(budget.least_part, budget.most_part);
            // A large group gets a part to itself.
            let starts_group = *sample == group[0]
                && !part.blocks.is_empty()
                && part.bytes.max(group_bytes) >= wanted;
            if starts_group || (splits_groups && part.bytes >= 2 * wanted) {
                let (depth, block_and_row) = match starts_group {
                    true => (order.group, (0, 0)),
                    false => (keys.len(), (number, block.samples[nth] as usize)),
                };
                let keys = keys[..depth]
                    .iter()
                    .map(|key| key.slice(*sample as usize, 1))
                    .collect();
                part.to = Some(Arc::new(Cut {
                    keys,
                    block_and_row,
                }));
                let mut next = Part::starting(part.to.clone(), starts_group);
                (next.blocks).extend(
                    open.iter()
                        .map(|number: &usize| (*number, blocks[*number].clone())),
                );
                parts.push(std::mem::replace(&mut part, next));
            }
            part.bytes += weight(sample);
            if nth == 0 {
                open.insert(number);
                open_price += price(block);
                part.blocks.push((number, block.clone()));
            } else if nth + 1 == block.samples.len() {
                open.remove(&number);
                open_price -= price(block);
            }
        }
    }
    parts.push(part);
    Ok(parts)
}

/// Shares the parts out evenly and in order, with each group in one stream.
pub(super) fn dealt(parts: Vec<Part>, streams: usize) -> Vec<Vec<Part>> {
    let total: usize = parts.iter().map(|part| part.bytes).sum();
    let mut dealt = Vec::from_iter((0..streams).map(|_| Vec::new()));
    let (mut stream, mut done) = (0, 0);
    for part in parts {
        if part.starts_group {
            stream = (done + part.bytes / 2) * streams / (total + 1);
        }
        done += part.bytes;
        dealt[stream].push(part);
    }
    dealt
}

impl Part {
    fn starting(from: Option<Arc<Cut>>, starts_group: bool) -> Self {
        Self {
            blocks: Vec::new(),
            from,
            to: None,
            bytes: 0,
            starts_group,
        }
    }

    /// Its rows from one side, which are read as they are asked for.
    pub fn slices(
        &self,
        side: usize,
        order: Arc<Order>,
    ) -> impl Iterator<Item = Result<RecordBatch>> + use<> {
        let mut blocks = self.blocks.clone();
        blocks.retain(|(_, block)| block.side == side);
        blocks.sort_by_key(|(number, _)| *number);
        let (from, to) = (self.from.clone(), self.to.clone());
        let slice = move |(number, block): (usize, Arc<Block>)| {
            let rows = block.rows()?;
            let before = |cut: &Arc<Cut>| cut.rows_before(&rows, number, &order);
            let start = from.as_ref().map_or(Ok(0), before)?;
            let end = to.as_ref().map_or(Ok(rows.num_rows()), before)?;
            Ok((start < end).then(|| rows.slice(start, end - start)))
        };
        blocks.into_iter().map(slice).filter_map(Result::transpose)
    }

    /// All its rows from one side, not yet in order.
    pub fn rows(self, side: usize, order: Arc<Order>) -> Result<Option<RecordBatch>> {
        let slices = self.slices(side, order).collect::<Result<Vec<_>>>()?;
        let all = |first: &RecordBatch| concat_batches(first.schema_ref(), &slices);
        Ok(slices.first().map(all).transpose()?)
    }
}

impl Cut {
    fn rows_before(&self, rows: &RecordBatch, block: usize, order: &Order) -> Result<usize> {
        let compare = comparing(&order.keys(rows), &self.keys, order)?;
        let (mut low, mut high) = (0, rows.num_rows());
        while low < high {
            let row = low.midpoint(high);
            match compare(row, 0).then((block, row).cmp(&self.block_and_row)) {
                Ordering::Less => low = row + 1,
                _ => high = row,
            }
        }
        Ok(low)
    }
}

/// By as many keys as both have.
fn comparing(
    left: &[ArrayRef],
    right: &[ArrayRef],
    order: &Order,
) -> Result<impl Fn(usize, usize) -> Ordering + use<>> {
    let keys = left.iter().zip(right).zip(&order.options);
    let keys = keys.map(|((left, right), options)| make_comparator(left, right, *options));
    let keys = keys.collect::<Result<Vec<_>, _>>()?;
    Ok(move |left, right| {
        let mut verdicts = keys.iter().map(|compare| compare(left, right));
        verdicts
            .find(|verdict| verdict.is_ne())
            .unwrap_or(Ordering::Equal)
    })
}
