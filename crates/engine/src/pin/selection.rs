//! The tables that `select` and `exclude` leave a request to update.

use std::collections::BTreeSet;

use lakewright_lake::{Layer, TableName};
use lakewright_models::ParsedModels;
use lakewright_project::Project;
use lakewright_runs::Ingest;
use lakewright_sql::wording::suggest;

use crate::tables::{self, stored_name};
use crate::{Error, Result};

/// The names of those that are left out. A source goes by that of its staging table.
#[derive(Default)]
pub(crate) struct Selection(BTreeSet<String>);

impl Selection {
    /// None selects all.
    pub fn new(project: &Project, models: &ParsedModels, request: Option<&Ingest>) -> Result<Self> {
        let Some(Ingest {
            select, exclude, ..
        }) = request
        else {
            return Ok(Self::default());
        };
        let reads = models.0.iter().flat_map(|model| {
            model
                .inputs
                .iter()
                .map(|input| [model.table.to_string(), stored_name(input)])
        });
        let reads = Vec::from_iter(reads);
        let reached = |terms: &[String]| {
            let mut all = BTreeSet::new();
            for term in terms.iter().flat_map(|terms| terms.split_whitespace()) {
                let named = named(project, term)?;
                // Models come after those that they read, so one pass each way reaches all.
                let (mut upstream, mut downstream) = (named.clone(), named);
                for [model, input] in reads.iter().rev().filter(|_| term.starts_with('+')) {
                    upstream.extend(upstream.contains(model).then(|| input.clone()));
                }
                for [model, input] in reads.iter().filter(|_| term.ends_with('+')) {
                    downstream.extend(downstream.contains(input).then(|| model.clone()));
                }
                all.extend(upstream.into_iter().chain(downstream));
            }
            Ok::<_, Error>(all)
        };
        let (selected, mut left_out) = (reached(select)?, reached(exclude)?);
        let all = tables::names(project)
            .into_iter()
            .filter(|table| table.layer != Layer::System);
        left_out.extend(
            all.map(|table| table.to_string())
                .filter(|name| !select.is_empty() && !selected.contains(name)),
        );
        Ok(Self(left_out))
    }

    /// Refuses a name that no table has.
    pub fn check(project: &Project, request: &Ingest) -> Result<()> {
        let terms = request.select.iter().chain(&request.exclude);
        // A blank one names no table either.
        let terms = terms.flat_map(|terms| {
            terms
                .split_whitespace()
                .chain(terms.trim().is_empty().then_some(""))
        });
        terms
            .map(|term| named(project, term))
            .try_for_each(|found| found.map(drop))
    }

    /// Why a model has to do without this input, and is skipped.
    pub fn why_lacking(&self, input: &str) -> String {
        match self.has(&input) {
            true => format!("{input} could not be refreshed"),
            false => format!(
                "{input} is not selected, and is not stored as the project now defines it. Select it too"
            ),
        }
    }

    /// `name` may be that of a typed view.
    pub fn has(&self, name: &impl ToString) -> bool {
        !self.0.contains(&stored_name(&name.to_string()))
    }
}

/// By `layer.name`, by `layer.*`, or by a name alone, which means a source only if no model has it.
fn named(project: &Project, term: &str) -> Result<BTreeSet<String>> {
    let name = stored_name(term.trim_matches('+'));
    let mut all = tables::names(project);
    all.retain(|table| table.layer != Layer::System);
    let has_model = all
        .iter()
        .any(|table| table.layer != Layer::Staging && table.name == name);
    let is_meant = |table: &&TableName| match name.split_once('.') {
        Some((layer, own)) => layer == table.layer.as_str() && (own == "*" || own == table.name),
        None => table.name == name && has_model != (table.layer == Layer::Staging),
    };
    let found = BTreeSet::from_iter(all.iter().filter(is_meant).map(TableName::to_string));
    if found.is_empty() {
        let known = all.iter().map(TableName::to_string);
        return Err(Error::InvalidRequest(format!(
            "`{term}` names no model or source. {}",
            suggest(&name, known)
        )));
    }
    Ok(found)
}
