//! The command line. Results go to standard output; logs, progress and errors to standard error.

mod arguments;
mod context;
mod demo;
mod diff;
mod exit;
mod grid;
mod history;
mod inspect;
mod query;
mod removal;
mod run;
mod setup;
mod summary;
mod terminal;
mod test;

use std::process::ExitCode;

use clap::CommandFactory;
use lakewright_runs::RunRequest;

pub use arguments::Arguments;
use arguments::Command;
use context::Context;
pub use exit::report_failure;

use crate::process::{WrongCall, logging, signals};
use crate::server::Server;
use crate::service::Settings;

pub async fn execute(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let Arguments {
        command,
        project,
        json,
        log,
        log_format,
    } = arguments;
    let filter = log.as_deref().unwrap_or(match command {
        Command::Serve(_) => logging::SERVICE_FILTER,
        _ => logging::COMMAND_FILTER,
    });
    logging::start(log_format, filter).map_err(|error| WrongCall(format!("--log: {error}")))?;

    let context = Context { project, json };
    match command {
        // These can print a result and still have to exit with a failure.
        Command::Run(options) => {
            let request = RunRequest::Ingest(options.request());
            return run::run(&context, request, &options.variables.vars).await;
        }
        Command::Retract(file) => {
            let request = RunRequest::Retract { path: file.path };
            return run::run(&context, request, &file.variables.vars).await;
        }
        Command::Restore(file) => {
            let request = RunRequest::Restore { path: file.path };
            return run::run(&context, request, &file.variables.vars).await;
        }
        Command::Redate { file, date } => {
            let request = RunRequest::Redate {
                path: file.path,
                date,
            };
            return run::run(&context, request, &file.variables.vars).await;
        }
        Command::Rename {
            old,
            new,
            variables,
        } => {
            return run::run(&context, RunRequest::Rename { old, new }, &variables.vars).await;
        }
        Command::Drop { table, consent } => {
            return removal::remove(&context, RunRequest::Drop { table }, &consent).await;
        }
        Command::Erase {
            source,
            column,
            value,
            consent,
        } => {
            let request = RunRequest::Erase {
                source,
                column,
                value: removal::value(value)?,
            };
            return removal::remove(&context, request, &consent).await;
        }
        Command::Verify {
            selection,
            variables,
        } => {
            return inspect::verify(&context, &selection.request(), &variables.vars).await;
        }
        Command::Diff(options) => return diff::diff(&context, &options).await,
        Command::Test { names, variables } => {
            return test::test(&context, &names, &variables.vars).await;
        }
        Command::Demo(options) => return demo::demo(context, options).await,

        Command::Init { dir, example } => {
            setup::init(&context, dir.as_deref(), example.as_deref())?
        }
        Command::Add { file, name } => setup::add(&context, &file, name.as_deref()).await?,
        Command::Serve(settings) => serve(&context, settings).await?,
        Command::Plan(options) => inspect::plan(&context, &options).await?,
        Command::Query {
            sql,
            format,
            variables,
        } => {
            query::query(&context, sql, format, &variables.vars).await?;
        }
        Command::Runs { id: Some(id), .. } => history::show(&context, id).await?,
        Command::Runs { status, limit, .. } => history::list(&context, status, limit).await?,
        Command::Drops { source } => inspect::drops(&context, source.as_deref()).await?,
        Command::Tables => inspect::tables(&context).await?,
        Command::Profile { table } => inspect::profile(&context, &table).await?,
        Command::Maintain { retention } => run::maintain(&context, retention).await?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "lakewright", &mut script);
            terminal::print(&String::from_utf8_lossy(&script))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

async fn serve(context: &Context, settings: Settings) -> anyhow::Result<()> {
    let server = Server::prepare(&context.project, settings).await?;
    let stop = signals::stop_requested()?;
    announce(&server)?;
    server.run(stop).await
}

fn announce(server: &Server) -> anyhow::Result<()> {
    terminal::print(&format!("Listening on {}", server.url()?))?;
    if let Some(address) = server.sql_address() {
        terminal::print(&format!("Serving SQL on postgresql://{address}/lake"))?;
    }
    Ok(())
}
