//! What surrounds every page: the navigation, the running run, and the security headers.

use askama::Template;
use axum::Extension;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};
use lakewright_runs::{Run, RunFilter, RunStatus};

use super::run_view::RunView;
use crate::http::Problem;
use crate::service::{Access, AppState};

/// No inline script or style and no other host: markup that slipped through could do nothing.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

const SECTIONS: [(&str, &str); 6] = [
    ("Overview", "/"),
    ("Runs", "/ui/runs"),
    ("Files", "/ui/files"),
    ("Quality", "/ui/quality"),
    ("Insights", "/ui/insights"),
    ("SQL", "/ui/sql"),
];

/// A page's own part. [`wrap`] puts the frame around it.
#[derive(Clone)]
pub struct Page {
    title: String,
    content: String,
}

impl Page {
    pub fn new(title: impl Into<String>, content: impl Template) -> Result<Self, Trouble> {
        Ok(Self {
            title: title.into(),
            content: render(content)?.0,
        })
    }
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        Extension(self).into_response()
    }
}

pub fn render(template: impl Template) -> Result<Html<String>, Problem> {
    let html = template.render().map(Html);
    html.map_err(Problem::internal)
}

/// A problem, shown as a page.
#[derive(Template)]
#[template(path = "trouble.html")]
pub struct Trouble(Problem);

impl Trouble {
    fn title(&self) -> &'static str {
        match self.0.status {
            404 => "Not found",
            409 => "The project's files need mending",
            _ => "This page cannot be shown",
        }
    }
}

impl<E: Into<Problem>> From<E> for Trouble {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Trouble {
    fn into_response(self) -> Response {
        let status =
            StatusCode::from_u16(self.0.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        match Page::new(self.title(), self) {
            Ok(page) => (status, page).into_response(),
            Err(Trouble(problem)) => problem.into_response(),
        }
    }
}

#[derive(Default, Template)]
#[template(path = "activity.html")]
struct Activity {
    running: Option<Run>,
    /// Who has the turn.
    holder: Option<String>,
    /// Changes whenever an alarm is raised or cleared, or a run is queued, starts or ends. The script then fetches the page again.
    stamp: String,
}

impl Activity {
    async fn read(state: &AppState) -> Result<Self, Problem> {
        let newest = async |status| {
            let filter = RunFilter {
                status,
                cursor: None,
                limit: 1,
            };
            state
                .store
                .list_digests(&filter)
                .await
                .map(|mut page| page.runs.pop())
        };
        let (latest, running) = (newest(None).await?, newest(Some(RunStatus::Running)).await?);
        let runs = latest.iter().chain(&running);
        let stamp = runs
            .map(|run| format!("{}:{} ", run.id, run.status))
            .chain([state.standing_alarms().await.len().to_string()])
            .collect();
        let holder = state.store.turn_holder().await?;
        Ok(Self {
            running,
            holder,
            stamp,
        })
    }
}

pub async fn activity(State(state): State<AppState>) -> Result<Html<String>, Problem> {
    render(Activity::read(&state).await?)
}

#[derive(Template)]
#[template(path = "frame.html")]
struct Frame {
    page: Page,
    path: String,
    access: Access,
    has_token: bool,
    activity: Activity,
}

impl Frame {
    fn is_current(&self, section: &str) -> bool {
        self.path == section || (section != "/" && self.path.starts_with(section))
    }
}

pub async fn wrap(
    State(state): State<AppState>,
    Extension(access): Extension<Access>,
    request: Request,
    next: Next,
) -> Response {
    let path = request.uri().path().to_owned();
    // Read before the page is, so that a run which ends in between shows as a changed stamp.
    // Pages that do not need the run database still work while it is down.
    let activity = match access {
        Access::None => Activity::default(),
        _ if path == "/ui/activity" => Activity::default(),
        _ => Activity::read(&state).await.unwrap_or_default(),
    };

    let mut response = next.run(request).await;
    if let Some(page) = response.extensions_mut().remove::<Page>() {
        let frame = Frame {
            page,
            path,
            access,
            has_token: state.tokens.are_required(),
            activity,
        };
        response = render(frame)
            .map(|html| (response.status(), html))
            .into_response();
    }
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-store"),
    ];
    (headers, response).into_response()
}
