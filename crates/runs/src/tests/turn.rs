//! Carrying runs out, and taking over from the dead.

use super::*;

on_both_databases! {
    a_run_reads_back_as_it_was_recorded,
    a_dead_holders_run_fails_and_is_repeated_first,
    a_run_that_keeps_crashing_is_given_up,
    cancelling_reaches_the_holder_and_is_final,
    idle_scheduled_runs_are_never_seen,
    an_outage_leaves_one_repeat_which_undoes_no_later_correction,
    a_digest_counts_the_files_that_it_leaves_out,
    only_one_instance_gets_an_alarm_as_news,
}

async fn a_run_reads_back_as_it_was_recorded(database: &Database) {
    let (store, other) = (database.open().await, database.open().await);
    let queued = store.enqueue(retract(), Trigger::Http, None).await.unwrap();
    let id = queued.id;
    assert_eq!(other.get(id).await.unwrap(), Some(queued));

    let turn = store.take_turn().await.unwrap();
    turn.start_next().await.unwrap();
    let progress = Progress {
        step: "staging.t".into(),
        ..Progress::default()
    };
    let pulse = || turn.pulse(id, progress.clone(), one_file_loaded());
    let before = other.revision().await.unwrap();
    assert_eq!(pulse().await.unwrap(), Pulse::Continue);
    assert_eq!(pulse().await.unwrap(), Pulse::Continue);
    assert_eq!(
        other.revision().await.unwrap(),
        before + 1,
        "no news, no change"
    );
    let running = other.get(id).await.unwrap().unwrap();
    assert_eq!(
        (running.status, running.progress),
        (RunStatus::Running, Some(progress))
    );

    let report = one_file_loaded();
    let finished = turn
        .finish(id, RunStatus::Partial, &report)
        .await
        .unwrap()
        .unwrap();
    assert_eq!((&finished.report, &finished.progress), (&report, &None));
    assert!(finished.started_at.unwrap() <= finished.finished_at.unwrap());
    assert_eq!(other.get(id).await.unwrap(), Some(finished));
    assert_eq!(other.get(Uuid::new_v4()).await.unwrap(), None);
}

async fn a_dead_holders_run_fails_and_is_repeated_first(database: &Database) {
    let (dying, heir) = (database.open().await, database.open().await);
    let id = ask(&dying, retract()).await;
    let turn = dying.take_turn().await.unwrap();
    turn.start_next().await.unwrap();
    ask(&heir, restore()).await;
    assert!(heir.try_turn().await.unwrap().is_none());

    let (turn, ()) = tokio::join!(heir.take_turn(), async { drop(turn) });
    let turn = turn.unwrap();
    let cut_off = turn.recover_and_repeat().await.unwrap().unwrap();
    assert_eq!((cut_off.id, cut_off.status), (id, RunStatus::Failed));
    assert!(cut_off.report.error.unwrap().contains("cut off"));

    // A holder that only lost its lock, and lives on, is told to stop and cannot rewrite history.
    let pulse = turn.pulse(id, Progress::default(), Report::default()).await;
    assert_eq!(pulse.unwrap(), Pulse::Stop);
    let late = turn
        .finish(id, RunStatus::Succeeded, &Report::default())
        .await;
    assert_eq!(late.unwrap(), None);

    for expected in [retract(), restore()] {
        let run = complete_next(&turn, RunStatus::Succeeded).await.unwrap();
        assert_eq!(run.request, expected);
    }
}

async fn a_run_that_keeps_crashing_is_given_up(database: &Database) {
    let store = database.open().await;
    ask(&store, everything()).await;
    for _ in 0..MAX_ATTEMPTS {
        assert!(
            store
                .take_turn()
                .await
                .unwrap()
                .start_next()
                .await
                .unwrap()
                .is_some()
        );
        store
            .take_turn()
            .await
            .unwrap()
            .recover_and_repeat()
            .await
            .unwrap();
    }
    assert_eq!(store.unfinished().await.unwrap(), []);
}

