//! Function calls: expands macros, and refuses unknown names and clauses that DataFusion would ignore.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::logical_expr::Volatility;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DuplicateTreatment, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArguments, Ident, NullTreatment, ObjectName, Visit, WindowType,
    visit_expressions, visit_expressions_mut,
};

use super::json;
use super::macros::{ALTERNATIVES, MACROS, WINDOW_MACROS, WITHOUT_A_LAMBDA, has_name};
use super::template::{self, as_text, binary, name_of};
use crate::formats;
use crate::refusal::{Refusal, Result};

/// Names that the planner itself gives a meaning.
const PLANNED: &str = "unnest unnest_outer make_map";
const UNITS: &str = "year quarter month week day hour minute second millisecond microsecond";

pub(crate) fn name(call: &Function) -> String {
    let parts = call.name.0.iter().filter_map(|part| part.as_ident());
    parts.map(name_of).collect::<Vec<_>>().join(".")
}

/// None if any is named, or a `*`.
pub(crate) fn arguments(call: &Function) -> Option<Vec<&Expr>> {
    let FunctionArguments::List(list) = &call.args else {
        return None;
    };
    let plain = |argument| match argument {
        &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref value)) => Some(value),
        _ => None,
    };
    list.args.iter().map(plain).collect()
}

pub(crate) fn call(name: &str, arguments: Vec<Expr>) -> Expr {
    let mut call = template::blank("f()");
    if let Expr::Function(call) = &mut call
        && let FunctionArguments::List(list) = &mut call.args
    {
        call.name = ObjectName::from(Ident::new(name));
        list.args = arguments
            .into_iter()
            .map(|value| FunctionArg::Unnamed(value.into()))
            .collect();
    }
    call
}

/// A function in the tree whose result depends on the clock or on chance. The tree is asked and not the plan, since
/// the arguments of a table function are worked out while planning, and leave no trace.
pub fn volatile_function(tree: &impl Visit, session: &SessionState) -> Option<String> {
    let search = visit_expressions(tree, |part| {
        let Expr::Function(call) = part else {
            return ControlFlow::Continue(());
        };
        let name = name(call);
        let function =
            session
                .scalar_functions()
                .get(if name == "getdate" { "now" } else { &name });
        // DataFusion calls `concat_ws` and the like stable too, so of those only the ones without arguments count.
        match function.map(|function| (function.name(), function.signature().volatility)) {
            Some((name, Volatility::Volatile)) => ControlFlow::Break(name.to_owned()),
            Some((name, Volatility::Stable))
                if arguments(call).is_none_or(|all| all.is_empty()) =>
            {
                ControlFlow::Break(name.to_owned())
            }
            _ => ControlFlow::Continue(()),
        }
    });
    search.break_value()
}

/// What the call stands for, unless it is to stay a call of that function.
pub(super) fn expand(call: &mut Function, session: &SessionState) -> Result<Option<Expr>> {
    let mut name = name(call);
    quote_unit(&name, call);
    move_within_group(&mut name, call)?;
    check_window(call)?;
    respell_format(&name, call);
    if let Some(arguments) = arguments(call) {
        let special = match (name.as_str(), arguments.as_slice()) {
            ("dateadd" | "date_add" | "timestampadd", [unit, count, moment]) => {
                Some(date_add(unit, count, moment)?)
            }
            ("lag" | "lead", [_, _, default]) if !fits_as_a_constant(default) => {
                return with_computed_default(call, default).map(Some);
            }
            _ => json::expand(&name, &arguments)?,
        };
        if special.is_some() {
            return check_plain(&name, call).map(|()| special);
        }
        let windowed = WINDOW_MACROS.iter().filter(|_| call.over.is_some());
        let fits = |(names, count, _): &&(&str, usize, &str)| {
            *count == arguments.len() && has_name(names, &name)
        };
        if let Some((.., template)) = windowed.chain(MACROS).find(fits) {
            let mut blank = template::blank(template);
            if !pass_clauses_on(call, &mut blank, session) {
                check_plain(&name, call)?;
            }
            return template::filled(blank, &arguments).map(Some);
        }
    }

    if matches!(&call.args, FunctionArguments::List(list) if list.duplicate_treatment == Some(DuplicateTreatment::Distinct))
        && arguments(call).is_none()
    {
        return Err(Refusal::new(format!(
            "{name}(DISTINCT *) is not supported. Count the rows of a SELECT DISTINCT"
        )));
    }
    if session.scalar_functions().contains_key(&name) {
        check_plain(&name, call)?;
    } else if session.higher_order_functions().contains_key(&name) {
        return Err(Refusal::new(format!(
            "{name}() takes a lambda, which is not supported. Use {WITHOUT_A_LAMBDA}"
        )));
    } else if !real_names(session).any(|known| known == name) {
        return Err(unknown(&name, session));
    }
    Ok(None)
}

