//! Asking for runs.

use super::*;

on_both_databases! {
    processes_that_start_together_make_one_run_of_equal_requests,
    a_request_never_merges_past_a_correction_or_into_a_running_run,
    a_full_queue_refuses_only_new_work,
    a_key_returns_its_first_run,
    a_notification_waits_for_its_burst_unless_a_caller_joins,
    notifications_share_a_run_that_names_all_their_files,
    a_tick_is_claimed_once,
}

async fn processes_that_start_together_make_one_run_of_equal_requests(database: &Database) {
    let stores = join_all((0..4).map(|_| database.open())).await;
    let spellings = [only(&["a", "b"]), only(&["b", "a", "b"])];
    let asks = (0..40).map(|n| ask(&stores[n % 4], spellings[n % 2].clone()));
    let mut ids = join_all(asks).await;
    ids.dedup();
    assert_eq!(ids.len(), 1);
    assert_eq!(listed(&stores[0], ALL).await, ids);
}

async fn a_request_never_merges_past_a_correction_or_into_a_running_run(database: &Database) {
    let store = database.open().await;
    let first = ask(&store, everything()).await;
    let turn = store.take_turn().await.unwrap();
    turn.start_next().await.unwrap();
    assert_ne!(ask(&store, everything()).await, first);
    turn.finish(first, RunStatus::Succeeded, &Report::default())
        .await
        .unwrap();

    for request in [retract(), restore(), retract(), retract()] {
        ask(&store, request).await;
    }
    for expected in [everything(), retract(), restore(), retract()] {
        let run = complete_next(&turn, RunStatus::Succeeded).await.unwrap();
        assert_eq!(run.request, expected);
    }
    assert_eq!(turn.start_next().await.unwrap(), None);
}

async fn a_full_queue_refuses_only_new_work(database: &Database) {
    let store = database.open().await;
    let first = ask(&store, everything()).await;
    for n in 1..MAX_QUEUED {
        ask(&store, only(&[&n.to_string()])).await;
    }
    let refused = store.enqueue(retract(), Trigger::Http, None).await;
    assert!(matches!(refused, Err(Error::QueueFull)));
    assert_eq!(ask(&store, everything()).await, first);
}

async fn a_key_returns_its_first_run(database: &Database) {
    let store = database.open().await;
    let with_key = |request, key| store.enqueue(request, Trigger::Http, Some(key));
    let id = with_key(everything(), "a").await.unwrap().id;
    assert_eq!(with_key(everything(), "b").await.unwrap().id, id);
    complete_next(&store.take_turn().await.unwrap(), RunStatus::Succeeded).await;

    for key in ["a", "b"] {
        let again = with_key(everything(), key).await.unwrap();
        assert_eq!((again.id, again.status), (id, RunStatus::Succeeded));
    }
    assert!(matches!(
        with_key(retract(), "a").await,
        Err(Error::KeyReused)
    ));

    store.expire(Utc::now() + TimeDelta::days(1)).await.unwrap();
    assert_ne!(with_key(retract(), "a").await.unwrap().id, id);
}

async fn a_notification_waits_for_its_burst_unless_a_caller_joins(database: &Database) {
    let store = database.open().await;
    let run = store
        .enqueue(everything(), Trigger::Event, None)
        .await
        .unwrap();
    let stored = row::RunRow::find(&store.pool, run.id)
        .await
        .unwrap()
        .unwrap();
    assert!(stored.not_before > run.created_at);

    assert_eq!(ask(&store, everything()).await, run.id);
    store
        .enqueue(everything(), Trigger::Event, None)
        .await
        .unwrap();
    let waiting = Unfinished {
        id: run.id,
        status: RunStatus::Queued,
        due: true,
    };
    assert_eq!(store.unfinished().await.unwrap(), [waiting]);
}

async fn notifications_share_a_run_that_names_all_their_files(database: &Database) {
    let store = database.open().await;
    let files = |paths: &[&str]| {
        RunRequest::Ingest(Ingest {
            paths: paths.iter().map(ToString::to_string).collect(),
            ..Ingest::default()
        })
    };
    let notify = async |path| {
        store
            .enqueue(files(&[path]), Trigger::Event, None)
            .await
            .unwrap()
            .id
    };
    let first = notify("b").await;
    assert_eq!([notify("a").await, notify("b").await], [first; 2]);

    assert_eq!(ask(&store, files(&["a", "b"])).await, first);
    assert_ne!(notify("c").await, first);
    assert_eq!(
        store.get(first).await.unwrap().unwrap().request,
        files(&["a", "b"])
    );

    let whole = ask(&store, everything()).await;
    assert_eq!(notify("d").await, whole);
    assert_eq!(
        store.get(whole).await.unwrap().unwrap().request,
        everything()
    );
}

async fn a_tick_is_claimed_once(database: &Database) {
    let stores = [database.open().await, database.open().await];
    let start = Utc::now();
    for tick in (0..5).map(|n| start + TimeDelta::seconds(n)) {
        let claims = join_all((0..6).map(|n| stores[n % 2].claim_tick("ingest", tick))).await;
        assert_eq!(
            claims
                .into_iter()
                .map(Result::unwrap)
                .filter(|won| *won)
                .count(),
            1
        );
    }
    assert!(!stores[0].claim_tick("ingest", start).await.unwrap());
    assert!(stores[0].claim_tick("maintenance", start).await.unwrap());
}
