//! The catalog's functions that depend on the session or on its tables.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::new_empty_array;
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature,
    Volatility,
};
use postgres_types::{Kind, Type};

use super::tables::{DESCRIPTION, FIRST_FREE_OID, Table, oid_named};
use crate::Settings;

/// They describe what the lake has none of.
const ALWAYS_NULL: [&str; 14] = [
    "pg_advisory_unlock_all",
    "pg_size_pretty",
    "pg_table_size",
    "pg_get_function_result",
    "pg_get_function_arguments",
    "pg_get_ruledef",
    "pg_get_expr",
    "pg_get_constraintdef",
    "pg_get_indexdef",
    "pg_get_serial_sequence",
    "pg_get_triggerdef",
    "pg_get_partkeydef",
    "pg_tablespace_location",
    "shobj_description",
];
const ALWAYS_TRUE: [&str; 3] = [
    "pg_type_is_visible",
    "pg_function_is_visible",
    "pg_collation_is_visible",
];
const PRIVILEGES: [&str; 5] = [
    "has_table_privilege",
    "has_any_column_privilege",
    "has_column_privilege",
    "has_schema_privilege",
    "has_database_privilege",
];

pub(super) fn all(tables: &[Table], settings: &Settings) -> Vec<ScalarUDF> {
    let (tables, settings, path) = (
        Arc::<[Table]>::from(tables),
        settings.clone(),
        settings.search_path(),
    );
    let constant =
        |name, value: ScalarValue| function(name, value.data_type(), move |_| value.clone());
    let of_table = |name, result: DataType, answer: TableAnswer| {
        let (tables, null) = (
            tables.clone(),
            ScalarValue::try_new_null(&result).unwrap_or(ScalarValue::Null),
        );
        function(name, result, move |given| {
            let table = tables
                .iter()
                .find(|table| number(given, 0) == Some(table.oid()));
            table.map_or(null.clone(), |table| answer(table, given))
        })
    };
    let column_description = |table: &Table, given: &[Option<String>]| {
        let field = number(given, 1).and_then(|number| {
            table
                .columns
                .fields()
                .get(usize::try_from(number).ok()?.checked_sub(1)?)
        });
        ScalarValue::Utf8(field.and_then(|field| field.metadata().get(DESCRIPTION).cloned()))
    };
    let schemas = Vec::from_iter(path.iter().map(|schema| schema.as_str().into()));
    let version = format!(
        "PostgreSQL {} (Lakewright {})",
        settings.get("server_version").unwrap_or_default(),
        env!("CARGO_PKG_VERSION")
    );
    let (known, known_path) = (tables.clone(), path.clone());
    let mut all = vec![
        function("to_regclass", DataType::Int32, move |given| {
            ScalarValue::Int32(
                given
                    .first()
                    .and_then(|name| Some(oid_named(name.as_ref()?, &known, &known_path))),
            )
        }),
        constant("pg_get_viewdef", "".into()),
        function("to_regtype", DataType::Int32, |given| {
            let is_meant = |oid: &i32| given.contains(&type_name(Some(*oid), None));
            ScalarValue::Int32(
                (0..FIRST_FREE_OID)
                    .find(|oid| Type::from_oid(*oid as u32).is_some() && is_meant(oid)),
            )
        }),
        function("format", DataType::Utf8, |given| {
            ScalarValue::Utf8(formatted(given))
        }),
        constant("version", version.into()),
        constant("current_database", settings.database.clone().into()),
        constant("session_user", settings.user.clone().into()),
        constant("pg_get_userbyid", settings.user.clone().into()),
        constant("pg_is_in_recovery", false.into()),
        constant("current_schema", ScalarValue::Utf8(path.first().cloned())),
        constant(
            "current_schemas",
            ScalarValue::List(ScalarValue::new_list_nullable(&schemas, &DataType::Utf8)),
        ),
        of_table(
            "pg_table_is_visible",
            DataType::Boolean,
            Box::new(move |table, _| path.contains(&table.schema).into()),
        ),
        of_table(
            "obj_description",
            DataType::Utf8,
            Box::new(|table, _| ScalarValue::Utf8(table.description.clone())),
        ),
        of_table(
            "col_description",
            DataType::Utf8,
            Box::new(column_description),
        ),
        function("format_type", DataType::Utf8, |given| {
            ScalarValue::Utf8(type_name(number(given, 0), number(given, 1)))
        }),
        function("current_setting", DataType::Utf8, move |given| {
            ScalarValue::Utf8(
                given
                    .first()
                    .and_then(|name| settings.get(name.as_ref()?))
                    .map(String::from),
            )
        }),
    ];
    all.extend(ALWAYS_NULL.map(|name| constant(name, ScalarValue::Utf8(None))));
    all.extend(ALWAYS_TRUE.map(|name| constant(name, true.into())));
    all.extend(
        PRIVILEGES.map(|name| function(name, DataType::Boolean, |given| only_reads(given).into())),
    );
    all
}

