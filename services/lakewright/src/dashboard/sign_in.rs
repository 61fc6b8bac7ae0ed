//! Asking for a token.
//!
//! A browser sends no token when it follows a link, so it first gets a page with no data on it. The
//! script asks for the token, keeps it for as long as the tab lives, and fetches the real page.
//! There is no cookie, and so nothing that another site could make the browser send.

use askama::Template;
use axum::Extension;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::frame::Page;
use crate::http::Problem;
use crate::service::Access;

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn;

pub async fn require_reader(
    Extension(access): Extension<Access>,
    request: Request,
    next: Next,
) -> Response {
    if access != Access::None {
        next.run(request).await
    } else if is_arrival(&request) {
        Page::new("Sign in", SignIn).into_response()
    } else {
        let detail = "Send a valid token, as `Authorization: Bearer TOKEN`.";
        Problem::new(StatusCode::UNAUTHORIZED, detail).into_response()
    }
}

fn is_arrival(request: &Request) -> bool {
    let accept = request.headers().get(header::ACCEPT);
    let wants_page = accept.is_some_and(|types| types.as_bytes().starts_with(b"text/html"));
    !request.headers().contains_key(header::AUTHORIZATION)
        && (wants_page || request.uri().path() == "/")
}
