//! Makes a plan that gives exactly the rows with some keys, and takes those keys as far towards the scans as is safe.
//!
//! Where they do not reach one side of a join, the other side is read first, for the keys that it joins on.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Filter, Join, LogicalPlan, TableScan, Window};
use datafusion::prelude::Expr;
use futures::FutureExt;
use futures::future::BoxFuture;
use lakewright_sql::{self as sql, unaliased};

use super::among::among;
use super::keys::Keys;
use super::nodes::{
    Condition, Side, beneath, column, equal_keys, origins, partition_keys, sides, sources,
};
use super::sieve::Sieve;
use super::{Followed, Follower, Size, Stop, reads};

/// A plan over real rows.
pub struct Restricted {
    pub plan: LogicalPlan,
    pub reads: Size,
}

/// Conditions on a node, sorted by where they are seen to.
#[derive(Default)]
struct Sorted {
    below: Vec<Condition>,
    /// Those of which `below` has only a part, or nothing.
    above: Vec<Condition>,
}

impl Sorted {
    fn by(conditions: Vec<Condition>, below: impl Fn(&Expr) -> Option<Expr>) -> Result<Self> {
        let mut sorted = Self::default();
        for condition in conditions {
            let pushed = condition.translated(&below)?;
            let width = pushed.as_ref().map_or(0, |pushed| pushed.values.len());
            sorted.below.extend(pushed);
            if width < condition.values.len() {
                sorted.above.push(condition);
            }
        }
        Ok(sorted)
    }
}

