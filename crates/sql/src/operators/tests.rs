//! Our operators against DataFusion's own, with memory to spare and with next to none.

use std::sync::Arc;

use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;
use datafusion::datasource::MemTable;
use datafusion::physical_plan::{collect, displayable};
use datafusion::prelude::SessionContext;

use super::replace::with_own_operators;
use crate::{register, session};

/// Too little for DataFusion to sort or join the tables in.
const TIGHT: u64 = 900 << 10;

/// Keys of every kind, with nulls and ties. `id` is unique, and not in order.
const TABLE: &str = "
    SELECT id, nullif(id % 700, 3) AS many, nullif(id % 3, 2) AS few, id / 40 AS run,
        nullif('shared start ' || repeat('x', id % 11) || (id % 97), 'shared start 0') AS text,
        arrow_cast('a view of some length ' || (id % 50), 'Utf8View') AS view,
        CASE id % 50 WHEN 0 THEN 'NaN'::DOUBLE WHEN 1 THEN NULL ELSE (id % 1013 - 500.5)::DOUBLE / 7 END AS double,
        (id % 311 - 150)::DECIMAL(38, 0) * 99999999999999999::DECIMAL(20, 0) AS wide,
        ((id % 509 - 200) * 0.01)::DECIMAL(10, 2) AS price, (id % 90 - 30)::INT::DATE AS day,
        (id - 5000) * 1800000000000000 AS far, id * 70000 AS near, id % 4 = 0 AS flag, [id, id % 5] AS list
    FROM (SELECT n * 7919 % 10007 AS id FROM range(FROM, TO) AS t(n))";

const KEYS: [&str; 10] = [
    "many",
    "few",
    "run",
    "text",
    "view",
    "double",
    "wide",
    "day, flag",
    "price, few",
    "id % 13, NULL",
];

async fn tables(memory: u64, streams: usize, shares_tables: bool) -> SessionContext {
    let context = session([], memory).unwrap();
    for (name, from, to) in [("a", "0", "4000"), ("b", "2500", "5500")] {
        let sql = TABLE.replace("FROM, TO", &format!("{from}, {to}"));
        let rows = context.sql(&sql).await.unwrap().collect().await.unwrap();
        let mut partitions = vec![Vec::new(); streams];
        for rows in &rows {
            for (number, start) in (0..rows.num_rows()).step_by(50).enumerate() {
                let places =
                    arrow::array::UInt32Array::from_iter_values(start as u32..start as u32 + 50);
                partitions[number % streams]
                    .push(arrow::compute::take_record_batch(rows, &places).unwrap());
            }
        }
        let table = MemTable::try_new(rows[0].schema(), partitions).unwrap();
        register(&context, &format!("public.{name}"), Arc::new(table)).unwrap();
    }
    let state = context.state_ref();
    let mut state = state.write();
    let options = state.config_mut().options_mut();
    options.execution.target_partitions = streams;
    options
        .set("datafusion.execution.batch_size", "61")
        .unwrap();
    options.optimizer.hash_join_single_partition_threshold = usize::from(shares_tables) << 30;
    options.optimizer.hash_join_single_partition_threshold_rows = usize::from(shares_tables) << 30;
    context
}

/// The rows, and the plan that gave them.
async fn rows(
    context: &SessionContext,
    sql: &str,
    are_ours: bool,
) -> Result<(Vec<String>, String)> {
    let mut plan = context.sql(sql).await?.create_physical_plan().await?;
    if are_ours {
        plan = with_own_operators(plan)?;
    }
    let shown = displayable(plan.as_ref()).indent(false).to_string();
    let (mut rows, options) = (Vec::new(), FormatOptions::new().with_null("null"));
    for batch in collect(plan, context.task_ctx()).await? {
        let columns = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        let row = |row| {
            Vec::from_iter(columns.iter().map(|column| column.value(row).to_string())).join(",")
        };
        rows.extend((0..batch.num_rows()).map(row));
    }
    if !sql.ends_with("-- in order") {
        rows.sort();
    }
    Ok((rows, shown))
}

async fn check(operator: &str, queries: impl IntoIterator<Item = String>) {
    let plain = tables(1 << 30, 1, true).await;
    let mut ours = Vec::new();
    for (memory, streams, shares_tables) in [
        (1 << 30, 3, true),
        (TIGHT, 1, true),
        (TIGHT, 2, true),
        (TIGHT, 3, false),
    ] {
        ours.push(tables(memory, streams, shares_tables).await);
    }
    for sql in queries {
        let (expected, _) = rows(&plain, &sql, false).await.unwrap();
        assert!(!expected.is_empty(), "{sql}");
        for (number, context) in ours.iter().enumerate() {
            let outcome = rows(context, &sql, true).await;
            let (found, plan) =
                outcome.unwrap_or_else(|error| panic!("{sql}\nin setting {number}: {error}"));
            assert!(
                plan.lines().any(|line| line.trim() == operator),
                "{sql}\n{plan}"
            );
            assert!(found == expected, "{sql}\n{plan}");
        }
    }
}

#[tokio::test]
async fn datafusion_alone_fails_in_so_little_memory() {
    let context = tables(TIGHT / 3, 1, true).await;
    let join = "SELECT * FROM a JOIN b USING (id)";
    assert!(
        rows(&context, join, false)
            .await
            .unwrap_err()
            .to_string()
            .contains("Resources exhausted")
    );
    assert_eq!(rows(&context, join, true).await.unwrap().0.len(), 1500);
}

