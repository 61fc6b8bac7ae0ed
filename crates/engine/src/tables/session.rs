//! The lake as DataFusion sees it.

use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::prelude::SessionContext;
use lakewright_lake::Lake;
use lakewright_models::names::schemas;

use crate::Result;

/// How plans name the lake's store, whatever its kind.
pub fn store_url() -> ObjectStoreUrl {
    ObjectStoreUrl::parse("lakewright://lake").expect("the URL is a constant")
}

/// A session that has no tables yet, and can reach no store but the lake.
pub(crate) fn session(lake: &Lake, memory_limit: u64) -> Result<SessionContext> {
    let session = lakewright_sql::session(schemas(), memory_limit)?;
    session.register_object_store(store_url().as_ref(), lake.store().objects().clone());
    Ok(session)
}
