//! Takes an erased value out of the messages that quote it.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::database::Backend;
use crate::row::{from_json, to_json};
use crate::{Error, RunStore};

/// The fields of reports and alarms that are sentences.
const SENTENCES: [&str; 5] = ["error", "message", "notices", "reason", "cause"];
const ROWS_AT_ONCE: i64 = 200;

/// Gives a text without the value, or None if it does not have it.
pub type Hide<'a> = &'a (dyn Fn(&str) -> Option<String> + Sync);

/// None if no sentence in the record has the value.
pub fn hidden_in<T: Serialize + DeserializeOwned>(record: &T, hide: Hide) -> Option<T> {
    let mut json = serde_json::to_value(record).ok()?;
    edit(&mut json, false, hide).then(|| serde_json::from_value(json).ok())?
}

fn edit(json: &mut Value, is_sentence: bool, hide: Hide) -> bool {
    let mut changed = false;
    match json {
        Value::String(text) if is_sentence => {
            changed = hide(text).map(|hidden| *text = hidden).is_some()
        }
        Value::Array(items) => items
            .iter_mut()
            .for_each(|item| changed |= edit(item, is_sentence, hide)),
        Value::Object(fields) => {
            fields.iter_mut().for_each(|(name, field)| {
                changed |= edit(field, SENTENCES.contains(&name.as_str()), hide)
            });
        }
        _ => {}
    }
    changed
}

impl RunStore {
    /// In every run and alarm, and then in the space that earlier versions of them took.
    pub async fn hide(&self, hide: Hide<'_>) -> Result<(), Error> {
        for (read, write) in [
            (
                "SELECT id, report FROM runs WHERE id > $1 ORDER BY id LIMIT $2",
                "UPDATE runs SET report = $2 WHERE id = $1 AND report = $3",
            ),
            (
                "SELECT id, digest FROM runs WHERE id > $1 AND digest IS NOT NULL ORDER BY id LIMIT $2",
                "UPDATE runs SET digest = $2 WHERE id = $1 AND digest = $3",
            ),
            (
                "SELECT name, value FROM facts WHERE name > $1 ORDER BY name LIMIT $2",
                "UPDATE facts SET value = $2 WHERE name = $1 AND value = $3",
            ),
        ] {
            let mut after = Some(String::new());
            while let Some(key) = after {
                let page = sqlx::query_as(read).bind(key).bind(ROWS_AT_ONCE);
                let rows: Vec<(String, String)> = page.fetch_all(&self.pool).await?;
                after = rows.last().map(|(key, _)| key.clone());
                for (key, text) in rows {
                    if let Some(hidden) = hidden_in(&from_json::<Value>(text.clone())?, hide) {
                        let mut change = self.begin_change().await?;
                        let update = sqlx::query(write)
                            .bind(key)
                            .bind(to_json(&hidden)?)
                            .bind(text);
                        update.execute(change.connection()).await?;
                        change.commit().await?;
                    }
                }
            }
        }
        let clearing: &[&'static str] = match self.backend {
            Backend::Postgres(_) => &["VACUUM FULL runs, facts"],
            _ => &["VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)"],
        };
        for statement in clearing {
            sqlx::raw_sql(*statement).execute(&self.pool).await?;
        }
        Ok(())
    }
}
