//! A model's rules. The plan computes one boolean column for each, and [`Rules::sort`] acts on them.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, StringArray, new_null_array,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, filter_record_batch};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::execution::SessionState;
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{ExprFunctionExt, ExprSchemable, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{Expr, ident, lit};
use lakewright_lake::{DROP, LINE, PARTITION_DATE, SOURCE_FILE, conform, is_lineage};
use lakewright_project::Otherwise;
use serde::{Deserialize, Serialize};

use crate::analysis::lineage::{columns, hidden, project};
use crate::parse::Parsed;
use crate::refusal::{Refused, records};
use crate::{Error, Result};

/// In the order in which they apply: the checks, then `not_null`, then `unique_key`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Rules {
    table: String,
    schema: SchemaRef,
    list: Vec<Rule>,
    has_unique_key: bool,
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
}

fn verdict(rule: usize) -> String {
    hidden(&format!("rule_{rule}"))
}

impl Rules {
    /// Adds the verdict columns to `rows`, which has the columns of `schema` and any hidden lineage.
    pub(crate) fn plan(
        parsed: &Parsed,
        schema: &SchemaRef,
        rows: LogicalPlan,
        one_per_line: bool,
        session: &SessionState,
    ) -> Result<(Self, LogicalPlan)> {
        let mut rules = Self {
            table: parsed.table.to_string(),
            schema: schema.clone(),
            list: Vec::new(),
            has_unique_key: !parsed.model.unique_key.is_empty(),
        };
        let visible = project(
            Vec::new(),
            schema.fields().iter().map(|field| ident(field.name())),
            rows.clone(),
        )?;
        let mut verdicts = Vec::new();
        for (check, expression) in parsed.model.checks.iter().zip(&parsed.checks) {
            let holds = condition(expression, &visible, session)
                .map_err(|error| error.in_check(&check.name))?;
            verdicts.push(rules.add(
                &check.name,
                check.otherwise,
                format!("expected {}", check.expect.trim()),
                holds,
            ));
        }
        for column in &parsed.model.not_null {
            let message = format!("`{column}` may not be null");
            verdicts.push(rules.add(
                &format!("not_null:{column}"),
                Otherwise::Quarantine,
                message,
                ident(column).is_not_null(),
            ));
        }
        let mut plan = project(columns(rows.schema()), verdicts, rows)?;

        let key = &parsed.model.unique_key;
        if !key.is_empty() {
            // A refused row must not displace a good one, so the refused are ranked apart.
            let group = key.iter().map(ident).chain(rules.passes_all()).collect();
            let rank = row_number()
                .partition_by(group)
                .order_by(newest_first(&plan, schema, one_per_line))
                .build()?;
            let before = columns(plan.schema());
            plan = LogicalPlanBuilder::from(plan)
                .window([rank.alias(hidden("rank"))])?
                .build()?;
            let message = format!("a newer row has the same {}", key.join(", "));
            plan = project(
                before,
                [rules.add(
                    "unique_key",
                    Otherwise::Quarantine,
                    message,
                    ident(hidden("rank")).eq(lit(1_u64)),
                )],
                plan,
            )?;
        }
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

    pub fn has_unique_key(&self) -> bool {
        self.has_unique_key
    }

    /// True of the rows that no rule refuses. None if no rule can.
    pub fn passes_all(&self) -> Option<Expr> {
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
        let broken = |rule: usize| {
            let holds = batch[verdict(rule).as_str()].as_boolean();
            !&holds.nulls().map_or_else(
                || holds.values().clone(),
                |known| holds.values() & known.inner(),
            )
        };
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
        let warned = |(index, rule): (usize, &Rule)| match rule.otherwise {
            Otherwise::Warn => (&kept & &broken(index)).count_set_bits() as u64,
            _ => 0,
        };
        let warned = self.list.iter().enumerate().map(warned).collect();

        let output = batch.project(&(0..self.schema.fields().len()).collect::<Vec<_>>())?;
        if refusals.is_empty() {
            return Ok(Sorted {
                kept: output,
                refused: None,
                warned,
            });
        }
        refusals.sort_by_key(|(row, _)| *row);
        let rules: Vec<_> = refusals.into_iter().map(|(_, rule)| rule).collect();
        let refused = self.refused(
            &filter_record_batch(batch, &BooleanArray::from(!&kept))?,
            &rules,
        )?;
        Ok(Sorted {
            kept: filter_record_batch(&output, &kept.into())?,
            refused: Some(refused.into_batch(&self.table)?),
            warned,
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
        let values = self
            .schema
            .fields()
            .iter()
            .filter(|field| !is_lineage(field.name()));
        let values = arrow::datatypes::Schema::new(
            values
                .map(|field| field.as_ref().clone().with_nullable(true))
                .collect::<Vec<_>>(),
        );
        Ok(Refused {
            source_file: origin([&hidden(SOURCE_FILE), SOURCE_FILE], DataType::Utf8)?,
            line: origin([&hidden(LINE), LINE], DataType::Int64)?,
            rule: StringArray::from_iter_values(rules.iter().map(|rule| &rule.name)),
            message: StringArray::from_iter_values(rules.iter().map(|rule| &rule.message)),
            record: records(&conform(rows, &Arc::new(values))?, true)?,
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
            "a check cannot read a table. Join it in the model, and check a column of the result"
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
