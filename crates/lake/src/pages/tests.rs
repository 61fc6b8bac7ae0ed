use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use object_store::memory::InMemory;

use super::*;
use crate::{Change, Commit, Layer, Snapshot, Store};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Numbers {
    #[serde(skip)]
    map: BTreeMap<u32, u32>,
}

impl Paged for Numbers {
    type Key = u32;
    type Value = u32;

    fn changed_keys(&self, before: Option<&Self>) -> Vec<u32> {
        let before = before.cloned().unwrap_or_default();
        let keys = self.map.keys().chain(before.map.keys()).copied();
        keys.filter(|key| self.get(key) != before.get(key))
            .collect()
    }

    fn get(&self, key: &u32) -> Option<u32> {
        self.map.get(key).copied()
    }

    fn set(&mut self, key: u32, value: Option<u32>) {
        match value {
            Some(value) => self.map.insert(key, value),
            None => self.map.remove(&key),
        };
    }
}

fn lake() -> Lake {
    let store = Store::folder(std::env::temp_dir()).unwrap();
    Lake::new(store.wrapped(|_| Arc::new(InMemory::new())))
}

fn table() -> TableName {
    TableName::new(Layer::Common, "numbers")
}

async fn commit(lake: &Lake, state: &Numbers) -> Arc<Snapshot> {
    let change = Change {
        schema: Arc::new(Schema::new(vec![Field::new("n", DataType::Int64, true)])),
        add: Vec::new(),
        remove: Vec::new(),
        changes_rows: true,
        state,
        attachments: Vec::new(),
        summary: String::new(),
    };
    let base = lake.snapshot(&table()).await.unwrap();
    match lake.draft().commit_paged(&base, change).await.unwrap() {
        Commit::Done(snapshot) => snapshot,
        Commit::Conflict => panic!("there is one writer"),
    }
}

async fn read_anew(lake: &Lake) -> Result<Numbers> {
    let snapshot = Lake::new(lake.store().clone()).snapshot(&table()).await?;
    Ok(Numbers::clone(&snapshot.paged_state()?.unwrap()))
}

fn pages(snapshot: &Snapshot) -> Vec<Page> {
    snapshot.head.as_ref().unwrap().state.entries.pages.clone()
}

#[tokio::test(flavor = "multi_thread")]
async fn any_changes_read_back_from_few_pages_and_little_is_written_twice() {
    let (lake, mut state, mut rng) = (lake(), Numbers::default(), fastrand::Rng::with_seed(1));
    let (mut changes, mut written) = (0, BTreeMap::new());
    for round in 0..120 {
        for _ in 0..if round == 0 { 3_000 } else { rng.usize(..12) } {
            let value = (rng.u8(..4) > 0).then(|| rng.u32(..));
            state.set(rng.u32(..4_000), value);
            changes += 1;
        }
        let pages = pages(&*commit(&lake, &state).await);
        assert!(pages.len() <= 7, "{pages:?}");
        written.extend(pages.into_iter().map(|page| (page.name, page.entries)));
        if round % 7 == 0 {
            assert_eq!(read_anew(&lake).await.unwrap(), state, "round {round}");
        }
    }
    assert!(written.values().sum::<usize>() < 2 * changes, "{written:?}");
    let kept = lake.store().list(Some(&table().private_folder())).await;
    assert!(kept.unwrap().len() < 70, "superseded state piles up");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_or_cut_page_is_refused_and_a_writer_that_has_the_state_mends_it() {
    for is_cut in [false, true] {
        let (lake, mut state) = (lake(), Numbers::default());
        state.map.extend((0..1_000).map(|key| (key, 0)));
        commit(&lake, &state).await;
        state.map.extend((0..20).map(|key| (key, 1)));
        let page = pages(&*commit(&lake, &state).await)[1].path(&table());
        let objects = lake.store().objects();
        match is_cut {
            true => drop(objects.put(&page, Vec::new().into()).await.unwrap()),
            false => objects.delete(&page).await.unwrap(),
        }
        let refusal = read_anew(&lake).await;
        assert!(
            matches!(refusal, Err(Error::Incompatible(_))),
            "{refusal:?}"
        );

        state.map.extend((20..40).map(|key| (key, 1)));
        commit(&lake, &state).await;
        assert_eq!(read_anew(&lake).await.unwrap(), state);
    }
}
