//! A model's rules. The plan computes one boolean column for each, and [`Rules::sort`] acts on them.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, StringArray, new_null_array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, filter_record_batch};
use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{ExprSchemable, LogicalPlan};
use datafusion::prelude::{Expr, ident, lit};
use lakewright_lake::{DROP, LINE, PARTITION_DATE, SOURCE_FILE, conform, is_lineage};
use lakewright_project::{Otherwise, Versioning};
use serde::{Deserialize, Serialize};

use crate::analysis::lineage::{columns, hidden, project};
use crate::parse::Parsed;
use crate::records::records;
use crate::refusal::Refused;
use crate::versions::{self, named, shown, superseded};
use crate::{Error, Result, reference};

/// In the order in which they apply: the checks, then `not_null`, then `latest_by` or `unique_key`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Rules {
    table: String,
    /// The columns of the rows that it keeps, and those of a refusal's record.
    schema: SchemaRef,
    recorded: SchemaRef,
    list: Vec<Rule>,
    ranks_last: bool,
    /// Whether the plan says of each row if it is [`shown`].
    has_versions: bool,
}

#[derive(Debug, Serialize, Deserialize)]
struct Rule {
    name: String,
    otherwise: Otherwise,
    message: String,
}

/// One batch of a model's rows, after its rules.
pub struct Sorted {
    pub kept: RecordBatch,
    /// Rows for `system.quarantine`.
    pub refused: Option<RecordBatch>,
    /// For each rule, the kept rows that broke it.
    pub warned: Vec<u64>,
    pub superseded: u64,
}

fn verdict(rule: usize) -> String {
    hidden(&format!("rule_{rule}"))
}

impl Rules {
    /// Those of a plan that has applied every setting but for the rules, of which it has none.
    pub(crate) fn of_versions(table: String, schema: &SchemaRef) -> Self {
        Self {
            table,
            schema: schema.clone(),
            recorded: schema.clone(),
            list: Vec::new(),
            ranks_last: false,
            has_versions: true,
        }
    }

    /// Adds the verdict columns to `rows`, which has the columns of `schema` and any hidden lineage. The plan then starts
    /// with those of `kept`. For snapshots it only settles each date's rows, and leaves the rest to their events.
    pub(crate) fn plan(
        parsed: &Parsed,
        schema: &SchemaRef,
        kept: &SchemaRef,
        (mut rows, referred): (LogicalPlan, Vec<Option<LogicalPlan>>),
        one_per_line: bool,
        session: &SessionState,
    ) -> Result<(Self, LogicalPlan)> {
        let (key, settings) = (&parsed.model.unique_key, &parsed.model.versioning);
        let values = schema
            .fields()
            .iter()
            .filter(|field| !is_lineage(field.name()));
        let values = values.map(|field| field.as_ref().clone().with_nullable(true));
        let mut rules = Self {
            recorded: Arc::new(Schema::new(Vec::from_iter(values))),
            has_versions: *settings != Versioning::default(),
            ..Self::of_versions(parsed.table.to_string(), kept)
        };
        let visible = project(
            Vec::new(),
            schema.fields().iter().map(|field| ident(field.name())),
            rows.clone(),
        )?;
        let (mut verdicts, own_columns) = (Vec::new(), columns(rows.schema()));
        for ((check, expression), keys) in
            parsed.model.checks.iter().zip(&parsed.checks).zip(referred)
        {
            let in_check = |error: Error| error.in_check(&check.name);
            let mut holds = condition(expression, &visible, session).map_err(in_check)?;
            let mut message = format!("expected {}", check.expect.trim());
            if let Some((reference, keys)) = check.reference.as_ref().zip(keys) {
                let name = hidden(&format!("found_{}", verdicts.len()));
                let joined = reference::joined(rows, keys, reference, &name).map_err(in_check)?;
                (rows, holds) = (joined.0, holds.or(joined.1));
                message = format!(
                    "expected `{}` to exist in {}.{}",
                    reference.column, reference.table, reference.key
                );
            }
            verdicts.push(rules.add(&check.name, check.otherwise, message, holds));
        }
        let deletes = deletion(parsed, &visible, session)?;
        for column in &parsed.model.not_null {
            // A row that deletes its key is not stored, and often has nothing but that key.
            let is_excused = if key.contains(column) {
                lit(false)
            } else {
                deletes.clone()
            };
            let message = format!("`{column}` may not be null");
            verdicts.push(rules.add(
                &format!("not_null:{column}"),
                Otherwise::Quarantine,
                message,
                ident(column).is_not_null().or(is_excused),
            ));
        }
        let mut order = Vec::new();
        let undated = (settings.history && !settings.snapshots && settings.latest_by.is_empty())
            .then_some(("history", settings.clock()));
        for (setting, column) in (settings
            .latest_by
            .iter()
            .map(|column| ("latest_by", column.as_str())))
        .chain(undated)
        {
            let (value, message) = (
                named(setting, column, &rows)?,
                format!("`{column}` is null, so the row has no place among its key's versions"),
            );
            order.push(value.clone().sort(false, false));
            verdicts.push(rules.add(
                &format!("{setting}:{column}"),
                Otherwise::Quarantine,
                message,
                value.is_not_null(),
            ));
        }
        let plan = project(own_columns, verdicts, rows)?;
        if key.is_empty() {
            return Ok((rules, plan));
        }

        // A refused row must not displace a good one, so the refused are ranked apart.
        let period = match settings {
            Versioning {
                snapshots: true, ..
            } => Some(named("snapshots", PARTITION_DATE, &plan)?),
            Versioning { history: true, .. } => Some(named("history", settings.clock(), &plan)?),
            _ => None,
        };
        let message = format!(
            "a newer row has the same {}{}",
            key.join(", "),
            if period.is_some() { " and date" } else { "" }
        );
        let passes = rules.passes_rules();
        let group: Vec<_> = key
            .iter()
            .map(ident)
            .chain(period)
            .chain(passes.clone())
            .collect();
        order.extend(newest_first(&plan, schema, one_per_line));
        let lineage = columns(plan.schema()).split_off(schema.fields().len());
        let (mut plan, is_first) = versions::ranked(plan, &group, &order)?;
        if settings.latest_by.is_empty() {
            let verdict = rules.add(
                "unique_key",
                Otherwise::Quarantine,
                message,
                is_first.clone(),
            );
            plan = project(columns(plan.schema()), [verdict], plan)?;
        }
        rules.ranks_last =
            !rules.has_versions || !(settings.latest_by.is_empty() || settings.history);
        plan = match settings {
            _ if !rules.has_versions => plan,
            Versioning {
                snapshots: true, ..
            } => versions::latest(plan, is_first, lit(false))?,
            Versioning { history: true, .. } => {
                let is_event = passes.into_iter().fold(is_first, Expr::and);
                versions::history(&parsed.model, schema, plan, is_event, deletes)?
            }
            _ => versions::latest(plan, is_first, deletes)?,
        };
        let added: Vec<_> = (0..rules.list.len())
            .map(verdict)
            .chain([shown(), superseded()])
            .collect();
        let is_wanted =
            |name: &str| added.iter().any(|added| added == name) || lineage.contains(&ident(name));
        let plan = versions::arranged(plan, kept, is_wanted)?;
        Ok((rules, plan))
    }