fn real_names(session: &SessionState) -> impl Iterator<Item = &str> {
    let names = (session.scalar_functions().keys())
        .chain(session.aggregate_functions().keys())
        .chain(session.window_functions().keys());
    names.map(String::as_str).chain(PLANNED.split(' '))
}

fn unknown(name: &str, session: &SessionState) -> Refusal {
    if let Some((_, count, _)) = MACROS.iter().find(|(names, ..)| has_name(names, name)) {
        return Refusal::new(format!(
            "{name}() takes {}",
            crate::wording::count(*count, "argument")
        ));
    }
    let known = real_names(session).chain(MACROS.iter().flat_map(|(names, ..)| names.split(' ')));
    // One slip, or two in a long name. Anything further off is another function, and no help.
    let nearest = known
        .map(|known| (strsim::damerau_levenshtein(name, known), known))
        .min();
    let nearest = nearest.filter(|(distance, _)| *distance <= name.len().min(8) / 4);
    let remedy = match (
        ALTERNATIVES.iter().find(|(names, _)| has_name(names, name)),
        nearest,
    ) {
        (Some((_, alternative)), _) => format!("Use {alternative}"),
        (None, Some((_, nearest))) => format!("Did you mean {nearest}()?"),
        (None, None) => "The SQL page of the docs lists those that there are".into(),
    };
    Refusal::new(format!("there is no function {name}(). {remedy}"))
}

/// `datediff(day, a, b)`, as Snowflake and Spark have it.
fn quote_unit(name: &str, call: &mut Function) {
    if has_name(
        "datediff date_diff dateadd date_add timestampadd date_sub date_trunc date_part",
        name,
    ) && let FunctionArguments::List(list) = &mut call.args
        && (list.args.len() == 3 || has_name("date_trunc date_part", name))
        && let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(first))) = list.args.first_mut()
        && let Expr::Identifier(unit) = first
        && has_name(UNITS, &name_of(unit))
    {
        *first = template::text(name_of(unit));
    }
}

/// Formats whose meaning depends on the name by which the function is called.
fn respell_format(name: &str, call: &mut Function) {
    let FunctionArguments::List(list) = &mut call.args else {
        return;
    };
    let constant = |argument: &FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(format)) => as_text(format).map(str::to_owned),
        _ => None,
    };
    if name == "strftime"
        && list.args.len() == 2
        && constant(&list.args[0]).is_some_and(|first| first.contains('%'))
    {
        list.args.swap(0, 1);
    }
    for argument in list.args.iter_mut().skip(1) {
        let format = constant(argument).and_then(|format| match name {
            "strftime" => Some(formats::from_duckdb(&format)),
            // That reads any number of digits.
            "strptime" | "try_strptime" => {
                Some(formats::from_duckdb(&format.replace(".%f", "%.f")))
            }
            "date_format" => formats::from_java(&format),
            _ => None,
        });
        if let Some(format) = format {
            *argument = FunctionArg::Unnamed(template::text(format).into());
        }
    }
}

fn date_add(unit: &Expr, count: &Expr, moment: &Expr) -> Result<Expr> {
    let unit = as_text(unit).map(str::to_lowercase).unwrap_or_default();
    let one = match unit.trim_end_matches('s') {
        "quarter" => "3 months".to_owned(),
        unit if has_name(UNITS, unit) => format!("1 {unit}"),
        _ => {
            return Err(Refusal::new(format!(
                "with three arguments, the first must be one of: {UNITS}"
            )));
        }
    };
    template::expression(&format!("$1 + $2 * INTERVAL '{one}'"), &[moment, count])
}

/// A fraction might be cut off, since DataFusion gives the default the type of the value.
fn fits_as_a_constant(value: &Expr) -> bool {
    let is_a_fraction = value
        .to_string()
        .parse::<f64>()
        .is_ok_and(|number| number.fract() != 0.0);
    !is_a_fraction
        && visit_expressions(value, |part| {
            template::column_name(part)
                .map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
        })
        .is_continue()
}