/// The privilege is the last argument.
fn only_reads(given: &[Option<String>]) -> bool {
    let asked = given
        .last()
        .cloned()
        .flatten()
        .unwrap_or_default()
        .to_lowercase();
    asked
        .split(',')
        .any(|privilege| ["select", "usage", "connect"].contains(&privilege.trim()))
}

fn formatted(given: &[Option<String>]) -> Option<String> {
    let (pattern, values) = given.split_first()?;
    let (mut signs, mut values, mut text) =
        (pattern.as_ref()?.chars(), values.iter(), String::new());
    while let Some(sign) = signs.next() {
        let mut value = || values.next().cloned().flatten().unwrap_or_default();
        match (sign == '%').then(|| signs.next()).flatten() {
            Some('s') => text += &value(),
            Some('I') => text += &format!("\"{}\"", value().replace('"', "\"\"")),
            Some('L') => text += &format!("'{}'", value().replace('\'', "''")),
            other => text.push(other.unwrap_or(sign)),
        }
    }
    Some(text)
}

fn number(given: &[Option<String>], index: usize) -> Option<i32> {
    given.get(index)?.as_ref()?.parse().ok()
}

fn type_name(oid: Option<i32>, modifier: Option<i32>) -> Option<String> {
    let known = Type::from_oid(oid?.try_into().ok()?)?;
    Some(match known {
        _ if let Kind::Array(item) = known.kind() => {
            type_name(Some(item.oid() as i32), modifier)? + "[]"
        }
        Type::NUMERIC if let Some(packed @ 4..) = modifier => {
            format!("numeric({},{})", (packed - 4) >> 16, (packed - 4) & 0xffff)
        }
        Type::BOOL => "boolean".into(),
        Type::INT2 => "smallint".into(),
        Type::INT4 => "integer".into(),
        Type::INT8 => "bigint".into(),
        Type::FLOAT4 => "real".into(),
        Type::FLOAT8 => "double precision".into(),
        Type::TIMESTAMP => "timestamp without time zone".into(),
        Type::TIMESTAMPTZ => "timestamp with time zone".into(),
        _ => known.name().into(),
    })
}

/// It takes any arguments, and gets each as text.
fn function(
    name: &'static str,
    result: DataType,
    answer: impl Fn(&[Option<String>]) -> ScalarValue + Send + Sync + 'static,
) -> ScalarUDF {
    let signature = Signature::one_of(
        vec![TypeSignature::Nullary, TypeSignature::VariadicAny],
        Volatility::Stable,
    );
    Function {
        name,
        result,
        signature,
        answer: Box::new(answer),
    }
    .into()
}

type TableAnswer = Box<dyn Fn(&Table, &[Option<String>]) -> ScalarValue + Send + Sync>;
type Answer = Box<dyn Fn(&[Option<String>]) -> ScalarValue + Send + Sync>;

struct Function {
    name: &'static str,
    result: DataType,
    signature: Signature,
    answer: Answer,
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if call.number_rows == 0 {
            return Ok(new_empty_array(&self.result).into());
        }
        let arguments = ColumnarValue::values_to_arrays(&call.args)?;
        let text = |values, row: usize| {
            let values: &arrow::array::ArrayRef = values;
            let value = ScalarValue::try_from_array(values, row.min(values.len() - 1)).ok();
            value
                .filter(|value| !value.is_null())
                .map(|value| value.to_string())
        };
        let answer = |row| {
            (self.answer)(&Vec::from_iter(
                arguments.iter().map(|values| text(values, row)),
            ))
        };
        Ok(ScalarValue::iter_to_array((0..call.number_rows).map(answer))?.into())
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
