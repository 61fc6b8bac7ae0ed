//! A scalar function made of a few plain ones.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use datafusion::prelude::Expr;

/// Those that the arguments are cast to, and that of the result.
type Types = (Vec<DataType>, DataType);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Function {
    pub name: &'static str,
    /// Completes "it takes", for a call that does not fit.
    pub takes: &'static str,
    /// None if arguments of the given types do not fit.
    pub types: fn(&[DataType]) -> Option<Types>,
    pub kernel: Kernel,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kernel {
    /// Gets each constant repeated for every row.
    Rows(fn(&[ArrayRef]) -> Result<ArrayRef>),
    /// Gets constants as they are, and gives null only for null. For what rewrites put in place of an operator.
    Operator(fn(&[ColumnarValue]) -> Result<ColumnarValue>),
}

impl Function {
    pub fn call(self, arguments: Vec<Expr>) -> Expr {
        ScalarUDF::from(self).call(arguments)
    }

    fn typed(&self, given: &[DataType]) -> Result<Types> {
        (self.types)(given)
            .ok_or_else(|| plan_datafusion_err!("{}() takes {}", self.name, self.takes))
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        static OWN: LazyLock<Signature> =
            LazyLock::new(|| Signature::user_defined(Volatility::Immutable));
        &OWN
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        Ok(self.typed(given)?.0)
    }

    fn return_type(&self, given: &[DataType]) -> Result<DataType> {
        Ok(self.typed(given)?.1)
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        let given = Vec::from_iter(
            call.arg_fields
                .iter()
                .map(|field| field.data_type().clone()),
        );
        let nullable = matches!(self.kernel, Kernel::Rows(_))
            || call.arg_fields.iter().any(|field| field.is_nullable());
        Ok(Arc::new(Field::new(
            self.name,
            self.return_type(&given)?,
            nullable,
        )))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        // The optimiser can put in an untyped null after the casts were settled.
        let given = Vec::from_iter(call.args.iter().map(ColumnarValue::data_type));
        let arguments = call.args.iter().zip(self.coerce_types(&given)?);
        let arguments = arguments.map(|(argument, wanted)| argument.cast_to(&wanted, None));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        match self.kernel {
            Kernel::Operator(kernel) => kernel(&arguments),
            Kernel::Rows(kernel) => on_rows(&arguments, kernel),
        }
    }
}

pub(super) fn on_rows(
    arguments: &[ColumnarValue],
    kernel: impl Fn(&[ArrayRef]) -> Result<ArrayRef>,
) -> Result<ColumnarValue> {
    let result = kernel(&ColumnarValue::values_to_arrays(arguments)?)?;
    Ok(
        match arguments
            .iter()
            .all(|argument| matches!(argument, ColumnarValue::Scalar(_)))
        {
            true => ScalarValue::try_from_array(&result, 0)?.into(),
            false => result.into(),
        },
    )
}

pub(super) fn is_text(data_type: &DataType) -> bool {
    data_type.is_string() || data_type.is_null()
}

/// Remembers what was made of the latest text, since that is nearly always the same for every row.
pub(super) struct Latest<'a, T>(Option<(&'a str, T)>);

impl<'a, T> Latest<'a, T> {
    pub fn new() -> Self {
        Self(None)
    }

    pub fn get(&mut self, text: &'a str, make: impl FnOnce(&'a str) -> Result<T>) -> Result<&T> {
        let kept = match self.0.take() {
            Some(kept) if kept.0 == text => kept,
            _ => (text, make(text)?),
        };
        Ok(&self.0.insert(kept).1)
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
