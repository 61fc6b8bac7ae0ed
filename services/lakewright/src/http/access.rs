//! Who may do what.
//!
//! With tokens, a request proves itself in a header that no browser adds unasked. Without them the
//! only callers are on this machine, and the danger is a page in the user's own browser: it can
//! post across origins, or point its own host name at the loopback address.

use std::net::IpAddr;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;

use super::Problem;
use crate::service::{Access, AppState};

/// Finds the request's [`Access`], and leaves it to each route to ask for enough.
pub async fn identify(
    State(state): State<AppState>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let headers = request.headers();
    let access = if state.tokens.are_required() {
        bearer_token(headers).map_or(Access::None, |token| state.tokens.access(token))
    } else {
        refuse_foreign(headers)?;
        Access::Write
    };
    request.extensions_mut().insert(access);
    Ok(next.run(request).await)
}

pub async fn require(
    State(needed): State<Access>,
    Extension(access): Extension<Access>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    match access {
        _ if access >= needed => Ok(next.run(request).await),
        Access::None => Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "Send a valid token, as `Authorization: Bearer TOKEN`.",
        )),
        _ => Err(Problem::new(
            StatusCode::FORBIDDEN,
            "This token can only read. Use the one in LAKEWRIGHT_TOKEN.",
        )),
    }
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = text(headers, header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn refuse_foreign(headers: &HeaderMap) -> Result<(), Problem> {
    let host = text(headers, header::HOST).unwrap_or_default();
    let own_origin = |origin: &str| origin.eq_ignore_ascii_case(&format!("http://{host}"));
    let foreign = if !is_loopback(host) {
        "Host"
    } else if text(headers, header::ORIGIN).is_some_and(|origin| !own_origin(origin)) {
        "Origin"
    } else {
        return Ok(());
    };
    let detail = format!(
        "With no token set, this service refuses a foreign {foreign}. Call it as localhost, or \
         set LAKEWRIGHT_TOKEN."
    );
    Err(Problem::new(StatusCode::FORBIDDEN, detail))
}

fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else {
        return false;
    };
    let name = authority.host().trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// A header that is not text reads as empty, which no check accepts.
fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers
        .get(name)
        .map(|value| value.to_str().unwrap_or_default())
}
