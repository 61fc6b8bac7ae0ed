//! Parses every model and orders them by what they read. Needs the project alone.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use chrono::{NaiveDate, Utc};
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use lakewright_lake::TableName;
use lakewright_project::{Layer, Model, Project, Reference};
use lakewright_runs::{Ingest, RunRequest};
use lakewright_sql::wording::suggest;
use lakewright_sql::{self as sql, Limits, Refusal};

use crate::fingerprint::Fingerprint;
use crate::names::{model_table, staging_table, typed_view};
use crate::{Error, Result};

/// Invariant: each model comes after those that it reads.
pub struct ParsedModels(pub Vec<Parsed>);

pub struct Parsed {
    pub model: Model,
    pub table: TableName,
    /// The tables and views that it reads, as `layer.name`.
    pub inputs: BTreeSet<String>,
    /// 1 if it reads no model, and otherwise one more than the deepest that it reads.
    pub depth: usize,
    /// Why it cannot be compiled, where parsing shows that. It then has no inputs, and stands for no SQL.
    pub(crate) fault: Option<Error>,
    /// With the variables' values in place, as in `checks`.
    pub(crate) statement: ast::Statement,
    pub(crate) checks: Vec<ast::Expr>,
    /// For each check that refers to another table, the query of that table's column.
    pub(crate) references: Vec<Option<ast::Statement>>,
    pub(crate) delete_when: Option<ast::Expr>,
    /// Of its tokens rather than its text, so that editing a comment or the layout rebuilds nothing.
    pub(crate) sql: Fingerprint,
    pub(crate) variables: BTreeMap<String, Fingerprint>,
    /// What stands in the place of `current_date`, if it reads that.
    pub today: Option<NaiveDate>,
}

/// The date is among a model's variables, under a name that no other can have.
pub(crate) const TODAY: &str = "current_date()";

impl ParsedModels {
    /// Fails if any model does not parse.
    pub fn new(project: &Project, session: &SessionState) -> Result<Self> {
        let models = Self::lenient(project, session)?;
        match models.0.iter().find_map(|parsed| parsed.fault.clone()) {
            Some(fault) => Err(fault),
            None => Ok(models),
        }
    }

    /// Leaves a model's mistake for compiling it to report, so that the others can go on.
    pub fn lenient(project: &Project, session: &SessionState) -> Result<Self> {
        Self::on(Utc::now().date_naive(), project, session)
    }

    pub(crate) fn on(today: NaiveDate, project: &Project, session: &SessionState) -> Result<Self> {
        let mut waiting = Vec::new();
        for model in &project.models {
            let parsed = match &model.fault {
                Some(fault) => Err(Error::InvalidModel(fault.to_string())),
                None => {
                    parse(model, project, session, today).map_err(|error| error.in_model(model))
                }
            };
            waiting.push(parsed.or_else(|fault| broken(model, fault))?);
        }
        waiting.sort_by(|a, b| a.table.cmp(&b.table));

        let mut ordered = Vec::<Parsed>::new();
        while !waiting.is_empty() {
            let Some(ready) = waiting
                .iter()
                .position(|model| first_input_among(model, &waiting).is_none())
            else {
                let (member, fault) = find_cycle(&waiting);
                waiting[member] = broken(&waiting[member].model, fault)?;
                continue;
            };
            let model = waiting.remove(ready);
            let inputs = ordered
                .iter()
                .filter(|other| model.inputs.contains(&other.table.to_string()));
            let depth = 1 + inputs.map(|input| input.depth).max().unwrap_or(0);
            ordered.push(Parsed { depth, ..model });
        }
        Ok(Self(ordered))
    }

    /// The models that the request wants rebuilt: with `sources`, only those downstream of them.
    pub fn refreshed_by(&self, request: &RunRequest) -> HashSet<String> {
        let RunRequest::Ingest(Ingest {
            full_refresh: true,
            sources,
            ..
        }) = request
        else {
            return HashSet::new();
        };
        let mut reached: HashSet<_> = sources
            .iter()
            .flat_map(|name| [format!("source.{name}"), format!("staging.{name}")])
            .collect();
        for parsed in &self.0 {
            if sources.is_empty() || parsed.inputs.iter().any(|input| reached.contains(input)) {
                reached.insert(parsed.table.to_string());
            }
        }
        reached
    }

    /// Every word of every model, among which are all the columns that they name.
    pub fn words(&self) -> HashSet<String> {
        let text = self.0.iter().map(|parsed| parsed.model.sql.to_lowercase());
        text.flat_map(|sql| {
            sql.split(|c: char| !c.is_alphanumeric() && c != '_')
                .map(str::to_owned)
                .collect::<Vec<_>>()
        })
        .collect()
    }
}

