//! Defines the functions of Postgres that clients call in their catalog queries, where
//! `datafusion_pg_catalog` lacks them.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Signature, SimpleScalarUDF, Volatility};
use datafusion::prelude::create_udf;
use indicatif::HumanBytes;
use pgwire::api::Type;

use super::objects::{Function, Objects, Relation, functions};
use crate::engine::connection_statement::{FIXED_SETTINGS, SERVER_VERSION};

/// The built-in types of Postgres that have fixed oids all have an oid below this.
const BUILTIN_OID_LIMIT: u32 = 10_000;

/// Returns the functions, which describe these objects.
pub(super) fn all(objects: &Arc<Objects>) -> Vec<ScalarUDF> {
    use DataType::{Boolean, Int32, Int64, Utf8};
    let of_relation = |name, result, value: fn(&Relation) -> Option<String>| {
        let objects = Arc::clone(objects);
        of_first(name, result, move |oid| value(objects.relation(oid.parse().ok()?)?))
    };
    let of_function = |name, value: fn(&Function) -> Option<&str>| {
        let all = functions();
        of_first(name, Utf8, move |oid| {
            value(all.iter().find(|it| oid.parse() == Ok(it.oid))?).map(Into::into)
        })
    };
    let visible = ["pg_collation_is_visible", "pg_function_is_visible", "pg_type_is_visible"];
    let sizes = ["pg_relation_size", "pg_table_size", "pg_total_relation_size"];
    let absent = ["col_description", "pg_get_function_sqlbody", "shobj_description"];
    let mut all = vec![
        version(),
        of_first("current_setting", Utf8, |name| {
            FIXED_SETTINGS.iter().find(|setting| setting.0 == name).map(|it| it.1.into())
        }),
        of_first("pg_size_pretty", Utf8, |size| Some(HumanBytes(size.parse().ok()?).to_string())),
        of_first("to_regtype", Int32, |name| {
            let has_name = |&oid: &u32| Type::from_oid(oid).is_some_and(|it| it.name() == name);
            (0..BUILTIN_OID_LIMIT).find(has_name).map(|oid| oid.to_string())
        }),
        of_relation("pg_get_viewdef", Utf8, Relation::query),
        of_function("obj_description", |it| Some(it.entry.description)),
        of_function("pg_get_function_arguments", |it| {
            it.entry.usage.split_once('(')?.1.strip_suffix(')')
        }),
        // The type of a result may depend on the arguments, so only a table function states one.
        of_function("pg_get_function_result", |it| it.gives_rows.then_some("SETOF record")),
    ];
    all.extend(visible.map(|name| of_first(name, Boolean, |_| Some("true".into()))));
    all.extend(sizes.map(|name| of_relation(name, Int64, |it| Some(it.bytes.to_string()))));
    all.extend(absent.map(|name| of_first(name, Utf8, |_| None)));
    all
}

fn version() -> ScalarUDF {
    let text = format!("PostgreSQL {SERVER_VERSION} (mordell {})", env!("CARGO_PKG_VERSION"));
    let body = move |_: &[_]| Ok(ColumnarValue::Scalar(text.as_str().into()));
    create_udf("version", Vec::new(), DataType::Utf8, Volatility::Stable, Arc::new(body))
}

/// Returns a function that depends only on its first argument. `value` maps the text of that
/// argument to the text of the result.
fn of_first(
    name: &str,
    result: DataType,
    value: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
) -> ScalarUDF {
    let result_type = result.clone();
    let body = move |arguments: &[ColumnarValue]| -> Result<ColumnarValue> {
        let first = cast(&ColumnarValue::values_to_arrays(arguments)?[0], &DataType::Utf8)?;
        let texts = StringArray::from_iter(first.as_string::<i32>().iter().map(|it| value(it?)));
        let values: ArrayRef = cast(&texts, &result_type)?;
        Ok(ColumnarValue::Array(values))
    };
    let signature = Signature::variadic_any(Volatility::Stable);
    SimpleScalarUDF::new_with_signature(name, signature, result, Arc::new(body)).into()
}
