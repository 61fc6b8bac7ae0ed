//! The commands and their options. These comments are the text of `--help`.

use std::path::PathBuf;
use std::time::Duration;

use chrono::NaiveDate;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use lakewright_runs::{Ingest, RunStatus};
use uuid::Uuid;

use crate::process::logging::LogFormat;
use crate::scaffold::examples::NAMES;
use crate::service::Settings;

const EVERY_COMMAND: &str = "Options of every command";

/// Drop CSV files in a folder or a bucket; get clean Delta tables. Start with `lakewright demo`.
#[derive(Parser)]
#[command(name = "lakewright", version)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,

    /// The folder that holds lakewright.toml
    #[arg(
        long,
        value_name = "DIR",
        env = "LAKEWRIGHT_PROJECT",
        default_value = "."
    )]
    #[arg(global = true, help_heading = EVERY_COMMAND)]
    pub project: PathBuf,

    /// Print the result as JSON
    #[arg(long, global = true, help_heading = EVERY_COMMAND)]
    pub json: bool,

    /// Which logs to write, such as `warn` or `lakewright=debug`
    #[arg(long, value_name = "FILTER", env = "LAKEWRIGHT_LOG")]
    #[arg(global = true, help_heading = EVERY_COMMAND)]
    pub log: Option<String>,

    /// How to write logs
    #[arg(
        long,
        value_name = "FORMAT",
        env = "LAKEWRIGHT_LOG_FORMAT",
        default_value = "text"
    )]
    #[arg(global = true, help_heading = EVERY_COMMAND)]
    pub log_format: LogFormat,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make a sample project with generated data, run it and serve it
    Demo(Demo),
    /// Make a new project, with an empty landing zone
    Init {
        /// Where to put it [default: the folder that --project names]
        dir: Option<PathBuf>,
        /// Start from one of the example pipelines
        #[arg(long, value_name = "NAME", value_parser = NAMES)]
        example: Option<String>,
    },
    /// Infer a source and a starter model from a file, and put the file in the landing zone
    Add {
        file: PathBuf,
        /// The source's name, if not the file's
        #[arg(long, value_name = "SOURCE")]
        name: Option<String>,
    },
    /// Load new and changed files, and refresh the tables
    Run(IngestOptions),
    /// Start the service: the HTTP API, the schedule and the dashboard
    Serve(Settings),
    /// Validate the project, and show what a run would do and why. Writes nothing
    Plan(IngestOptions),
    /// Show what a run would change in the tables: columns, rows and refusals. Writes nothing to the lake
    Diff(DiffOptions),
    /// Run the project's tests/*.toml. Needs no lake
    Test {
        /// Run only the tests that have one of these in their file's name or their model's
        #[arg(value_name = "NAME")]
        names: Vec<String>,
        #[command(flatten)]
        variables: Variables,
    },
    /// Run read-only SQL over the lake
    Query {
        /// One SELECT, or `-` to read it from standard input
        #[arg(allow_hyphen_values = true)]
        sql: String,
        /// [default: table, or json with --json]
        #[arg(long)]
        format: Option<Format>,
        #[command(flatten)]
        variables: Variables,
    },
    /// List the latest runs, or show one
    Runs {
        id: Option<Uuid>,
        /// List only runs with this status
        #[arg(long, value_parser = run_status(), conflicts_with = "id")]
        status: Option<RunStatus>,
        /// How many runs to list
        #[arg(long, default_value_t = 50, conflicts_with = "id")]
        #[arg(value_parser = clap::value_parser!(u32).range(1..))]
        limit: u32,
    },
    /// List the files in the ledger, and how each was read
    Drops {
        /// List only this source's files
        #[arg(long, value_name = "SOURCE")]
        source: Option<String>,
    },
    /// List the tables, with their size and freshness
    Tables,
    /// Show a table's nulls, duplicates, ranges and quantiles, by column
    Profile {
        /// Such as common.trips
        table: String,
    },
    /// Withdraw a file's rows from every layer
    Retract(Correction),
    /// Take a retracted file again
    Restore(Correction),
    /// Move a loaded file's rows to another partition_date
    Redate {
        #[command(flatten)]
        file: Correction,
        #[arg(value_name = "YYYY-MM-DD")]
        date: NaiveDate,
    },
    /// Carry a source's rows and ledger over to the name that lakewright.toml now gives it
    Rename {
        old: String,
        new: String,
        #[command(flatten)]
        variables: Variables,
    },
    /// Remove a table that the project no longer has
    Drop {
        /// Such as business.totals, or staging.orders for a source
        table: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Remove the rows that have a value from every table, for good, and all old versions with them
    Erase {
        source: String,
        column: String,
        /// `-` reads it from standard input, which keeps it out of the shell's history
        #[arg(allow_negative_numbers = true)]
        value: String,
        #[command(flatten)]
        consent: Consent,
    },
    /// Recompute every model and compare it with its table. Writes nothing
    Verify {
        #[command(flatten)]
        selection: Selection,
        #[command(flatten)]
        variables: Variables,
    },
    /// Compact, checkpoint and vacuum the tables, and clear what crashes left
    Maintain {
        /// Keep replaced files for this long, such as 7d, instead of the project's `retention`
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        retention: Option<Duration>,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Demo {
    /// Which pipeline to show. On a terminal you are asked; otherwise it is nyc-taxi
    #[arg(long, value_name = "NAME", value_parser = NAMES)]
    pub example: Option<String>,
    /// Where to put the project [default: lakewright-demo/NAME]
    #[arg(long)]
    pub dir: Option<PathBuf>,
    /// Stop after the run
    #[arg(long)]
    pub no_serve: bool,
    #[command(flatten)]
    pub settings: Settings,
}

#[derive(Args)]
pub struct IngestOptions {
    /// Look for files of this source only. Can be repeated
    #[arg(long = "source", value_name = "SOURCE")]
    sources: Vec<String>,
    /// Look at this file only, given relative to the landing zone. Can be repeated
    #[arg(long = "path", value_name = "PATH")]
    paths: Vec<String>,
    /// The process date of files that have none in their path [default: today in UTC]
    #[arg(long, value_name = "YYYY-MM-DD")]
    partition_date: Option<NaiveDate>,
    /// Rebuild every model from staging
    #[arg(long)]
    full_refresh: bool,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    pub variables: Variables,
}

#[derive(Args)]
pub struct Selection {
    /// Only these tables. `+NAME` adds what one is built from, and `NAME+` what is built from it. Can be repeated
    #[arg(long, short, value_name = "NAME", num_args = 1..)]
    select: Vec<String>,
    /// Not these tables, given in the same way. Can be repeated
    #[arg(long, value_name = "NAME", num_args = 1..)]
    exclude: Vec<String>,
}

#[derive(Args)]
pub struct DiffOptions {
    /// Only these models, and those that are built from them
    #[arg(value_name = "MODEL")]
    models: Vec<String>,
    /// Print Markdown, as for a pull request
    #[arg(long, conflicts_with = "json")]
    pub markdown: bool,
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    pub variables: Variables,
}

#[derive(Args)]
pub struct Consent {
    /// Do not ask first
    #[arg(long, short)]
    pub yes: bool,
    #[command(flatten)]
    pub variables: Variables,
}

#[derive(Args)]
pub struct Correction {
    /// The file's path in the landing zone, such as trips/2024-01.csv
    pub path: String,
    #[command(flatten)]
    pub variables: Variables,
}

#[derive(Args)]
pub struct Variables {
    /// Override one of the project's variables. Can be repeated
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = assignment)]
    pub vars: Vec<(String, String)>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

impl IngestOptions {
    pub fn request(&self) -> Ingest {
        Ingest {
            sources: self.sources.clone(),
            paths: self.paths.clone(),
            partition_date: self.partition_date,
            full_refresh: self.full_refresh,
            ..self.selection.request()
        }
    }
}

impl Selection {
    pub fn request(&self) -> Ingest {
        Ingest {
            select: self.select.clone(),
            exclude: self.exclude.clone(),
            ..Ingest::default()
        }
    }
}

impl DiffOptions {
    pub fn request(&self) -> Ingest {
        let mut request = self.selection.request();
        request
            .select
            .extend(self.models.iter().map(|model| format!("{model}+")));
        request
    }
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

fn run_status() -> impl TypedValueParser<Value = RunStatus> {
    PossibleValuesParser::new(RunStatus::ALL.iter().map(|status| status.as_str()))
        .try_map(|word| serde_json::from_value(word.into()))
}