/// `lag(value, offset, default)`, where DataFusion takes only a constant default.
fn with_computed_default(call: &Function, default: &Expr) -> Result<Expr> {
    let shifted = |value: Option<Expr>| {
        let mut call = call.clone();
        if let FunctionArguments::List(list) = &mut call.args {
            list.args.pop();
            if let Some(value) = value {
                list.args[0] = FunctionArg::Unnamed(value.into());
            }
        }
        Expr::Function(call)
    };
    // Which of the rows count depends on the value under IGNORE NULLS, so the mark must be null where that is.
    let ignoring = FunctionArgumentClause::IgnoreOrRespectNulls(NullTreatment::IgnoreNulls);
    let ignores_nulls = call.null_treatment == Some(NullTreatment::IgnoreNulls)
        || matches!(&call.args, FunctionArguments::List(list) if list.clauses.contains(&ignoring));
    let mark = shifted((!ignores_nulls).then(|| template::number(1)));
    template::expression(
        "CASE WHEN $1 IS NULL THEN $2 ELSE $3 END",
        &[&mark, default, &shifted(None)],
    )
}

/// `WITHIN GROUP (ORDER BY x)` gives some aggregates their order, and others their argument.
fn move_within_group(name: &mut String, call: &mut Function) -> Result<()> {
    let FunctionArguments::List(list) = &mut call.args else {
        return Ok(());
    };
    if call.within_group.is_empty() {
        return Ok(());
    }
    if has_name("listagg string_agg group_concat array_agg", name) {
        list.clauses
            .push(FunctionArgumentClause::OrderBy(std::mem::take(
                &mut call.within_group,
            )));
    } else if has_name("mode percentile_disc", name) {
        let key = call.within_group.remove(0);
        if key.options.asc == Some(false) {
            return Err(Refusal::new(format!(
                "{name}() takes its values in ascending order. Leave out DESC"
            )));
        }
        list.args.insert(0, FunctionArg::Unnamed(key.expr.into()));
        *name = name.replace("percentile", "quantile");
    }
    Ok(())
}

/// `windows` has written out every window that the query defines.
fn check_window(call: &Function) -> Result<()> {
    let undefined = match &call.over {
        Some(WindowType::NamedWindow(name)) => Some(name),
        Some(WindowType::WindowSpec(window)) => window.window_name.as_ref(),
        None => None,
    };
    match undefined {
        Some(name) => Err(Refusal::new(format!(
            "the window {name} is not defined. Add WINDOW {name} AS (...)"
        ))),
        None if call.parameters != FunctionArguments::None => Err(Refusal::new(
            "a function has one list of arguments. Put them all in the same brackets",
        )),
        None => Ok(()),
    }
}

fn check_plain(name: &str, call: &Function) -> Result<()> {
    let has_inner_clause = matches!(&call.args, FunctionArguments::List(list) if list.duplicate_treatment.is_some() || !list.clauses.is_empty());
    if has_inner_clause
        || call.filter.is_some()
        || call.over.is_some()
        || call.null_treatment.is_some()
        || !call.within_group.is_empty()
    {
        return Err(Refusal::new(format!(
            "{name}() works on one row, so it takes no DISTINCT, ORDER BY, FILTER, IGNORE NULLS or OVER. Put that on the aggregate inside it"
        )));
    }
    Ok(())
}

/// Gives the call's clauses to each aggregate of the template, and says whether there was one.
fn pass_clauses_on(call: &Function, template: &mut Expr, session: &SessionState) -> bool {
    let mut found = false;
    let _ = visit_expressions_mut(template, |part| {
        if let Expr::Function(inner) = part
            && session.aggregate_functions().contains_key(&name(inner))
        {
            found = true;
            if let Some(condition) = &call.filter {
                add_filter(inner, condition.as_ref().clone());
            }
            inner.over.clone_from(&call.over);
            inner.within_group.clone_from(&call.within_group);
            inner.null_treatment = call.null_treatment;
            if let (FunctionArguments::List(to), FunctionArguments::List(from)) =
                (&mut inner.args, &call.args)
            {
                to.duplicate_treatment = to.duplicate_treatment.or(from.duplicate_treatment);
                to.clauses.extend(from.clauses.iter().cloned());
            }
        }
        ControlFlow::<()>::Continue(())
    });
    found
}

pub(crate) fn add_filter(aggregate: &mut Function, condition: Expr) {
    aggregate.filter = Some(Box::new(match aggregate.filter.take() {
        Some(own) => binary(*own, BinaryOperator::And, condition),
        None => condition,
    }));
}
