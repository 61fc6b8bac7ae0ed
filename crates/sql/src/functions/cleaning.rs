//! SQL functions for cleaning that DataFusion lacks. Each gives null for null.

use std::sync::Arc;

use arrow::{
    array::{ArrayRef, AsArray, ListBuilder, StringArray, StringBuilder},
    datatypes::DataType,
};
use datafusion::{
    common::{Result, ScalarValue, exec_datafusion_err, exec_err},
    functions::regex::compile_regex,
    logical_expr::{ColumnarValue, ScalarUDF, Volatility, create_udf},
};
use lakewright_values::{ColumnSpec, ColumnType, Notation, parse};

pub(super) fn all() -> Vec<ScalarUDF> {
    let list = DataType::new_list(DataType::Utf8, true);
    vec![
        function("squish", DataType::Utf8, |text, []| {
            Ok(rewrite_words(text, String::push_str))
        }),
        function("title_case", DataType::Utf8, |text, []| {
            Ok(rewrite_words(text, push_capitalised))
        }),
        function("regexp_extract_all", list, regexp_extract_all),
        function("parse_number", DataType::Float64, parse_number),
        function("parse_date", DataType::Date32, |text, [format]| {
            parse_with_format(text, ColumnType::Date, format)
        }),
        function(
            "parse_timestamp",
            ColumnType::Timestamp.data_type(),
            |text, [format]| parse_with_format(text, ColumnType::Timestamp, format),
        ),
    ]
}

/// A function of one text column and `N` text constants.
fn function<const N: usize>(
    name: &'static str,
    returns: DataType,
    kernel: fn(&StringArray, [&str; N]) -> Result<ArrayRef>,
) -> ScalarUDF {
    let invoke = move |arguments: &[ColumnarValue]| {
        let mut constants = [""; N];
        for (constant, argument) in constants.iter_mut().zip(&arguments[1..]) {
            let ColumnarValue::Scalar(ScalarValue::Utf8(Some(text))) = argument else {
                return exec_err!("the second argument of {name} must be constant text, not null");
            };
            *constant = text;
        }
        let result = kernel(arguments[0].to_array(1)?.as_string(), constants)?;
        Ok(match arguments[0] {
            ColumnarValue::Array(_) => ColumnarValue::Array(result),
            ColumnarValue::Scalar(_) => ScalarValue::try_from_array(&result, 0)?.into(),
        })
    };
    let arguments = vec![DataType::Utf8; N + 1];
    create_udf(
        name,
        arguments,
        returns,
        Volatility::Immutable,
        Arc::new(invoke),
    )
}

/// Writes each word with `push`, and one space between words.
fn rewrite_words(text: &StringArray, push: fn(&mut String, &str)) -> ArrayRef {
    let mut result = StringBuilder::new();
    let mut words = String::new();
    for value in text {
        words.clear();
        for word in value.unwrap_or_default().split_whitespace() {
            if !words.is_empty() {
                words.push(' ');
            }
            push(&mut words, word);
        }
        result.append_option(value.map(|_| &words));
    }
    Arc::new(result.finish())
}

/// Unlike `initcap`, it starts no new word after an apostrophe or a hyphen.
fn push_capitalised(words: &mut String, word: &str) {
    let mut letters = word.chars();
    words.extend(letters.next().into_iter().flat_map(char::to_uppercase));
    let rest = letters.as_str();
    if rest.is_ascii() {
        words.extend(letters.map(|letter| letter.to_ascii_lowercase()));
    } else {
        // As a whole, because a Greek sigma's lower case depends on its place.
        words.push_str(&rest.to_lowercase());
    }
}

