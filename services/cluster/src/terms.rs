//! What every task of a job is told: the service's version, and where the stores are. Never a credential.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use ballista_core::extension::SessionConfigExt;
use datafusion::common::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use datafusion::prelude::SessionConfig;
use lakewright_engine::{Error, Result};
use lakewright_lake::Store;
use lakewright_project::{Location, Project};

use crate::{MESSAGE_BYTES, VERSION};

/// Travels among the session's settings, which Ballista passes from the client to each task.
#[derive(Clone, Debug, Default)]
pub(crate) struct Terms {
    version: String,
    /// The landing zone and the lake, as JSON.
    stores: String,
}

impl Terms {
    pub fn new(version: &str, project: &Project) -> Result<Self> {
        let stores = serde_json::to_string(&(&project.landing, &project.lake));
        Ok(Self {
            version: version.to_owned(),
            stores: stores.map_err(|error| Error::InvalidProject(error.to_string()))?,
        })
    }
}

/// Ballista's settings, with room for terms.
pub(crate) fn blank_config() -> SessionConfig {
    SessionConfig::new_with_ballista()
        .with_ballista_grpc_client_max_message_size(MESSAGE_BYTES as usize)
        .with_option_extension(Terms::default())
}

impl ConfigExtension for Terms {
    const PREFIX: &'static str = "lakewright";
}

impl ExtensionOptions for Terms {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    /// A key that is unknown comes from another version, which `version` is there to catch.
    fn set(&mut self, key: &str, value: &str) -> datafusion::error::Result<()> {
        match key.rsplit('.').next() {
            Some("version") => value.clone_into(&mut self.version),
            Some("stores") => value.clone_into(&mut self.stores),
            _ => {}
        }
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |(key, value): (&str, &String)| ConfigEntry {
            key: format!("{}.{key}", Self::PREFIX),
            value: Some(value.clone()),
            description: "",
        };
        [("version", &self.version), ("stores", &self.stores)]
            .map(entry)
            .into()
    }
}

/// An executor's stores. They outlive tasks, and so do their connections.
#[derive(Debug)]
pub(crate) struct Stores {
    instance_credentials: bool,
    opened: Mutex<HashMap<String, Opened>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Opened {
    pub landing: Store,
    pub lake: Store,
}

impl Stores {
    pub fn new(instance_credentials: bool) -> Self {
        Self {
            instance_credentials,
            opened: Mutex::default(),
        }
    }

    /// The stores that a task's terms name, or why this executor will not run it.
    pub fn open(&self, config: &SessionConfig) -> Result<Opened> {
        let terms = config.options().extensions.get::<Terms>();
        let Terms { version, stores } = terms.cloned().unwrap_or_default();
        if version != VERSION {
            return Err(Error::Storage(format!(
                "an executor is Lakewright {VERSION}, but the service is {version}. Run one build on every machine"
            )));
        }
        let mut opened = self.opened.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = opened.get(&stores) {
            return Ok(known.clone());
        }
        let (landing, lake) = serde_json::from_str(&stores).map_err(cannot_open)?;
        let (landing, lake) = (self.store(&landing)?, self.store(&lake)?);
        Ok(opened
            .entry(stores)
            .or_insert(Opened { landing, lake })
            .clone())
    }

    fn store(&self, location: &Location) -> Result<Store> {
        lakewright_engine::store(location, self.instance_credentials).map_err(cannot_open)
    }
}

fn cannot_open(cause: impl std::fmt::Display) -> Error {
    Error::Storage(format!(
        "on an executor: {cause}. An executor uses its own environment and --instance-credentials, not the service's"
    ))
}
