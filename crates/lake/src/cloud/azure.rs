//! A store in a container of Azure Blob Storage or Data Lake Storage.

use std::sync::Arc;

use object_store::azure::{AzureConfigKey as Key, MicrosoftAzureBuilder};

use super::{Bucket, check_endpoint, fits_a_host, keys, lacks_credentials, patience, settings};
use crate::{Result, Store};

impl Store {
    /// `container` is a URL. Takes the account, the endpoint and the keys from the `AZURE_*` variables.
    pub fn azure(container: &str, prefix: &str, instance_credentials: bool) -> Result<Self> {
        Self::in_bucket(container, prefix, open(container, instance_credentials))
    }
}

fn open(container: &str, instance_credentials: bool) -> Result<Bucket, String> {
    let fit = |key: &Key, sign: char| match key {
        Key::AccountName | Key::AuthorityId => fits_a_host(sign),
        Key::Endpoint | Key::AuthorityHost | Key::Token | Key::SasKey => sign.is_ascii_graphic(),
        _ => true,
    };
    let mut builder = MicrosoftAzureBuilder::new().with_http_connector(keys::Connector);
    // App Service and Container Apps have the machine's role there.
    if let Some(address) = std::env::var("IDENTITY_ENDPOINT")
        .ok()
        .filter(|address| !address.is_empty())
    {
        builder = builder.with_msi_endpoint(address);
    }
    for (key, value) in settings("AZURE_", fit)? {
        builder = builder.with_config(key, value);
    }
    let setting = |key| builder.get_config_value(&key);
    let has = |keys: &[Key]| keys.iter().all(|key| setting(*key).is_some());
    let is_emulator =
        setting(Key::UseEmulator).is_some_and(|flag| flag.eq_ignore_ascii_case("true"));
    let has_keys = [Key::AccessKey, Key::SasKey, Key::Token]
        .iter()
        .any(|key| has(&[*key]))
        || has(&[Key::ClientId, Key::ClientSecret, Key::AuthorityId]);
    if !(has_keys || is_emulator || instance_credentials) {
        let variables = "AZURE_STORAGE_ACCOUNT_KEY, or AZURE_STORAGE_SAS_TOKEN, or AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET";
        return Err(lacks_credentials("Azure", variables));
    }
    if !(has(&[Key::AccountName]) || is_emulator || container.contains('@')) {
        return Err("no account is named. Set AZURE_STORAGE_ACCOUNT_NAME, or write abfss://container@account.dfs.core.windows.net/prefix".into());
    }
    let endpoint = setting(Key::Endpoint);
    endpoint
        .iter()
        .try_for_each(|endpoint| check_endpoint(endpoint, "AZURE_STORAGE_ENDPOINT", "AZURE_"))?;
    let objects = builder
        .with_url(container)
        .with_retry(patience())
        .build()
        .map_err(|error| error.to_string())?;
    let server = endpoint.unwrap_or_else(|| if is_emulator { "Azurite" } else { "Azure" }.into());
    Ok(Bucket {
        objects: Arc::new(objects),
        s3: None,
        server,
    })
}