#[tokio::test]
async fn sorts_give_the_same_order() {
    let orders = KEYS.iter().zip(
        ["", "DESC", "NULLS FIRST", "DESC NULLS LAST"]
            .iter()
            .cycle(),
    );
    let sorts = orders
        .map(|(keys, how)| format!("SELECT * FROM a ORDER BY {keys} {how}, id DESC -- in order"));
    check("InParts", sorts).await;
}

#[tokio::test]
async fn rows_are_numbered_alike_with_and_without_a_cap() {
    let caps = [
        "true",
        "n = 1",
        "n < 4 AND flag",
        "3 >= n",
        "n = 2 OR id < 50",
        "n > 1",
    ];
    let numbered = KEYS.iter().zip(caps.iter().cycle()).map(|(keys, cap)| {
        format!("SELECT * FROM (SELECT row_number() OVER (PARTITION BY {keys} ORDER BY price DESC, text, id) AS n, * FROM a) WHERE {cap}")
    });
    check("RowNumber", numbered).await;
}

#[tokio::test]
async fn windows_over_whole_groups_agree() {
    let windows = KEYS.map(|keys| {
        format!(
            "SELECT id, sum(price) OVER (PARTITION BY {keys}), lag(text) OVER (PARTITION BY {keys} ORDER BY id),
                cume_dist() OVER (PARTITION BY {keys} ORDER BY day) FROM a"
        )
    });
    check("WholeGroups", windows).await;
}

#[tokio::test]
async fn windows_over_groups_that_wait_on_disk_agree() {
    let windows = ["", "PARTITION BY few"].map(|keys| {
        format!(
            "SELECT *, sum(price) OVER ({keys}), count(*) OVER ({keys}), median(double) OVER ({keys}), max(text) OVER ({keys}),
                sum(id) FILTER (WHERE flag) OVER ({keys}), ntile(7) OVER ({keys} ORDER BY id), percent_rank() OVER ({keys} ORDER BY price),
                count(many) OVER ({keys} ORDER BY id ROWS BETWEEN 2 PRECEDING AND UNBOUNDED FOLLOWING) FROM a"
        )
    });
    check("WholeGroups", windows).await;
    check("WholeGroups", ["SELECT count(*) OVER () FROM a".into()]).await;
}

#[tokio::test]
async fn joins_of_every_kind_agree() {
    let conditions = [
        "a.many = b.many AND a.few != b.few",
        "a.text = b.text AND a.few IS NOT DISTINCT FROM b.few",
        "a.many IS NOT DISTINCT FROM b.many",
        "a.id + 1 = b.id",
    ];
    let kinds = [
        "INNER",
        "LEFT",
        "RIGHT",
        "FULL",
        "LEFT SEMI",
        "RIGHT SEMI",
        "LEFT ANTI",
        "RIGHT ANTI",
    ];
    let joins = (kinds.iter().zip([0, 1, 2, 0, 1, 2, 3, 0])).map(|(kind, on)| {
        format!(
            "SELECT * FROM a {kind} JOIN b ON ({}) AND a.id + b.id > 15000",
            conditions[on]
        )
    });
    let marked = "SELECT * FROM a WHERE flag OR EXISTS (SELECT 1 FROM b WHERE b.id = a.id)";
    check("Join", joins.chain([marked.into()])).await;
}

#[tokio::test]
async fn what_later_steps_rely_on_still_holds() {
    let numbered = "(SELECT *, row_number() OVER (PARTITION BY many ORDER BY id) AS n FROM a)";
    let medians = "(SELECT many, median(price) AS usual FROM b GROUP BY 1)";
    let queries = [
        format!("SELECT x.id, n, usual FROM {numbered} x JOIN {medians} y ON x.many = y.many"),
        format!(
            "SELECT x.id, b.text, sum(n) OVER (PARTITION BY x.many ORDER BY x.id) FROM b JOIN {numbered} x ON x.id = b.id"
        ),
        format!(
            "SELECT x.many, max(b.text), sum(n) FROM b JOIN {numbered} x ON x.id = b.id GROUP BY 1"
        ),
        "SELECT a.id, b.text, c.view FROM a JOIN b ON a.id = b.id LEFT JOIN a c ON c.id = a.id"
            .into(),
        format!(
            "SELECT many, count(*) FROM (SELECT many, n FROM {numbered} UNION ALL SELECT many, usual::INT FROM {medians}) WHERE n > 0 GROUP BY 1"
        ),
    ];
    check("Join", queries[..4].to_vec()).await;
    check("InParts", queries[4..].to_vec()).await;
}

#[tokio::test]
async fn quantiles_agree_in_groups_of_any_size() {
    let calls = "median(double), median(price), median(wide) FILTER (WHERE flag), median(id), quantile_cont(double, 0.37),
        percentile_cont(0.9) WITHIN GROUP (ORDER BY id DESC), median(price) FILTER (WHERE id < 0), count(DISTINCT day),
        quantile_disc(id, 0.31), quantile_disc(day, 1), quantile_disc(double, 0), quantile_disc(price, 0.5), quantile_disc(many, 0.9)";
    check(
        "InParts",
        KEYS.map(|keys| format!("SELECT {calls} FROM a GROUP BY {keys}")),
    )
    .await;
    check("CoalescePartitionsExec", [format!("SELECT {calls} FROM a")]).await;
}
