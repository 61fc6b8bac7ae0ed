//! Bucket notifications from S3 and MinIO.
//!
//! A notification only says where it is worth looking. The run compares those files with the ledger, and a whole listing
//! follows in a while, so events that repeat, come late or never come cannot make the lake wrong.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use lakewright_runs::{Ingest, Run, RunRequest, Trigger};
use percent_encoding::percent_decode_str;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::Problem;
use super::extract::JsonBody;
use super::trigger::Triggered;
use crate::service::AppState;

#[derive(Serialize, ToSchema)]
pub struct Ignored {
    /// Why no run is needed.
    ignored: &'static str,
}

/// Take a bucket notification
///
/// The body is an S3 event message as AWS and MinIO send it, the same inside an SNS envelope, or an
/// EventBridge event. Notifications that come close together share one run.
#[utoipa::path(
    post, path = "/events/s3", tag = "runs",
    request_body(content = Object, example = json!({"Records": [{
        "eventName": "ObjectCreated:Put",
        "s3": {"bucket": {"name": "data"}, "object": {"key": "landing/trips/2024-01.csv"}},
    }]})),
    responses(
        (status = 200, description = "A test, or of no file that a source takes", body = Ignored),
        (status = 202, description = "The run", body = Run, headers(("Location" = String))),
    ),
)]
pub async fn s3_event(
    State(state): State<AppState>,
    JsonBody(message): JsonBody<Value>,
) -> Result<Response, Problem> {
    let created = created_objects(&message)?;
    let engine = state.engine().await;
    let paths = (created.iter()).filter_map(|(bucket, key)| engine.landing_path(bucket, key));
    let paths: Vec<_> = paths.collect();
    if paths.is_empty() {
        let ignored = "The notification names no new file of any source in the landing zone.";
        return Ok(Json(Ignored { ignored }).into_response());
    }
    let request = RunRequest::Ingest(Ingest {
        paths,
        ..Ingest::default()
    });
    let run = state.store.enqueue(request, Trigger::Event, None).await?;
    state.queue.wake();
    state.had_an_event.notify_one();
    Ok(Triggered::Accepted(run).into_response())
}

/// The bucket and decoded key of each object that the message says was created.
fn created_objects(message: &Value) -> Result<Vec<(String, String)>, Problem> {
    if let Some(records) = message["Records"].as_array() {
        // MinIO puts `s3:` before the name.
        let is_creation = |record: &&Value| {
            let name = record["eventName"].as_str();
            name.is_none_or(|name| name.trim_start_matches("s3:").starts_with("ObjectCreated"))
        };
        return records
            .iter()
            .filter(is_creation)
            .map(|record| object(&record["s3"]))
            .collect();
    }
    if message["Type"] == "Notification" {
        let inner = message["Message"]
            .as_str()
            .and_then(|inner| serde_json::from_str(inner).ok());
        return created_objects(&inner.ok_or_else(unknown_shape)?);
    }
    match message["detail-type"].as_str() {
        Some("Object Created") => Ok(vec![object(&message["detail"])?]),
        Some(_) => Ok(Vec::new()),
        None if message["Event"] == "s3:TestEvent" => Ok(Vec::new()),
        None => Err(unknown_shape()),
    }
}

fn object(entity: &Value) -> Result<(String, String), Problem> {
    let bucket = entity["bucket"]["name"]
        .as_str()
        .ok_or_else(unknown_shape)?;
    let key = entity["object"]["key"].as_str().ok_or_else(unknown_shape)?;
    // Keys are encoded as in a form: a space is `+`, and a plus is `%2B`.
    let key = percent_decode_str(&key.replace('+', " "))
        .decode_utf8_lossy()
        .into_owned();
    Ok((bucket.to_owned(), key))
}

fn unknown_shape() -> Problem {
    Problem::bad_request(
        "This is not a bucket notification: expected `Records`, each with `s3.bucket.name` and \
         `s3.object.key`.",
    )
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn every_envelope_gives_the_same_decoded_key() {
        let entity = |key| json!({"bucket": {"name": "data"}, "object": {"key": key}});
        let aws = json!({"Records": [
            {"eventName": "ObjectRemoved:Delete", "s3": entity("t/old.csv")},
            {"eventName": "ObjectCreated:CompleteMultipartUpload", "s3": entity("t/a%C3%B1o+1%2B1.csv")},
        ]});
        let minio = json!({"EventName": "s3:ObjectCreated:Put", "Key": "data/t/año 1+1.csv", "Records": [
            {"eventName": "s3:ObjectCreated:Put", "s3": entity("t%2Fa%C3%B1o+1%2B1.csv")},
        ]});
        let sns = json!({"Type": "Notification", "Message": aws.to_string()});
        let bridge =
            json!({"detail-type": "Object Created", "detail": entity("t/a%C3%B1o+1%2B1.csv")});
        for message in [aws, minio, sns, bridge] {
            let expected = [("data".to_owned(), "t/año 1+1.csv".to_owned())];
            assert_eq!(created_objects(&message).unwrap(), expected, "{message}");
        }
    }
}
