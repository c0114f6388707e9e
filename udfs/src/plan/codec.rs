//! Encodes our operators and internal functions as bytes, for a plan that goes to another process.
//!
//! The encoding may change freely, because it is never stored and all the members of a cluster run
//! the same version.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, internal_err, not_impl_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use datafusion_proto::protobuf;
use prost::Message;
use serde::{Deserialize, Serialize};

use super::cancellation::UnlessCancelled;
use super::placement::Occurrence;
use super::small_batches::SmallBatches;
use super::store::Store;
use super::traces::{self, Traces};
use super::{HideProperties, Operator, OperatorExec, Statistic, Totals};
use crate::external;
use crate::kernel::{self, EncodedKernel, KernelDecoder, decode};
use crate::numbers::{Checked, Exact, Key, exact_sum};
use crate::tables::generated::{Generate, Recipe};
use crate::tables::models::predict;

/// The prefix that tells our nodes from those of the other codec. Those are protocol buffers with
/// no field 13, so they never begin with `m`, which is a tag of that field.
const PREFIX: &[u8] = b"mordell";

/// The serialised form of each operator that can run on a cluster.
#[derive(Serialize, Deserialize)]
pub(crate) enum EncodedOperator {
    Traces(traces::EncodedTraces),
    Totals { statistic: Statistic, is_distributed: bool },
    Generate(Recipe),
    HideProperties,
    SmallBatches(SmallBatches),
    Store { table: String, schema: Vec<u8> },
}

/// The serialised form of a function that has options and that SQL cannot call by name.
#[derive(Serialize, Deserialize)]
enum EncodedFunction {
    Kernel(EncodedKernel),
    Prediction(predict::Prediction),
}

/// The kernels that this crate puts into plans.
const KERNELS: [KernelDecoder; 5] = [
    decode::<Checked>,
    decode::<Exact>,
    decode::<Key>,
    decode::<Occurrence>,
    decode::<UnlessCancelled>,
];

/// Encodes and decodes our operators and functions.
#[derive(Debug)]
pub struct Codec {
    /// The codec for all other nodes.
    pub others: Arc<dyn PhysicalExtensionCodec>,
    /// The kernels that the caller's own rules put into plans.
    pub kernels: &'static [KernelDecoder],
    /// A function that looks up, by name, an aggregate that the caller's own rules put into plans.
    pub aggregate: fn(&str) -> Option<Arc<AggregateUDF>>,
}

impl PhysicalExtensionCodec for Codec {
    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(ours) = node.downcast_ref::<OperatorExec>() else {
            return self.others.try_encode(node, bytes, converter);
        };
        let unsupported = || not_impl_datafusion_err!("{} on a cluster", node.name());
        let encoded =
            (ours.operator.encode().ok_or_else(unsupported)?, encode_schema(&node.schema())?);
        bytes.extend(PREFIX);
        serde_json::to_writer(bytes, &encoded).map_err(external)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        task: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Some(json) = bytes.strip_prefix(PREFIX) else {
            return self.others.try_decode(bytes, inputs, task, converter);
        };
        let [input] = inputs else { return internal_err!("an operator has one input") };
        let (encoded, schema): (EncodedOperator, Vec<u8>) =
            serde_json::from_slice(json).map_err(external)?;
        let schema = decode_schema(&schema)?;
        let operator: Arc<dyn Operator> = match encoded {
            EncodedOperator::Traces(encoded) => Arc::new(Traces::decode(encoded, &schema)?),
            EncodedOperator::Totals { statistic, is_distributed } => {
                Arc::new(Totals { statistic, schema: Arc::clone(&schema), is_distributed })
            }
            EncodedOperator::Generate(recipe) => {
                Arc::new(Generate { recipe, schema: Arc::clone(&schema) })
            }
            EncodedOperator::HideProperties => Arc::new(HideProperties(Arc::clone(&schema))),
            EncodedOperator::SmallBatches(operator) => Arc::new(operator),
            EncodedOperator::Store { table, schema } => {
                Arc::new(Store { table, schema: decode_schema(&schema)? })
            }
        };
        Ok(OperatorExec::plan(operator, Arc::clone(input), schema))
    }

    fn try_encode_udf(&self, udf: &ScalarUDF, bytes: &mut Vec<u8>) -> Result<()> {
        let prediction = udf.inner().downcast_ref().cloned().map(EncodedFunction::Prediction);
        let function =
            prediction.or_else(|| kernel::encode(udf).cloned().map(EncodedFunction::Kernel));
        function.map_or(Ok(()), |it| serde_json::to_writer(bytes, &it).map_err(external))
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        if !bytes.is_empty() {
            return Ok(Arc::new(match serde_json::from_slice(bytes).map_err(external)? {
                EncodedFunction::Kernel(encoded) => {
                    let found =
                        KERNELS.iter().chain(self.kernels).find_map(|decode| decode(&encoded));
                    found.ok_or_else(|| not_impl_datafusion_err!("{name} on a cluster"))?
                }
                EncodedFunction::Prediction(prediction) => prediction.into(),
            }));
        }
        let found =
            predict::derived_column_udfs().into_iter().find(|udf| udf.name() == name).map(Arc::new);
        found.ok_or_else(|| not_impl_datafusion_err!("{name} on a cluster"))
    }

    fn try_decode_udaf(&self, name: &str, _: &[u8]) -> Result<Arc<AggregateUDF>> {
        let found = Some(exact_sum()).filter(|udaf| udaf.name() == name);
        let found = found.or_else(|| (self.aggregate)(name));
        found.ok_or_else(|| not_impl_datafusion_err!("{name} on a cluster"))
    }
}

pub(super) fn encode_schema(schema: &Schema) -> Result<Vec<u8>> {
    Ok(protobuf::Schema::try_from(schema)?.encode_to_vec())
}

fn decode_schema(bytes: &[u8]) -> Result<SchemaRef> {
    Ok(Arc::new(Schema::try_from(&protobuf::Schema::decode(bytes).map_err(external)?)?))
}

pub(super) fn encode_value(value: &ScalarValue) -> Result<Vec<u8>> {
    Ok(protobuf::ScalarValue::try_from(value)?.encode_to_vec())
}

pub(super) fn decode_value(bytes: &[u8]) -> Result<ScalarValue> {
    Ok(ScalarValue::try_from(&protobuf::ScalarValue::decode(bytes).map_err(external)?)?)
}
