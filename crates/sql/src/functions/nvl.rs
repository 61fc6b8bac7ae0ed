//! `nvl` and `ifnull`. DataFusion's know only some types, and turn a date into text and a decimal into a double.

use arrow::datatypes::DataType;
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::functions::core::{coalesce, nvl};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::prelude::Expr;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Nvl {
    signature: Signature,
    aliases: Vec<String>,
}

impl Nvl {
    pub fn new() -> Self {
        Self {
            signature: Signature::user_defined(Volatility::Immutable),
            aliases: nvl().aliases().to_vec(),
        }
    }
}

impl ScalarUDFImpl for Nvl {
    fn name(&self) -> &str {
        "nvl"
    }

    fn aliases(&self) -> &[String] {
        &self.aliases
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Unlike `coalesce`, it lets text stand in for a number.
    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        if given.len() != 2 {
            return plan_err!("nvl() takes a value and what to give if that is null");
        }
        let would_lose =
            |given: &DataType| given.is_temporal() || given.is_decimal() || given.is_nested();
        let like = if given.iter().any(would_lose) {
            coalesce()
        } else {
            nvl()
        };
        let fields = given
            .iter()
            .map(|given| arrow::datatypes::Field::new("", given.clone(), true).into());
        let fields = fields_with_udf(&Vec::from_iter(fields), like.as_ref())?;
        Ok(fields
            .iter()
            .map(|field| field.data_type().clone())
            .collect())
    }

    fn return_type(&self, given: &[DataType]) -> Result<DataType> {
        Ok(given[0].clone())
    }

    fn short_circuits(&self) -> bool {
        true
    }

    fn simplify(
        &self,
        arguments: Vec<Expr>,
        context: &SimplifyContext,
    ) -> Result<ExprSimplifyResult> {
        coalesce().simplify(arguments, context)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        internal_err!("nvl is always simplified to CASE")
    }
}
