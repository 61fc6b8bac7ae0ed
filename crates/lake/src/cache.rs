//! The latest snapshot of each table, kept so that its state is parsed only once.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Weak};

use crate::snapshot::Parsed;
use crate::{Snapshot, TableName};

#[derive(Debug, Default)]
pub(crate) struct Cache {
    snapshots: HashMap<TableName, Arc<Snapshot>>,
    /// The state that this process last began to commit, with its id. A reader can find a commit before its writer has heard of it.
    proposed: HashMap<TableName, (i64, Weak<dyn Any + Send + Sync>)>,
}

impl Cache {
    pub fn get(&self, table: &TableName) -> Option<Arc<Snapshot>> {
        self.snapshots.get(table).cloned()
    }

    pub fn insert(&mut self, snapshot: Snapshot) -> Arc<Snapshot> {
        let snapshot = Arc::new(snapshot);
        self.snapshots
            .insert(snapshot.name.clone(), snapshot.clone());
        snapshot
    }

    pub fn propose(&mut self, table: &TableName, state_id: i64, state: &Parsed) {
        if let Parsed::As(state) = state {
            self.proposed
                .insert(table.clone(), (state_id, Arc::downgrade(state)));
        }
    }

    /// Keeps what this process cached while `read` was being read, since that is no older.
    pub fn replace(
        &mut self,
        outdated: Option<Arc<Snapshot>>,
        mut read: Snapshot,
    ) -> Arc<Snapshot> {
        if let (Some(head), Some((id, state))) = (&mut read.head, self.proposed.get(&read.name))
            && head.state_id == *id
            && let Some(state) = state.upgrade()
        {
            head.parsed = Parsed::As(state).into();
        }
        let is_new = |cached: &Arc<Snapshot>| {
            outdated
                .as_ref()
                .is_none_or(|old| !Arc::ptr_eq(old, cached))
        };
        let commit = |table: &Snapshot| {
            table
                .head
                .as_ref()
                .map(|head| (head.version, head.state_id))
        };
        match self.get(&read.name).filter(is_new) {
            Some(cached) if read.head.is_some() && commit(&cached) == commit(&read) => cached,
            Some(_) => Arc::new(read),
            None => self.insert(read),
        }
    }
}
