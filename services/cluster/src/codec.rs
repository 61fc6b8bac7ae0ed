//! Serialises our operator and sets of keys, and leaves the others to Ballista.

use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use lakewright_engine::cluster::{decode_function, encode_function};

use crate::operator::OperationExec;
use crate::terms::Stores;

/// No Protocol Buffers message starts with `l`, which would end a group, so none of Ballista's is taken for ours.
const MARK: &[u8] = b"lakewright";

#[derive(Debug, Default)]
pub(crate) struct Codec {
    ballista: BallistaPhysicalExtensionCodec,
    stores: Option<Arc<Stores>>,
}

impl Codec {
    pub fn of_executor(stores: Arc<Stores>) -> Self {
        Self {
            stores: Some(stores),
            ..Self::default()
        }
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode_udf(&self, function: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
        encode_function(function, bytes)
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        match decode_function(name, bytes)? {
            Some(function) => Ok(Arc::new(function)),
            None => self.ballista.try_decode_udf(name, bytes),
        }
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(json) = bytes.strip_prefix(MARK) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        let [input] = inputs else {
            return internal_err!("an operation has one input");
        };
        let operation = serde_json::from_slice(json)
            .map_err(|error| internal_datafusion_err!("cannot read an operation: {error}"))?;
        Ok(OperationExec::plan(
            operation,
            input.clone(),
            self.stores.clone(),
        ))
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(ours) = node.downcast_ref::<OperationExec>() else {
            return self.ballista.try_encode(node, bytes, converter);
        };
        bytes.extend(MARK);
        serde_json::to_writer(bytes, &ours.operation)
            .map_err(|error| internal_datafusion_err!("cannot write an operation: {error}"))
    }
}