impl Follower<'_> {
    /// The plan's rows that have one of `keys` in the columns of `key`. Its scans must be bound to whole tables.
    pub async fn restrict(
        &self,
        plan: &LogicalPlan,
        key: &[usize],
        keys: Arc<Keys>,
    ) -> Followed<Restricted> {
        let values = key.iter().map(|index| column(plan, *index)).collect();
        self.restricted(plan, vec![Condition { values, keys }])
            .await
    }

    pub(super) fn restricted<'a>(
        &'a self,
        plan: &'a LogicalPlan,
        conditions: Vec<Condition>,
    ) -> BoxFuture<'a, Followed<Restricted>> {
        let restricted = async move {
            let (inputs, above) = match plan {
                _ if conditions.is_empty() => return Ok(self.whole(plan)?),
                LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
                    return Ok(filtered(self.scanned(scan, &conditions)?, conditions)?);
                }
                LogicalPlan::Join(join) => self.restricted_join(join, conditions).await?,
                LogicalPlan::Window(window) => self.restricted_window(window, conditions).await?,
                LogicalPlan::Union(union) => {
                    let (mut branches, mut above) = (Vec::new(), Vec::new());
                    for branch in &union.inputs {
                        let width = plan.schema().fields().len();
                        let own: Vec<_> = (0..width).map(|i| Some(column(branch, i))).collect();
                        let own =
                            Sorted::by(conditions.clone(), |value| beneath(value, plan, &own))?;
                        branches.push(self.restricted(branch, own.below).await?);
                        above.extend(own.above);
                    }
                    (branches, above)
                }
                _ => {
                    let Some(origins) = origins(plan) else {
                        return Ok(filtered(self.whole(plan)?, conditions)?);
                    };
                    let sorted = Sorted::by(conditions, |value| beneath(value, plan, &origins))?;
                    let input = self.restricted(plan.inputs()[0], sorted.below).await?;
                    (vec![input], sorted.above)
                }
            };
            Ok(filtered(over(plan, inputs)?, above)?)
        };
        restricted.boxed()
    }

    fn whole(&self, plan: &LogicalPlan) -> Result<Restricted> {
        Ok(Restricted {
            plan: plan.clone(),
            reads: reads(plan, self.tables)?,
        })
    }

    fn scanned(&self, scan: &TableScan, conditions: &[Condition]) -> Result<Restricted> {
        let sieve = Sieve::of_conditions(conditions, &scan.projected_schema, self.session)?;
        let narrowed = (self.tables).narrowed(&sql::table_name(&scan.table_name), &sieve);
        let (source, reads) = match narrowed {
            Some((table, reads)) => (provider_as_source(table), reads),
            None => (scan.source.clone(), Size::default()),
        };
        let plan = LogicalPlan::TableScan(TableScan {
            source,
            ..scan.clone()
        });
        Ok(Restricted { plan, reads })
    }

    /// A window needs whole partitions.
    async fn restricted_window(
        &self,
        window: &Window,
        conditions: Vec<Condition>,
    ) -> Followed<(Vec<Restricted>, Vec<Condition>)> {
        let (input, keys) = (&*window.input, partition_keys(window));
        let is_key = |index: &usize| keys.contains(&column(input, *index));
        let mut sorted = Sorted::by(conditions, |value| {
            let from = sources(value, input.schema())?;
            (keys.contains(value) || from.iter().all(is_key)).then(|| value.clone())
        })?;

        let partitions = self.tracer.partitions(window);
        if sorted.below.is_empty() && !partitions.is_empty() {
            let trace = self.tracer.trace(input);
            let told = |value: &Expr| trace.tells(value, input).then(|| value.clone());
            let own = Sorted::by(sorted.above.clone(), told)?.below;
            if !own.is_empty() {
                let rows = self.restricted(input, own).await?;
                let found = self.values_in(&rows, &partitions).await?;
                sorted.below.push(Condition {
                    values: partitions,
                    keys: Arc::new(Keys::new(&found.columns)?),
                });
            }
        }
        let input = self.restricted(input, sorted.below).await?;
        Ok((vec![input], sorted.above))
    }

    async fn restricted_join(
        &self,
        join: &Join,
        conditions: Vec<Condition>,
    ) -> Followed<(Vec<Restricted>, Vec<Condition>)> {
        let sides = sides(join);
        let mut shares = [Share::default(), Share::default()];
        let mut above = Vec::new();
        for condition in conditions {
            let left = shares[0].take(&condition, join, 0)?;
            let right = shares[1].take(&condition, join, 1)?;
            if !(left || right) {
                above.push(condition);
            }
        }

        let lead = usize::from(shares[1].anchoring_keys > shares[0].anchoring_keys);
        let [first, mut second] = match shares {
            [left, right] if lead == 0 => [left, right],
            [left, right] => [right, left],
        };
        let leading = self.restricted(sides[lead].rows, first.conditions).await?;
        let other = sides[1 - lead].rows;
        if first.anchoring_keys.is_some() && !second.has_join_key {
            let across = self.across(join, lead, &leading, reads(other, self.tables)?);
            second.conditions.extend(across.await?);
        }
        let mut inputs = vec![leading, self.restricted(other, second.conditions).await?];
        inputs.rotate_left(lead);
        Ok((inputs, above))
    }

    /// What the rows of the other side must have to match one of `leading`, if that is worth finding out.
    async fn across(
        &self,
        join: &Join,
        lead: usize,
        leading: &Restricted,
        other: Size,
    ) -> Followed<Option<Condition>> {
        let pairs = self.tracer.pairs(join);
        if pairs.is_empty() || !self.budget().is_worth_a_look(leading.reads, other) {
            return Ok(None);
        }
        let keys_of = |side: usize| Vec::from_iter(pairs.iter().map(|pair| pair[side].clone()));
        let found = match self.values_in(leading, &keys_of(lead)).await {
            Err(Stop::Dearer(_)) => return Ok(None),
            found => found?,
        };
        let keys = match join.null_equality {
            NullEquality::NullEqualsNull => Keys::new(&found.columns)?,
            NullEquality::NullEqualsNothing => Keys::without_nulls(&found.columns)?,
        };
        Ok(Some(Condition {
            values: keys_of(1 - lead),
            keys: Arc::new(keys),
        }))
    }
}

/// What the conditions on a join ask of one of its sides.
#[derive(Default)]
struct Share {
    conditions: Vec<Condition>,
    has_join_key: bool,
    /// The most keys in a condition that no row of the join meets without a row of this side. More keys are taken to
    /// mean fewer rows for each.
    anchoring_keys: Option<usize>,
}