fn parse(
    model: &Model,
    project: &Project,
    session: &SessionState,
    today: NaiveDate,
) -> Result<Parsed> {
    let mut statement = sql::parse_statement(&model.sql, Limits::MODEL)?;
    if !matches!(statement, ast::Statement::Query(_)) {
        return Err(
            Refusal::new("a model is one SELECT. Lakewright makes and fills the table").into(),
        );
    }
    let sql = Fingerprint::of(&sql::meaningful_tokens(&model.sql));

    let mut variables = BTreeMap::new();
    let mut value_of = |name: &str| {
        let value = project.vars.get(name)?;
        variables.insert(name.to_owned(), Fingerprint::of(&format!("{value:?}")));
        Some(value)
    };
    let undeclared = |name: String| {
        Refusal::new(format!(
            "`${name}` is not under [vars] in lakewright.toml. {}",
            suggest(&name, project.vars.keys().cloned())
        ))
    };
    sql::bind_values(&mut statement, &mut value_of).map_err(undeclared)?;
    let mut checks = Vec::new();
    for check in &model.checks {
        let in_check = |refusal| Error::Refused(refusal).in_check(&check.name);
        let mut expression = sql::parse_expression(&check.expect).map_err(in_check)?;
        sql::bind_values(&mut expression, &mut value_of)
            .map_err(undeclared)
            .map_err(in_check)?;
        checks.push(expression);
    }

    let mut delete_when = None;
    if let Some(condition) = &model.versioning.delete_when {
        let in_setting = |refusal| Error::Refused(refusal).in_setting("delete_when");
        let expression = delete_when.insert(sql::parse_expression(condition).map_err(in_setting)?);
        (sql::bind_values(expression, &mut value_of).map_err(undeclared)).map_err(in_setting)?;
    }

    let reads_the_date = sql::bind_date(&mut statement, today)
        | sql::bind_date(&mut checks, today)
        | sql::bind_date(&mut delete_when, today);
    let today = reads_the_date.then_some(today);
    variables.extend(today.map(|today| (TODAY.to_owned(), Fingerprint::of(&today))));

    let query = |Reference { table, key, .. }: &Reference| {
        let (table, key) = (table.replace('.', "\".\""), key.replace('"', "\"\""));
        sql::parse_statement(&format!(r#"SELECT "{key}" FROM "{table}""#), Limits::MODEL)
    };
    let references = model
        .checks
        .iter()
        .map(|check| check.reference.as_ref().map(query).transpose());
    let references: Vec<_> = references.collect::<Result<_, _>>()?;
    let mut read = Vec::new();
    for query in references.iter().flatten().chain([&statement]) {
        read.extend(
            session.resolve_table_references(&Statement::Statement(Box::new(query.clone())))?,
        );
    }
    let inputs: BTreeSet<_> = read
        .iter()
        .map(sql::table_name)
        .filter(|name| !session.table_functions().contains_key(name))
        .collect();
    inputs
        .iter()
        .try_for_each(|input| check_input(input, model, project))
        .map_err(Refusal::new)?;
    Ok(Parsed {
        model: model.clone(),
        table: model_table(model),
        inputs,
        depth: 1,
        fault: None,
        statement,
        checks,
        references,
        delete_when,
        sql,
        variables,
        today,
    })
}

fn broken(model: &Model, fault: Error) -> Result<Parsed> {
    Ok(Parsed {
        model: model.clone(),
        table: model_table(model),
        inputs: BTreeSet::new(),
        depth: 1,
        fault: Some(fault),
        statement: sql::parse_statement("SELECT NULL", Limits::MODEL)?,
        checks: Vec::new(),
        references: Vec::new(),
        delete_when: None,
        sql: Fingerprint::default(),
        variables: BTreeMap::new(),
        today: None,
    })
}

fn check_input(input: &str, reader: &Model, project: &Project) -> Result<(), String> {
    if input.starts_with("system.") {
        return Err(format!(
            "a model cannot read {input}, which is brought up to date after all models. Use `lakewright query` or a BI tool"
        ));
    }
    let sources = project
        .sources
        .iter()
        .flat_map(|source| [typed_view(source), staging_table(source).to_string()]);
    let known: Vec<_> = sources
        .chain(
            project
                .models
                .iter()
                .map(|model| model_table(model).to_string()),
        )
        .collect();
    if !known.iter().any(|name| name == input) {
        return Err(format!(
            "there is no table `{input}`. {}",
            suggest(input, known)
        ));
    }
    if reader.layer == Layer::Common && input.starts_with("business.") {
        return Err(format!(
            "a common model cannot read {input}. Move one of the two to the other's folder"
        ));
    }
    Ok(())
}

fn first_input_among<'a>(model: &Parsed, others: &'a [Parsed]) -> Option<&'a Parsed> {
    others
        .iter()
        .find(|other| model.inputs.contains(&other.table.to_string()))
}

/// Each of `stuck` reads another of them, so following their inputs must come round. Gives the place of one on the cycle.
fn find_cycle(stuck: &[Parsed]) -> (usize, Error) {
    let mut trail = vec![&stuck[0]];
    while let Some(next) = trail.last().and_then(|last| first_input_among(last, stuck)) {
        let seen = trail.iter().position(|model| model.table == next.table);
        trail.push(next);
        if let Some(start) = seen {
            trail.drain(..start);
            break;
        }
    }
    let files: Vec<_> = trail
        .iter()
        .map(|parsed| parsed.model.file.as_str())
        .collect();
    let member = stuck.iter().position(|model| model.table == trail[0].table);
    let message = format!(
        "the models form a cycle: {}. Make one of them read a source or another model instead",
        files.join(" reads ")
    );
    (member.unwrap_or_default(), Error::InvalidModel(message))
}
