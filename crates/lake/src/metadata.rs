//! A table's Delta metadata: its columns, its partitioning, and the descriptions that other tools show.

use std::collections::{BTreeMap, HashMap};

use arrow::datatypes::SchemaRef;
use deltalake::kernel::engine::arrow_conversion::TryIntoKernel;
use deltalake::kernel::{Metadata, StructType, new_metadata};
use serde_json::{Value, json};

use crate::{Lake, PARTITION_DATE, Result, Snapshot};

/// The property that lists the columns which the project described, with `*` for the table. Any other description is
/// another tool's, and stays.
const OWN: &str = "lakewright.described";
const WHOLE_TABLE: &str = "*";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Descriptions {
    pub table: Option<String>,
    pub columns: BTreeMap<String, String>,
}

impl Descriptions {
    fn stored_in(metadata: &Metadata) -> Self {
        let schema: Value = serde_json::from_str(metadata.schema_string()).unwrap_or_default();
        let comment = |field: &Value| {
            Some((
                field["name"].as_str()?.into(),
                field["metadata"]["comment"].as_str()?.into(),
            ))
        };
        Self {
            table: metadata.description().map(String::from),
            columns: schema["fields"]
                .as_array()
                .into_iter()
                .flatten()
                .filter_map(comment)
                .collect(),
        }
    }

    fn names(&self) -> Option<String> {
        let names = self
            .table
            .iter()
            .map(|_| WHOLE_TABLE)
            .chain(self.columns.keys().map(String::as_str));
        Some(Vec::from_iter(names).join(",")).filter(|names| !names.is_empty())
    }
}

impl Lake {
    /// Those that the table has after its next commit.
    pub fn descriptions(&self, table: &Snapshot) -> Descriptions {
        let metadata = table.head.as_ref().map(|head| &head.metadata);
        let mut all = metadata.map(Descriptions::stored_in).unwrap_or_default();
        if let Some(own) = self.descriptions.get(&table.name) {
            let listed = metadata.and_then(|metadata| metadata.configuration().get(OWN));
            let is_others =
                |name: &str| listed.is_none_or(|listed| listed.split(',').all(|own| own != name));
            all.table = own
                .table
                .clone()
                .or(all.table.filter(|_| is_others(WHOLE_TABLE)));
            all.columns.retain(|name, _| is_others(name));
            all.columns.extend(own.columns.clone());
        }
        all
    }

    /// The table's metadata under `schema`. Its id, and all that others have set, are kept.
    pub(crate) fn metadata(&self, base: &Snapshot, schema: &SchemaRef) -> Result<Metadata> {
        let mut descriptions = self.descriptions(base);
        descriptions
            .columns
            .retain(|name, _| schema.index_of(name).is_ok());
        let partitions = Vec::from_iter(base.name.is_partitioned(schema).then_some(PARTITION_DATE));
        let before = base.head.as_ref().map(|head| &head.metadata);
        if let Some(before) = before
            && base.schema == *schema
            && before.partition_columns() == partitions
            && Descriptions::stored_in(before) == descriptions
        {
            return Ok(before.clone());
        }

        let columns: StructType = schema.as_ref().try_into_kernel()?;
        let first = new_metadata(&columns, &partitions, HashMap::<String, String>::new())?;
        let mut properties = before.unwrap_or(&first).configuration().clone();
        if let Some(own) = self.descriptions.get(&base.name) {
            properties.remove(OWN);
            properties.extend(own.names().map(|names| (OWN.into(), names)));
        }
        let mut columns = serde_json::to_value(columns)?;
        for field in columns["fields"].as_array_mut().into_iter().flatten() {
            if let Some(text) = field["name"]
                .as_str()
                .and_then(|name| descriptions.columns.get(name))
            {
                field["metadata"]["comment"] = json!(text);
            }
        }
        // The type has no way to take a description away.
        let mut metadata = serde_json::to_value(before.unwrap_or(&first))?;
        metadata["description"] = json!(descriptions.table);
        metadata["schemaString"] = json!(columns.to_string());
        metadata["partitionColumns"] = json!(partitions);
        metadata["configuration"] = json!(properties);
        Ok(serde_json::from_value(metadata)?)
    }
}