    fn add(&mut self, name: &str, otherwise: Otherwise, message: String, holds: Expr) -> Expr {
        self.list.push(Rule {
            name: name.to_owned(),
            otherwise,
            message,
        });
        holds.alias(verdict(self.list.len() - 1))
    }

    /// In the order of [`Sorted::warned`].
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.list.iter().map(|rule| rule.name.as_str())
    }

    pub fn can_refuse(&self) -> bool {
        (self.list.iter()).any(|rule| rule.otherwise == Otherwise::Quarantine)
    }

    /// Whether the plan ends in a ranking that takes no row out of the quarantine without putting it in the table.
    pub fn ranks_last(&self) -> bool {
        self.ranks_last
    }

    /// True of the rows that the table has. None if it has all.
    pub fn passes_all(&self) -> Option<Expr> {
        let is_shown = self.has_versions.then(|| ident(shown()));
        self.passes_rules()
            .into_iter()
            .chain(is_shown)
            .reduce(Expr::and)
    }

    fn passes_rules(&self) -> Option<Expr> {
        let binding = self
            .list
            .iter()
            .enumerate()
            .filter(|(_, rule)| rule.otherwise != Otherwise::Warn);
        binding
            .map(|(index, _)| ident(verdict(index)).is_true())
            .reduce(Expr::and)
    }

    /// Each row answers to the first rule that it breaks, `warn` rules aside. Null breaks a rule.
    pub fn sort(&self, batch: &RecordBatch) -> Result<Sorted> {
        let holding = |column: String| {
            let holds = batch[column.as_str()].as_boolean();
            holds.nulls().map_or_else(
                || holds.values().clone(),
                |known| holds.values() & known.inner(),
            )
        };
        let broken = |rule: usize| !&holding(verdict(rule));
        let mut kept = BooleanBuffer::new_set(batch.num_rows());
        let mut refusals = Vec::new();
        for (index, rule) in self
            .list
            .iter()
            .enumerate()
            .filter(|(_, rule)| rule.otherwise != Otherwise::Warn)
        {
            let refused = &kept & &broken(index);
            let Some(first) = refused.set_indices().next() else {
                continue;
            };
            if rule.otherwise == Otherwise::Fail {
                return Err(self.failure(rule, &batch.slice(first, 1))?);
            }
            refusals.extend(refused.set_indices().map(|row| (row, rule)));
            kept = &kept & &!&refused;
        }
        let (is_refused, mut older) = (BooleanArray::from(!&kept), 0);
        if self.has_versions {
            older = (&kept & &holding(superseded())).count_set_bits() as u64;
            kept = &kept & &holding(shown());
        }
        let warned = |(index, rule): (usize, &Rule)| match rule.otherwise {
            Otherwise::Warn => (&kept & &broken(index)).count_set_bits() as u64,
            _ => 0,
        };
        let warned = self.list.iter().enumerate().map(warned).collect();

        let output = batch.project(&(0..self.schema.fields().len()).collect::<Vec<_>>())?;
        let mut refused = None;
        if !refusals.is_empty() {
            refusals.sort_by_key(|(row, _)| *row);
            let rules: Vec<_> = refusals.into_iter().map(|(_, rule)| rule).collect();
            let rows = filter_record_batch(batch, &is_refused)?;
            refused = Some(self.refused(&rows, &rules)?.into_batch(&self.table)?);
        }
        Ok(Sorted {
            kept: filter_record_batch(&output, &kept.into())?,
            refused,
            warned,
            superseded: older,
        })
    }

    fn refused(&self, rows: &RecordBatch, rules: &[&Rule]) -> Result<Refused> {
        let origin = |names: [&str; 2], data_type: DataType| -> Result<ArrayRef> {
            Ok(
                match names.into_iter().find_map(|name| rows.column_by_name(name)) {
                    Some(column) => cast(column, &data_type)?,
                    None => new_null_array(&data_type, rows.num_rows()),
                },
            )
        };
        Ok(Refused {
            source_file: origin([&hidden(SOURCE_FILE), SOURCE_FILE], DataType::Utf8)?,
            line: origin([&hidden(LINE), LINE], DataType::Int64)?,
            rule: StringArray::from_iter_values(rules.iter().map(|rule| &rule.name)),
            message: StringArray::from_iter_values(rules.iter().map(|rule| &rule.message)),
            record: records(&conform(rows, &self.recorded)?, true)?,
            // The row's own date first: it is by that date that the refusal will be replaced.
            partition_date: origin([PARTITION_DATE, &hidden(PARTITION_DATE)], DataType::Date32)?,
            drop: origin([&hidden(DROP), DROP], DataType::Int64)?,
        })
    }

    fn failure(&self, rule: &Rule, row: &RecordBatch) -> Result<Error> {
        let Refused {
            source_file,
            line,
            record,
            ..
        } = self.refused(row, &[rule])?;
        let place = match source_file.is_valid(0) && line.is_valid(0) {
            true => format!(
                " at {} line {}",
                source_file.as_string::<i32>().value(0),
                line.as_primitive::<arrow::datatypes::Int64Type>().value(0)
            ),
            false => String::new(),
        };
        let shown: String = record
            .iter()
            .flatten()
            .flat_map(str::chars)
            .take(500)
            .collect();
        Ok(Error::Failed(format!(
            "check `{}` failed{place}: {}, but the row is {shown}. Nothing was published. Correct or retract the file, or change the check",
            rule.name, rule.message
        )))
    }
}

