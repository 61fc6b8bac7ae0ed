//! Merges small files into larger ones.

use std::collections::{BTreeMap, HashSet};

use lakewright_lake::DataFile;

use super::rewrite::{Destination, Keep};
use crate::Result;
use crate::work::Site;

/// Merged files stay modest, since a correction rewrites those that hold its drop.
const MERGED_FILE_BYTES: u64 = 32 << 20;

/// Which files of a date to merge.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Merging {
    /// Files of this size stay as they are.
    large_bytes: u64,
    /// If set, it takes this many files, of which none has more rows than the others together. So the file that a row is
    /// in at least doubles each time that the row is copied.
    crowd: Option<usize>,
}

impl Merging {
    pub const ALL: Self = Self {
        large_bytes: 8 << 20,
        crowd: None,
    };
    /// Little enough for any run to do.
    pub const CROWDS: Self = Self {
        large_bytes: 1 << 20,
        crowd: Some(16),
    };
    /// For files that every run reads all of.
    pub const FEW: Self = Self {
        crowd: Some(4),
        ..Self::ALL
    };

    /// Replaces some of `files`, and returns how many.
    pub async fn apply(
        self,
        site: &Site,
        files: &mut Vec<DataFile>,
        to: &Destination,
    ) -> Result<u64> {
        let mut dates = BTreeMap::<_, Vec<_>>::new();
        for file in files
            .iter()
            .filter(|file| self.is_small(file, to) || is_misplaced(file, to))
        {
            let date = file.partition_date.filter(|_| to.is_partitioned);
            dates.entry(date).or_default().push(file);
        }
        let groups = dates
            .into_values()
            .flat_map(|small| neighbours(self.chosen(small, to), to));
        let groups: Vec<_> = groups
            .filter(|group| group.len() > 1 || is_misplaced(&group[0], to))
            .collect();
        if groups.is_empty() {
            return Ok(0);
        }
        let taken: HashSet<_> = groups.iter().flatten().map(|file| &file.path).collect();
        files.retain(|file| !taken.contains(&file.path));
        let taken = taken.len() as u64;
        files.extend(to.rewrite(site, groups, Keep::AllMixed).await?);
        Ok(taken)
    }

    fn is_small(self, file: &DataFile, to: &Destination) -> bool {
        let has_room = |most: u64| self.crowd.is_none() || file.rows < most / 2;
        file.bytes < self.large_bytes && to.file_rows.is_none_or(has_room)
    }

    fn chosen<'a>(self, mut small: Vec<&'a DataFile>, to: &Destination) -> Vec<&'a DataFile> {
        let Some(crowd) = self
            .crowd
            .filter(|_| !small.iter().any(|file| is_misplaced(file, to)))
        else {
            return small;
        };
        small.sort_by_key(|file| file.rows);
        let mut rows: u64 = small.iter().map(|file| file.rows).sum();
        while let Some(largest) = small.pop_if(|file| 2 * file.rows > rows) {
            rows -= largest.rows;
        }
        if small.len() < crowd {
            small.clear();
        }
        small
    }
}

/// Format version 1 kept the system tables' dates apart.
fn is_misplaced(file: &DataFile, to: &Destination) -> bool {
    file.partition_date.is_some() && !to.is_partitioned
}

/// Groups files in drop order, so that each merged file's range of drops stays narrow.
fn neighbours(mut files: Vec<&DataFile>, to: &Destination) -> Vec<Vec<DataFile>> {
    files.sort_by_key(|file| file.drops);
    let mut groups: Vec<Vec<DataFile>> = Vec::new();
    let (mut bytes, mut rows) = (0, 0);
    for file in files {
        (bytes, rows) = (bytes + file.bytes, rows + file.rows);
        let fits = bytes <= MERGED_FILE_BYTES && to.file_rows.is_none_or(|most| rows <= most);
        let file = file.clone().without_statistics();
        match groups.last_mut().filter(|_| fits) {
            Some(group) => group.push(file),
            None => {
                (bytes, rows) = (file.bytes, file.rows);
                groups.push(vec![file]);
            }
        }
    }
    groups
}