async fn cancelling_reaches_the_holder_and_is_final(database: &Database) {
    let (store, other) = (database.open().await, database.open().await);
    let (running, queued) = (
        ask(&store, everything()).await,
        ask(&store, retract()).await,
    );
    let turn = store.take_turn().await.unwrap();
    turn.start_next().await.unwrap();

    let cancel = async |id| other.cancel(id).await.unwrap().unwrap().status;
    assert_eq!(cancel(queued).await, RunStatus::Cancelled);
    assert_eq!(cancel(running).await, RunStatus::Running);
    let pulse = turn
        .pulse(running, Progress::default(), Report::default())
        .await;
    assert_eq!(pulse.unwrap(), Pulse::Stop);
    turn.finish(running, RunStatus::Cancelled, &Report::default())
        .await
        .unwrap();
    turn.repeat(running).await.unwrap();
    assert_eq!(store.unfinished().await.unwrap(), []);

    let done = ask(&store, everything()).await;
    complete_next(&turn, RunStatus::Succeeded).await;
    assert_eq!(cancel(done).await, RunStatus::Succeeded);
}

async fn idle_scheduled_runs_are_never_seen(database: &Database) {
    let store = database.open().await;
    let turn = store.take_turn().await.unwrap();
    let tick = async || {
        store
            .enqueue(everything(), Trigger::Cron, None)
            .await
            .unwrap()
            .id
    };

    let idle = tick().await;
    assert!(listed(&store, ALL).await.is_empty());
    assert_eq!(complete_next(&turn, RunStatus::Succeeded).await, None);
    assert_eq!(store.get(idle).await.unwrap(), None);

    let busy = tick().await;
    turn.start_next().await.unwrap();
    let _ = turn
        .pulse(busy, Progress::default(), one_file_loaded())
        .await
        .unwrap();
    assert_eq!(listed(&store, ALL).await, [busy]);
    turn.finish(busy, RunStatus::Succeeded, &one_file_loaded())
        .await
        .unwrap();

    let joined = tick().await;
    assert_eq!(ask(&store, everything()).await, joined);
    complete_next(&turn, RunStatus::Succeeded).await;
    let failed = tick().await;
    complete_next(&turn, RunStatus::Failed).await;
    assert_eq!(listed(&store, ALL).await, [failed, joined, busy]);
}

async fn an_outage_leaves_one_repeat_which_undoes_no_later_correction(database: &Database) {
    let store = database.open().await;
    let turn = store.take_turn().await.unwrap();
    let fail_next = async || {
        let run = complete_next(&turn, RunStatus::Failed).await.unwrap();
        turn.repeat_later(run.id).await.unwrap()
    };
    for attempt in 1..=5 {
        store
            .enqueue(everything(), Trigger::Cron, None)
            .await
            .unwrap();
        assert_eq!(fail_next().await, attempt);
        assert_eq!(store.unfinished().await.unwrap().len(), 1);
    }
    for _ in 0..5 {
        ask(&store, retract()).await;
        fail_next().await;
    }
    let waiting = store.unfinished().await.unwrap();
    assert!(waiting.iter().all(|run| !run.due));
    ask(&store, restore()).await;
    assert_eq!(
        complete_next(&turn, RunStatus::Succeeded)
            .await
            .unwrap()
            .request,
        restore()
    );
    assert_eq!(store.unfinished().await.unwrap(), waiting[..1]);
}

async fn a_digest_counts_the_files_that_it_leaves_out(database: &Database) {
    let store = database.open().await;
    let turn = store.take_turn().await.unwrap();
    let mut report = one_file_loaded();
    report.drops = vec![report.drops[0].clone(); 500];
    report.drops[499].outcome = DropOutcome::Rejected;
    let run = turn.start(everything(), Trigger::Cli).await.unwrap();
    turn.finish(run.id, RunStatus::Partial, &report)
        .await
        .unwrap();

    assert_eq!(store.list(&ALL).await.unwrap().runs[0].report, report);
    let digest = store
        .list_digests(&ALL)
        .await
        .unwrap()
        .runs
        .remove(0)
        .report;
    assert_eq!(
        (digest.drops.len(), digest.drops.last()),
        (101, report.drops.last())
    );
    assert_eq!(digest.files(DropOutcome::Loaded), 499);
}

async fn only_one_instance_gets_an_alarm_as_news(database: &Database) {
    let stores = [database.open().await, database.open().await];
    let found = [Alarm::new(AlarmKind::SourceStale, "t", "late\0")];
    for (found, expected) in [(&found[..], (1, 0)), (&found[..], (0, 0)), (&[], (0, 1))] {
        let news = join_all(
            stores
                .iter()
                .map(|store| store.revise_alarms(found, |_| true)),
        )
        .await;
        let count = |(raised, cleared), news: News| {
            (raised + news.raised.len(), cleared + news.cleared.len())
        };
        assert_eq!(
            news.into_iter().map(Result::unwrap).fold((0, 0), count),
            expected
        );
        assert_eq!(stores[0].alarms().await.unwrap(), found);
    }
}