/// True of a row that deletes its key.
pub(crate) fn deletion(
    parsed: &Parsed,
    rows: &LogicalPlan,
    session: &SessionState,
) -> Result<Expr> {
    let Some(sql) = &parsed.delete_when else {
        return Ok(lit(false));
    };
    let holds = condition(sql, rows, session).map_err(|error| error.in_setting("delete_when"))?;
    Ok(holds.is_true())
}

fn condition(
    sql: &datafusion::sql::sqlparser::ast::Expr,
    rows: &LogicalPlan,
    session: &SessionState,
) -> Result<Expr> {
    let has_subquery =
        datafusion::sql::sqlparser::ast::visit_relations(sql, |_| std::ops::ControlFlow::Break(()))
            .is_break();
    if has_subquery {
        return Err(Error::Failed(
            r#"a check cannot read a table. Write { column = "zone", exists_in = "common.zones.id" }, or join it in the model"#
                .into(),
        ));
    }
    let expression = lakewright_sql::plan_expression(session, sql.clone(), rows.schema())?;
    if expression.exists(|part| {
        Ok(matches!(
            part,
            Expr::AggregateFunction(_) | Expr::WindowFunction(_)
        ))
    })? {
        return Err(Error::Failed("a check sees one row at a time. Compute the aggregate in the model, and check that column".into()));
    }
    match expression.get_type(rows.schema())? {
        DataType::Boolean => Ok(expression),
        other => Err(Error::Failed(format!(
            "it must be true or false, but is of type {other}. Compare it with something"
        ))),
    }
}

fn newest_first(
    plan: &LogicalPlan,
    schema: &SchemaRef,
    one_per_line: bool,
) -> Vec<datafusion::logical_expr::SortExpr> {
    let mut order: Vec<_> = [
        PARTITION_DATE.to_owned(),
        hidden(PARTITION_DATE),
        hidden(DROP),
        hidden(LINE),
    ]
    .into();
    order.retain(|name| plan.schema().has_column_with_unqualified_name(name));
    if !one_per_line {
        // Among rows that are equally new the values decide, so that a rebuild picks the same one.
        let sortable = schema
            .fields()
            .iter()
            .filter(|field| !field.data_type().is_nested() && field.name() != PARTITION_DATE);
        order.extend(sortable.map(|field| field.name().clone()));
    }
    order
        .into_iter()
        .map(|name| ident(name).sort(false, false))
        .collect()
}