/// Every match, or its first group if the pattern has one, as `regexp_match` gives the first.
fn regexp_extract_all(text: &StringArray, [pattern]: [&str; 1]) -> Result<ArrayRef> {
    let regex = compile_regex(pattern, None)?;
    let has_group = regex.captures_len() > 1;
    let mut lists = ListBuilder::new(StringBuilder::new());
    for value in text {
        match value {
            None => lists.append_null(),
            Some(value) if has_group => {
                let groups = regex.captures_iter(value);
                lists.append_value(groups.map(|groups| Some(groups.get(1)?.as_str())));
            }
            Some(value) => lists.append_value(regex.find_iter(value).map(|m| Some(m.as_str()))),
        }
    }
    Ok(Arc::new(lists.finish()))
}

fn parse_number(text: &StringArray, [mark]: [&str; 1]) -> Result<ArrayRef> {
    let notation = Notation {
        decimal_mark: Some(
            mark.parse()
                .map_err(|e| exec_datafusion_err!("parse_number: {e}"))?,
        ),
        date_order: None,
    };
    Ok(parse(text, &ColumnType::Double.into(), notation, None).values)
}

fn parse_with_format(
    text: &StringArray,
    column_type: ColumnType,
    format: &str,
) -> Result<ArrayRef> {
    let spec = ColumnSpec::with_format(column_type, format)
        .map_err(|error| exec_datafusion_err!("parse_{column_type}: {error}"))?;
    Ok(parse(text, &spec, Notation::default(), None).values)
}

#[cfg(test)]
mod tests {
    use arrow::util::display::{ArrayFormatter, FormatOptions};
    use datafusion::prelude::SessionContext;

    use super::*;

    /// The expression over a column `t` that holds `text` and then null.
    async fn evaluate(expression: &str, text: &str) -> Result<String> {
        let context = SessionContext::new();
        all().into_iter().for_each(|udf| context.register_udf(udf));
        let text = text.replace('\'', "''");
        let sql = format!(
            "SELECT {expression} FROM (VALUES (arrow_cast('{text}', 'Utf8View')), (NULL)) AS v(t)"
        );
        let batches = context.sql(&sql).await?.collect().await?;
        let column = batches[0].column(0);
        assert!(column.is_null(1), "{expression} of null");
        let options = FormatOptions::new().with_null("null");
        Ok(ArrayFormatter::try_new(column, &options)?
            .value(0)
            .to_string())
    }

    #[tokio::test]
    async fn each_function_cleans_text() {
        for (expression, text, expected) in [
            ("squish(t)", " a \t b\u{a0}\nc ", "a b c"),
            ("title_case(t)", " JAVI'S  BAR", "Javi's Bar"),
            ("title_case(t)", "ávila-LEÓN 2ª ΟΔΟΣ", "Ávila-león 2ª Οδος"),
            ("title_case(t)", "  ", ""),
            (
                r"regexp_extract_all(t, '\p{L}{5,}')",
                "un café très éclairé, calme",
                "[éclairé, calme]",
            ),
            (
                r"regexp_extract_all(t, '(\d+)kg')",
                "3kg 4m 15kg",
                "[3, 15]",
            ),
            ("regexp_extract_all(t, 'x')", "none", "[]"),
            ("parse_number(t, ',')", "1.234,5 €", "1234.5"),
            ("parse_number(t, '.')", "free", "null"),
            ("parse_date(t, '%d.%m.%Y')", "03.04.2024", "2024-04-03"),
            ("parse_date(t, '%d.%m.%Y')", "31.04.2024", "null"),
            ("parse_timestamp(t, '%s')", "86400", "1970-01-02T00:00:00Z"),
            ("t || title_case('b C')", "a", "aB C"),
        ] {
            assert_eq!(
                evaluate(expression, text).await.unwrap(),
                expected,
                "{expression}"
            );
        }
    }

    #[tokio::test]
    async fn a_wrong_second_argument_is_an_error() {
        for (expression, expected) in [
            ("regexp_extract_all(t, '(')", "did not compile"),
            ("regexp_extract_all(t, t)", "must be constant text"),
            ("parse_number(t, ';')", "not a decimal mark"),
            ("parse_date(t, 'dd/MM/yyyy')", "no % codes"),
        ] {
            let error = evaluate(expression, "a").await.unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
