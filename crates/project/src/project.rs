//! `lakewright.toml`, the environment and the models, as one definition.

use std::{
    collections::BTreeMap,
    fmt,
    path::{Path, PathBuf},
    time::Duration,
};

use chrono_tz::Tz;

use crate::{
    ClusterAddress, Error, Layer, Location, Model, Schedule, Source, Value,
    document::{Document, Entry, Table, parse_bytes, read_text},
    location::database_url,
    model, variable,
};

pub const PROJECT_FILE: &str = "lakewright.toml";

const PROJECT_KEYS: &[&str] = &[
    "landing",
    "lake",
    "database",
    "schedule",
    "schedule_timezone",
    "memory_limit",
    "instance_credentials",
    "plain_encoding",
    "rebuild_when_cheaper",
    "retention",
    "maintenance_schedule",
    "run_retention",
    "webhook",
    "cluster",
    "vars",
    "sources",
];
/// The folders that a lake writes to.
const LAKE_FOLDERS: [&str; 5] = ["staging", "common", "business", "system", "_lakewright"];
const MIN_MEMORY: u64 = 1 << 20;
const DAY: Duration = Duration::from_secs(86_400);

#[derive(Clone)]
pub struct Project {
    /// Absolute, with links followed.
    pub root: PathBuf,
    pub landing: Location,
    pub lake: Location,
    /// A PostgreSQL URL, which may hold a password, or `sqlite:` and an absolute path.
    pub database: String,
    pub schedule: Option<Schedule>,
    /// In bytes.
    pub memory_limit: u64,
    /// Whether S3 credentials may come from the machine's role.
    pub instance_credentials: bool,
    /// Whether new files keep to Parquet's plain and dictionary encodings, for old readers.
    pub plain_encoding: bool,
    /// Whether a model is rebuilt where following a change by key would cost more.
    pub rebuild_when_cheaper: bool,
    /// How long vacuum keeps the files of old versions.
    pub retention: Duration,
    pub maintenance_schedule: Option<Schedule>,
    /// How long a run stays in the history.
    pub run_retention: Duration,
    /// The whole URL is a secret.
    pub webhook: Option<String>,
    /// The scheduler whose executors do the work on rows. None means this process does.
    pub cluster: Option<ClusterAddress>,
    pub vars: BTreeMap<String, Value>,
    /// In the order of the file.
    pub sources: Vec<Source>,
    /// Common, then business, each by name.
    pub models: Vec<Model>,
    /// In a project that was loaded leniently, the files that cannot be models for their name or their place.
    pub unusable_models: Vec<(String, Error)>,
}

impl Project {
    /// Reads the project in `dir`. `vars` are those of `--var`; `LAKEWRIGHT_*` variables override
    /// the keys that say where things are and when they run.
    pub fn load(dir: &Path, vars: &[(String, String)]) -> Result<Self, Error> {
        Self::load_with_env(dir, vars, &process_variable)
    }

    /// As [`Project::load`], but a mistake in a model's file is left as that model's `fault`.
    pub fn load_leniently(dir: &Path, vars: &[(String, String)]) -> Result<Self, Error> {
        Self::read(dir, vars, &process_variable)
    }

