//! `demo`: from nothing to a served lake in one command.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use lakewright_project::{Layer, PROJECT_FILE, Project};
use lakewright_runs::{Ingest, RunRequest, RunStatus};

use super::arguments::Demo;
use super::context::Context;
use super::exit::exit_code;
use super::run::run_here;
use super::terminal::{self, shell_word};
use crate::process::{WrongCall, signals};
use crate::scaffold::examples::{NAMES, write_project};
use crate::server::Server;
use crate::service::Settings;

const DEFAULT_EXAMPLE: &str = "nyc-taxi";
/// A script may well have a terminal, and nobody at it.
const TIME_TO_CHOOSE: Duration = Duration::from_secs(15);
/// With one of these set, the demo would act on somebody's real data.
const REDIRECTS: [&str; 3] = [
    "LAKEWRIGHT_LANDING",
    "LAKEWRIGHT_LAKE",
    "LAKEWRIGHT_DATABASE",
];

pub async fn demo(context: Context, options: Demo) -> anyhow::Result<ExitCode> {
    let Demo {
        example,
        dir,
        no_serve,
        mut settings,
    } = options;
    if let Some(name) = REDIRECTS
        .iter()
        .find(|name| std::env::var(name).is_ok_and(|set| !set.is_empty()))
    {
        return Err(WrongCall(format!(
            "the demo keeps to its own folder; unset {name} first"
        ))
        .into());
    }
    let has_project = |dir: &Path| dir.join(PROJECT_FILE).exists();
    let example = match example {
        Some(example) => example,
        None if dir.as_deref().is_some_and(has_project) => DEFAULT_EXAMPLE.to_owned(),
        None => choose_example().await?.to_owned(),
    };
    let dir = dir.unwrap_or_else(|| Path::new("lakewright-demo").join(&example));
    if has_project(&dir) {
        terminal::note(&format!(
            "Going on with the project in {}.\n",
            dir.display()
        ));
    } else {
        terminal::note(&format!(
            "Making the {example} example in {}.\n",
            dir.display()
        ));
        write_project(&dir, Some(&example))?;
        crate::scaffold::demo::generate(&example, &dir.join("landing"))?;
    }

    let context = Context {
        project: dir,
        ..context
    };
    let engine = context.engine(&[])?;
    let stop = signals::stop_requested()?;
    let everything = RunRequest::Ingest(Ingest::default());
    let run = run_here(&context, engine.clone(), everything, &stop).await?;
    if !matches!(run.status, RunStatus::Succeeded | RunStatus::Partial) {
        return Ok(ExitCode::FAILURE);
    }
    terminal::note(&suggestions(&context.project, engine.project()));
    if no_serve {
        return Ok(exit_code(run.status == RunStatus::Succeeded));
    }

    settings
        .listen
        .get_or_insert_with(|| or_any_port(Settings::DEFAULT_ADDRESS));
    settings
        .sql_listen
        .get_or_insert_with(|| or_any_port(Settings::USUAL_SQL_ADDRESS));
    let server = Server::prepare(&context.project, settings).await?;
    let url = server.url()?;
    terminal::note(&format!(
        "  curl -X POST '{url}/ingest?wait=true'\n  curl {url}/runs\n"
    ));
    super::announce(&server)?;
    terminal::note(
        "Open the first address in a browser for the dashboard. Ctrl-C stops the service.",
    );
    if let Some(address) = server.sql_address() {
        terminal::note(&format!(
            "In a BI tool, add a PostgreSQL database at host {} and port {}, with any user and database name. Or:\n  psql postgresql://{address}/lake",
            address.ip(),
            address.port()
        ));
    }
    server.run(stop).await?;
    Ok(ExitCode::SUCCESS)
}

fn or_any_port(address: &str) -> String {
    std::net::TcpListener::bind(address)
        .map_or("127.0.0.1:0", |_| address)
        .to_owned()
}

async fn choose_example() -> anyhow::Result<&'static str> {
    if !(io::stdin().is_terminal() && io::stderr().is_terminal()) {
        return Ok(DEFAULT_EXAMPLE);
    }
    for (number, name) in (1..).zip(NAMES) {
        terminal::note(&format!("  {number}. {name}"));
    }
    let seconds = TIME_TO_CHOOSE.as_secs();
    terminal::note(&format!(
        "Which example? Enter, or {seconds} seconds, takes {DEFAULT_EXAMPLE}."
    ));
    loop {
        let line = tokio::task::spawn_blocking(|| io::stdin().lines().next().transpose());
        let Ok(line) = tokio::time::timeout(TIME_TO_CHOOSE, line).await else {
            return Ok(DEFAULT_EXAMPLE);
        };
        let line = line??.unwrap_or_default();
        let answer = Some(line.trim())
            .filter(|answer| !answer.is_empty())
            .unwrap_or(DEFAULT_EXAMPLE);
        match (1..)
            .zip(NAMES)
            .find(|(number, name)| answer == *name || answer.parse() == Ok(*number))
        {
            Some((_, name)) => return Ok(name),
            None => terminal::note(&format!("Type a number from 1 to {}.", NAMES.len())),
        }
    }
}

fn suggestions(dir: &Path, project: &Project) -> String {
    // As it was called, since it may not be installed.
    let program = std::env::args_os()
        .next()
        .unwrap_or_else(|| "lakewright".into());
    let program = format!(
        "{} --project {}",
        shell_word(program.display()),
        shell_word(dir.display())
    );
    let metrics = project
        .models
        .iter()
        .find(|model| model.layer == Layer::Business);
    let commands = [
        metrics.map(|model| format!("query 'SELECT * FROM business.{} LIMIT 10'", model.name)),
        Some("query 'SELECT rule, count(*) FROM system.quarantine GROUP BY rule'".to_owned()),
        Some("drops".to_owned()),
    ];
    let lines = commands
        .iter()
        .flatten()
        .map(|command| format!("\n  {program} {command}"));
    format!("\nThings to try:{}", lines.collect::<String>())
}