impl Share {
    /// Takes on what follows from the condition for this side, and says whether that is all of it.
    fn take(&mut self, condition: &Condition, join: &Join, side: usize) -> Result<bool> {
        let Side {
            rows,
            offset,
            is_padded,
        } = sides(join)[side];
        let is_own = |value: &Expr| {
            let from = sources(value, &join.schema).unwrap_or_default();
            !from.is_empty() && from.iter().all(|i| sides(join)[side].own(*i).is_some())
        };
        // Leaving out rows of a padded side makes rows of nulls, which the condition then has to turn away.
        let plain = condition.values.iter().enumerate();
        let plain = plain.filter(|(_, value)| is_own(value) && value.try_as_col().is_some());
        let plain: Vec<_> = plain.map(|(place, _)| place).collect();
        let turns_nulls_away = !plain.is_empty() && !condition.keys.has_nulls_in(&plain);
        let takes_own = |value: &Expr| {
            is_own(value) && (!is_padded || (turns_nulls_away && value.try_as_col().is_some()))
        };

        let pushed = condition.translated(|value| match shared_key(value, join) {
            Some(pair) => Some(pair[side].clone()),
            None => takes_own(value).then(|| value.clone()),
        })?;
        let Some(pushed) = pushed.filter(|pushed| {
            (pushed.values.iter()).all(|value| sources(value, rows.schema()).is_some())
        }) else {
            return Ok(false);
        };
        self.has_join_key |= (condition.values.iter()).any(|v| shared_key(v, join).is_some());
        if offset.is_some() && (!is_padded || turns_nulls_away) {
            self.anchoring_keys = self.anchoring_keys.max(Some(pushed.keys.len()));
        }
        let is_all =
            offset.is_some() && !is_padded && pushed.values.len() == condition.values.len();
        self.conditions.push(pushed);
        Ok(is_all)
    }
}

/// The join's pair of keys, if `value` equals that of whichever side has a part in a row.
fn shared_key(value: &Expr, join: &Join) -> Option<[Expr; 2]> {
    let is_shared = |pair: &[Expr; 2]| {
        let is_key_of =
            |(side, key): (Side, &Expr)| side.offset.is_some() && !side.is_padded && key == value;
        sides(join).into_iter().zip(pair).any(is_key_of)
            || (join.join_type == JoinType::Full && is_either(value, pair))
    };
    equal_keys(join).into_iter().find(is_shared)
}

/// Whether it is `coalesce` of two columns, as the optimiser writes that.
fn is_either(value: &Expr, [left, right]: &[Expr; 2]) -> bool {
    let either = |first: &Expr, second: &Expr| {
        let either = datafusion::logical_expr::when(first.clone().is_not_null(), first.clone())
            .otherwise(second.clone());
        either.is_ok_and(|either| either == *unaliased(value))
    };
    let are_columns = left.try_as_col().is_some() && right.try_as_col().is_some();
    are_columns && (either(left, right) || either(right, left))
}

/// The node over other inputs, which have the columns of its own.
fn over(plan: &LogicalPlan, inputs: Vec<Restricted>) -> Result<Restricted> {
    let reads = (inputs.iter()).fold(Size::default(), |all, input| all + input.reads);
    let mut inputs = inputs.into_iter().map(|input| input.plan);
    let plan =
        (plan.clone()).map_children(|own| Ok(Transformed::yes(inputs.next().unwrap_or(own))))?;
    Ok(Restricted {
        plan: plan.data,
        reads,
    })
}

fn filtered(rows: Restricted, conditions: Vec<Condition>) -> Result<Restricted> {
    let tests = (conditions.into_iter()).map(|Condition { values, keys }| among(values, keys));
    let Some(test) = conjunction(tests) else {
        return Ok(rows);
    };
    Ok(Restricted {
        plan: LogicalPlan::Filter(Filter::try_new(test, Arc::new(rows.plan))?),
        ..rows
    })
}
