//! Errors as RFC 9457 problem documents.

use std::fmt::Display;

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::service::ReadError;

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Problem {
    /// Always `about:blank`: the status says what kind of problem it is.
    #[serde(rename = "type")]
    kind: &'static str,
    pub title: &'static str,
    pub status: u16,
    /// What went wrong, and what to do about it.
    pub detail: String,
    /// On a 500, the id under which the service logged the cause.
    #[serde(skip_serializing_if = "Option::is_none")]
    instance: Option<String>,
}

impl Problem {
    pub const CONTENT_TYPE: &str = "application/problem+json";

    pub fn new(status: StatusCode, detail: impl Display) -> Self {
        Self {
            kind: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: detail.to_string(),
            instance: None,
        }
    }

    pub fn bad_request(detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub fn unavailable(cause: impl Display) -> Self {
        tracing::warn!(error = %cause, "a request could not be served");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, cause)
    }

    /// The cause was not written for callers, so it goes to the log and they get its id.
    pub fn internal(cause: impl Display) -> Self {
        let instance = Uuid::new_v4().urn().to_string();
        tracing::error!(instance, error = %cause, "a request failed");
        let detail =
            format!("Something went wrong. The service's log has the cause, at {instance}.");
        Self {
            instance: Some(instance),
            ..Self::new(StatusCode::INTERNAL_SERVER_ERROR, detail)
        }
    }
}

impl From<lakewright_engine::Error> for Problem {
    fn from(error: lakewright_engine::Error) -> Self {
        use lakewright_engine::Error::*;
        match error {
            InvalidRequest(_) => Self::bad_request(error),
            NotFound(_) => Self::not_found(error),
            InvalidProject(_) => Self::new(StatusCode::CONFLICT, error),
            Limit(_) => Self::new(StatusCode::UNPROCESSABLE_ENTITY, error),
            Storage(_) | Cancelled => Self::unavailable(error),
            Failed(_) => Self::internal(error),
        }
    }
}

impl From<ReadError> for Problem {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Busy => Self::new(StatusCode::TOO_MANY_REQUESTS, error),
            ReadError::Engine(error) => error.into(),
        }
    }
}

impl From<lakewright_runs::Error> for Problem {
    fn from(error: lakewright_runs::Error) -> Self {
        use lakewright_runs::Error::*;
        match error {
            QueueFull => Self::new(StatusCode::TOO_MANY_REQUESTS, error),
            KeyReused => Self::new(StatusCode::UNPROCESSABLE_ENTITY, error),
            InvalidUrl | InvalidLease | TurnLost | Open { .. } | Newer { .. } | Unavailable(_) => {
                Self::unavailable(error)
            }
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let content_type = [(header::CONTENT_TYPE, Self::CONTENT_TYPE)];
        let mut response = (status, content_type, Json(self)).into_response();
        let (name, value) = match status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer realm=\"Lakewright\""),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                (header::RETRY_AFTER, "5")
            }
            _ => return response,
        };
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
        response
    }
}
