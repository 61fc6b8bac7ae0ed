//! The ledger of files.

use axum::Json;
use axum::extract::State;
use lakewright_engine::{LedgerItem, LedgerRow, Ledgers};
use lakewright_runs::DropOutcome;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Problem;
use super::extract::{self, Query};
use crate::service::AppState;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Listing {
    source: Option<String>,
    #[param(inline, nullable = false)]
    outcome: Option<DropOutcome>,
    /// A page may be longer, since the entries of one path are never split.
    #[param(minimum = 1, maximum = 10000, default = 1000)]
    limit: Option<u32>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct DropPage {
    /// In order of path.
    drops: Vec<LedgerRow>,
    /// Pass it as `cursor` for the next page. Null on the last one.
    next_cursor: Option<String>,
}

/// List the files in the ledger, and how each was read
#[utoipa::path(
    get, path = "/drops", tag = "drops", params(Listing),
    responses((status = 200, description = "A page of the ledger", body = DropPage)),
)]
pub async fn list_drops(
    State(state): State<AppState>,
    Query(listing): Query<Listing>,
) -> Result<Json<DropPage>, Problem> {
    let limit = extract::limit(listing.limit, 1000, 10_000)? as usize;
    let page =
        state.read(|engine| async move { Ok(listing.page(&engine.ledgers().await?, limit)) });
    Ok(Json(page.await?))
}

impl Listing {
    fn page(&self, ledgers: &Ledgers, limit: usize) -> DropPage {
        let is_wanted = |drop: &LedgerItem| {
            self.source
                .as_ref()
                .is_none_or(|source| drop.source == source)
                && self.outcome.is_none_or(|outcome| drop.outcome() == outcome)
                && (self.cursor.as_ref())
                    .is_none_or(|cursor| cursor_after(drop.path).gt(cursor.chars()))
        };
        let wanted = || ledgers.items().filter(is_wanted);
        let last = LedgerItem::first_by(wanted(), limit, LedgerItem::order)
            .get(limit - 1)
            .map(|drop| drop.path);
        let is_within = |drop: &LedgerItem| last.is_none_or(|last| drop.path <= last);
        let mut drops: Vec<_> = wanted().filter(is_within).collect();
        drops.sort_by_key(LedgerItem::order);
        DropPage {
            drops: drops.iter().map(LedgerItem::row).collect(),
            next_cursor: last
                .filter(|_| !wanted().all(|drop| is_within(&drop)))
                .map(|last| cursor_after(last).collect()),
        }
    }
}

/// The path in hexadecimal, which sorts as the path does and needs no escaping in a URL.
fn cursor_after(path: &str) -> impl Iterator<Item = char> {
    let digits = path.bytes().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16))
}
