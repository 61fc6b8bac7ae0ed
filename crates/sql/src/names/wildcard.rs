//! `*`, written out where DataFusion would get its columns wrong, or lacks its options.

use std::{mem, slice};

use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, Ident, RenameSelectItem, Select, SelectItem, WildcardAdditionalOptions,
};

use super::scope::Column;
use crate::refusal::{Refusal, Result};
use crate::syntax::template::{name_of, named};

/// DataFusion lacks `RENAME`, and passes over `ILIKE` and the `REPLACE` of a column that is not there.
pub(super) fn has_options(select: &Select) -> bool {
    let has_some = |item: &SelectItem| matches!(item, SelectItem::Wildcard(options) if options.opt_rename.is_some() || options.opt_replace.is_some() || options.opt_ilike.is_some());
    select.projection.iter().any(has_some)
}

pub(super) fn expand(select: &mut Select, columns: &[Column]) -> Result<()> {
    for item in mem::take(&mut select.projection) {
        match item {
            SelectItem::Wildcard(options) => {
                select.projection.extend(items(&options, columns.to_vec())?)
            }
            other => select.projection.push(other),
        }
    }
    Ok(())
}

fn items(options: &WildcardAdditionalOptions, all: Vec<Column>) -> Result<Vec<SelectItem>> {
    if options.opt_ilike.is_some() {
        return Err(Refusal::at(
            options,
            "* ILIKE is not supported. List the columns",
        ));
    }
    let excluded = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => slice::from_ref(name),
        Some(ExcludeSelectItem::Multiple(names)) => names,
        None => &[],
    };
    let excluded = excluded
        .iter()
        .map(|name| Vec::from_iter(name.0.iter().filter_map(|part| part.as_ident())));
    let excepted = options.opt_except.iter().flat_map(|names| {
        [&names.first_element]
            .into_iter()
            .chain(&names.additional_elements)
    });
    let mut columns: Vec<_> = all.iter().cloned().map(Some).collect();
    for path in excluded.chain(excepted.map(|name| vec![name])) {
        places(&all, &path)?
            .into_iter()
            .for_each(|place| columns[place] = None);
    }
    let mut change = |name: &Ident, how: &dyn Fn(&mut Column)| {
        for place in places(&all, &[name])? {
            columns[place].iter_mut().for_each(how);
        }
        Ok::<_, Refusal>(())
    };
    for replacement in options
        .opt_replace
        .iter()
        .flat_map(|replace| &replace.items)
    {
        change(&replacement.column_name, &|column| {
            column.value = replacement.expr.clone()
        })?;
    }
    let renamed = match &options.opt_rename {
        Some(RenameSelectItem::Single(one)) => slice::from_ref(one),
        Some(RenameSelectItem::Multiple(several)) => several,
        None => &[],
    };
    for rename in renamed {
        change(&rename.ident, &|column| {
            column.name = name_of(&rename.alias)
        })?;
    }
    // Two tables may have a column of one name, which is allowed only while it keeps its table's.
    let item = |column: Column| match &column.value {
        Expr::CompoundIdentifier(path)
            if path.last().map(name_of).as_ref() == Some(&column.name) =>
        {
            SelectItem::UnnamedExpr(column.value)
        }
        _ => named(column.value, &column.name),
    };
    Ok(columns.into_iter().flatten().map(item).collect())
}

/// Of the columns that `name` or `table.name` means.
fn places(columns: &[Column], path: &[&Ident]) -> Result<Vec<usize>> {
    let wanted: Vec<_> = path.iter().map(|part| name_of(part)).collect();
    let is_meant = |column: &Column| match &column.value {
        Expr::CompoundIdentifier(full) => {
            Vec::from_iter(full.iter().map(name_of)).ends_with(&wanted)
        }
        _ => slice::from_ref(&column.name) == wanted,
    };
    let places: Vec<_> = (0..columns.len())
        .filter(|place| is_meant(&columns[*place]))
        .collect();
    match places.is_empty() {
        true => Err(Refusal::new(format!(
            "* has no column `{}`. Correct the name, or leave it out",
            wanted.join(".")
        ))),
        false => Ok(places),
    }
}