    /// As [`Project::load`], with `env` in place of the process's environment.
    pub fn load_with_env(
        dir: &Path,
        vars: &[(String, String)],
        env: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Self, Error> {
        let project = Self::read(dir, vars, env)?;
        project.check_models().map(|()| project)
    }

    /// Fails on what [`Project::load_leniently`] lets pass.
    pub fn check_models(&self) -> Result<(), Error> {
        let unusable = self.unusable_models.iter().map(|(_, fault)| fault);
        let mut faults = unusable.chain(self.models.iter().flat_map(|model| &model.fault));
        faults.next().cloned().map_or(Ok(()), Err)
    }

    fn read(
        dir: &Path,
        vars: &[(String, String)],
        env: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Self, Error> {
        let root = dir
            .canonicalize()
            .ok()
            .filter(|root| root.join(PROJECT_FILE).exists());
        let root = root.ok_or_else(|| {
            Error::new(
                std::path::absolute(dir).as_deref().unwrap_or(dir).display(),
                format!(
                    "there is no {PROJECT_FILE} here; name the project's folder with --project, \
                     or make one with `lakewright init DIR`"
                ),
            )
        })?;
        let text = read_text(&root.join(PROJECT_FILE), PROJECT_FILE)?;
        let document = Document::parse(PROJECT_FILE, &text, 0..text.len())?;
        let table = document.root(PROJECT_KEYS)?;
        let settings = Settings { table, env };

        let zone = table
            .read("schedule_timezone", Entry::timezone)?
            .unwrap_or(Tz::UTC);
        let location = |text: &str| Location::parse(text, &root);
        let schedule = |text: &str| Schedule::parse(text, zone);
        let memory = |text: &str| parse_bytes(text, MIN_MEMORY);
        let mut unusable_models = Vec::new();
        let project = Self {
            landing: settings.read("landing", "landing", location)?,
            lake: settings.read("lake", "lake", location)?,
            database: settings.read("database", "sqlite:runs.db", |text| {
                database_url(text, &root)
            })?,
            schedule: settings.read("schedule", "off", schedule)?,
            maintenance_schedule: settings.read("maintenance_schedule", "0 3 * * *", schedule)?,
            memory_limit: settings.read("memory_limit", "2GiB", memory)?,
            webhook: settings.read("webhook", "off", webhook_url)?,
            cluster: settings.read("cluster", "off", |text| match text {
                "" | "off" => Ok(None),
                address => address.parse().map(Some),
            })?,
            instance_credentials: table
                .read("instance_credentials", Entry::boolean)?
                .unwrap_or(false),
            plain_encoding: table
                .read("plain_encoding", Entry::boolean)?
                .unwrap_or(false),
            rebuild_when_cheaper: table
                .read("rebuild_when_cheaper", Entry::boolean)?
                .unwrap_or(true),
            retention: table.read("retention", Entry::duration)?.unwrap_or(7 * DAY),
            run_retention: table
                .read("run_retention", Entry::duration)?
                .unwrap_or(90 * DAY),
            vars: variable::read_all(&table.section("vars")?, vars)?,
            sources: table
                .section("sources")?
                .into_iter()
                .map(|entry| Source::read(entry, zone))
                .collect::<Result<_, _>>()?,
            models: [
                model::read_layer(&root, Layer::Common, &mut unusable_models)?,
                model::read_layer(&root, Layer::Business, &mut unusable_models)?,
            ]
            .concat(),
            unusable_models,
            root,
        };
        project.check_stores_are_apart()?;
        Ok(project)
    }

    /// Each that is set, by the name of its setting.
    pub fn schedules(&self) -> Vec<(String, &Schedule)> {
        let own = [
            ("schedule".into(), &self.schedule),
            ("maintenance_schedule".into(), &self.maintenance_schedule),
        ];
        let dues = self
            .sources
            .iter()
            .map(|source| (format!("sources.{}.due", source.name), &source.due));
        let all = own.into_iter().chain(dues);
        all.filter_map(|(setting, schedule)| Some((setting, schedule.as_ref()?)))
            .collect()
    }

    pub fn source(&self, name: &str) -> Option<&Source> {
        self.sources.iter().find(|source| source.name == name)
    }

    /// The two may share a folder or a bucket, as long as no run could load its own output and no
    /// vacuum could delete a drop.
    fn check_stores_are_apart(&self) -> Result<(), Error> {
        let Self { landing, lake, .. } = self;
        let (landing_parts, lake_parts) = (landing.parts(), lake.parts());
        for folder in LAKE_FOLDERS {
            let tables = [&lake_parts[..], &[folder.to_owned()]].concat();
            if landing_parts.starts_with(&tables) {
                return Err(Error::new(
                    PROJECT_FILE,
                    format!(
                        "the landing zone {landing} is among the tables of the lake {lake}; move \
                     `landing` or `lake`"
                    ),
                ));
            }
            let Some(inside) = tables.strip_prefix(&landing_parts[..]) else {
                continue;
            };
            if let Some(source) = self.sources.iter().find(|s| s.could_take_tables_in(inside)) {
                return Err(Error::new(
                    PROJECT_FILE,
                    format!(
                        "the lake {lake} is inside the landing zone {landing}, where the source `{}` \
                     would take its files; move `lake`, or narrow the source's `path`",
                        source.name
                    ),
                ));
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Project {
    /// Leaves out the database and the webhook, which may hold secrets.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Project")
            .field("root", &self.root)
            .field("landing", &self.landing)
            .field("lake", &self.lake)
            .field("sources", &self.sources)
            .field("models", &self.models)
            .finish_non_exhaustive()
    }
}

/// The keys that differ between deployments of one project.
struct Settings<'a> {
    table: Table<'a>,
    env: &'a dyn Fn(&str) -> Option<String>,
}

impl Settings<'_> {
    /// From `LAKEWRIGHT_<KEY>`, else the file, else the default. An empty variable is unset, as
    /// that is how Compose passes on one that has no value.
    fn read<T>(
        &self,
        key: &str,
        default: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T, Error> {
        let variable = format!("LAKEWRIGHT_{}", key.to_ascii_uppercase());
        if let Some(text) = (self.env)(&variable).filter(|text| !text.is_empty()) {
            return parse(&text).map_err(|problem| Error::new(variable, problem));
        }
        match self.table.get(key) {
            // A bare number is a size in bytes.
            Some(entry) => match entry.as_integer() {
                Some(number) => parse(&number.to_string()),
                None => parse(entry.text()?),
            }
            .map_err(|problem| entry.invalid(problem)),
            None => parse(default).map_err(|problem| Error::new(key, problem)),
        }
    }
}

fn process_variable(name: &str) -> Option<String> {
    std::env::var_os(name).map(|value| value.to_string_lossy().into_owned())
}

fn webhook_url(text: &str) -> Result<Option<String>, String> {
    match url::Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Some(text.to_owned())),
        _ if matches!(text, "" | "off") => Ok(None),
        _ => Err("write a URL that starts with https:// or http://".into()),
    }
}
