//! The function that tells whether a row's key is in a set.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::array::{BooleanArray, RecordBatch};
use arrow::datatypes::{DataType, Field, FieldRef};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::prelude::Expr;

use super::keys::Keys;

const NAME: &str = "_among";

pub(super) fn among(values: Vec<Expr>, keys: Arc<Keys>) -> Expr {
    ScalarUDF::from(Among(keys)).call(values)
}

#[derive(Debug)]
struct Among(Arc<Keys>);

impl ScalarUDFImpl for Among {
    fn name(&self) -> &str {
        NAME
    }

    fn signature(&self) -> &Signature {
        static ANY: LazyLock<Signature> =
            LazyLock::new(|| Signature::variadic_any(Volatility::Immutable));
        &ANY
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn return_field_from_args(&self, _: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(Arc::new(Field::new(NAME, DataType::Boolean, false)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let values = call
            .args
            .into_iter()
            .map(|value| value.into_array(call.number_rows));
        let found = self.0.contains(&values.collect::<Result<Vec<_>>>()?)?;
        Ok(ColumnarValue::Array(Arc::new(BooleanArray::from(found))))
    }
}

impl PartialEq for Among {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Among {}

impl Hash for Among {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}

/// Writes what another process needs to call the function, if its name is not enough.
pub fn encode_function(function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
    let Some(Among(keys)) = function.inner().downcast_ref() else {
        return Ok(());
    };
    let columns = keys.columns().iter().enumerate();
    let keys = RecordBatch::try_from_iter(
        columns.map(|(index, column)| (index.to_string(), column.clone())),
    )?;
    let mut writer = StreamWriter::try_new(bytes, keys.schema_ref())?;
    writer.write(&keys)?;
    Ok(writer.finish()?)
}

/// None for a function that [`encode_function`] writes nothing for.
pub fn decode_function(name: &str, bytes: &[u8]) -> Result<Option<ScalarUDF>> {
    if name != NAME {
        return Ok(None);
    }
    let keys = StreamReader::try_new(bytes, None)?.next();
    let keys = keys.ok_or_else(|| internal_datafusion_err!("{NAME} came without its keys"))??;
    Ok(Some(Among(Arc::new(Keys::new(keys.columns())?)).into()))
}
