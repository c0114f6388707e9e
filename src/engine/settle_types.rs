//! Gives every expression in a plan its final type, from the leaves up.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRewriter};
use datafusion::common::{Column, DFSchema, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::min;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::{find_aggregate_exprs, find_window_exprs, merge_schema};
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, ExprSchemable, GroupingSet, LogicalPlan, Operator, Projection,
    Subquery, Union, Values, Window, cast, when,
};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;
use datafusion::physical_expr::create_physical_expr;
use mordell_udfs::numbers::comparisons::{conversion, make_comparable};
use mordell_udfs::numbers::{
    Class, aggregates, arithmetic, calls, checked, comparisons, holds_exact, needs_key, to_key,
    type_needs_key, update,
};
use mordell_udfs::plan::{append_columns, columns, project};

use crate::engine::guards;

/// The scale of the DECIMAL to which DataFusion casts a float that meets a decimal.
const FLOAT_AS_DECIMAL_SCALE: i8 = 15;

/// The analyzer rule that gives every expression its final type.
///
/// It also does the work of DataFusion's `TypeCoercion`, one operator at a time, because each
/// rewrite needs the final types of its operands.
#[derive(Debug)]
pub(crate) struct SettleTypes;

impl AnalyzerRule for SettleTypes {
    fn name(&self) -> &str {
        "numbers"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| settle_node(node).map(Transformed::yes)).data()
    }
}

/// Rewrites the call or operator at the top of an expression, if its type must change.
pub(super) fn retype(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    match expr {
        Expr::ScalarFunction(call) => calls::retype(call, schema),
        Expr::AggregateFunction(_) | Expr::WindowFunction(_) => aggregates::retype(expr, schema),
        other => arithmetic::rewrite(other, schema),
    }
}

/// Rewrites a whole expression, and gives every operand the type that its operator takes.
pub(super) fn settle(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let settled = expr.transform_up(|expr| {
        let expr = guards::rewrite_operator(expr, schema)?;
        let expr = match retype(expr, schema)? {
            Expr::ScalarFunction(call) => calls::compare_by_keys(call, schema)?,
            call @ (Expr::AggregateFunction(_) | Expr::WindowFunction(_)) => {
                aggregates::compare_by_keys(call, schema)?
            }
            Expr::InSubquery(mut it) => {
                compare_with_subquery(&mut it.expr, &mut it.subquery, true, schema)?;
                Expr::InSubquery(it)
            }
            Expr::SetComparison(mut it) => {
                let is_equality = matches!(it.op, Operator::Eq | Operator::NotEq);
                compare_with_subquery(&mut it.expr, &mut it.subquery, is_equality, schema)?;
                Expr::SetComparison(it)
            }
            mut other => {
                comparisons::rewrite(&mut other, schema)?;
                other
            }
        };
        let coerced = TypeCoercionRewriter::new(schema).f_up(expr)?.data;
        checked(coerced, schema).map(Transformed::yes)
    });
    settled.data()
}

/// Evaluates an expression outside any plan, such as an argument of a table function, by the same
/// rules as in a query. Returns `None` if the expression is not constant.
pub(crate) fn constant_value(expr: Expr, options: &ConfigOptions) -> Result<Option<ScalarValue>> {
    let schema = DFSchema::empty();
    let context = SimplifyContext::builder().with_config_options(Arc::new(options.clone()));
    let context = context.with_query_execution_start_time(Some(chrono::Utc::now())).build();
    let expr = guards::fold_constants(settle(expr, &schema)?, &context)?.data;
    if expr.is_volatile() || expr.exists(|it| Ok(matches!(it, Expr::Placeholder(_))))? {
        return Ok(None);
    }
    // Constant folding leaves a failing expression in place, so evaluating it reports the error.
    let props = ExecutionProps::new();
    let Ok(physical) = create_physical_expr(&expr, &schema, &props, &<_>::default()) else {
        return Ok(None);
    };
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let batch =
        RecordBatch::try_new_with_options(Arc::clone(schema.inner()), Vec::new(), &one_row)?;
    ScalarValue::try_from_array(&physical.evaluate(&batch)?.into_array(1)?, 0).map(Some)
}

fn settle_node(mut plan: LogicalPlan) -> Result<LogicalPlan> {
    let schema = match &plan.inputs()[..] {
        [input] => Arc::clone(input.schema()),
        inputs => Arc::new(merge_schema(inputs)),
    };
    if let LogicalPlan::Aggregate(aggregate) = plan {
        return settle_aggregate(aggregate);
    }
    let names = NamePreserver::new(&plan);
    let mut is_plain = true;
    plan = plan
        .map_expressions(|expr| {
            if matches!(expr, Expr::Column(_)) {
                return Ok(Transformed::no(expr));
            }
            is_plain = false;
            let name = names.save(&expr);
            Ok(Transformed::yes(name.restore(settle(expr, &schema)?)))
        })?
        .data;
    match &mut plan {
        // Recomputing a schema takes time quadratic in the number of columns, so the projection of
        // a `SELECT *` keeps the schema that it has.
        LogicalPlan::Projection(it) if is_plain && it.schema.fields() == schema.fields() => {
            return Ok(plan);
        }
        LogicalPlan::Filter(filter) => {
            update(&mut filter.predicate, |it| it.cast_to(&DataType::Boolean, &schema))?;
        }
        LogicalPlan::Sort(sort) => {
            for key in &mut sort.expr {
                update(&mut key.expr, |it| to_key(it, &schema))?;
            }
        }
        LogicalPlan::Join(join) => {
            for (left, right) in &mut join.on {
                make_comparable(&mut [left, right], true, &schema)?;
            }
        }
        LogicalPlan::Distinct(Distinct::On(distinct)) => {
            let sort_keys = distinct.sort_expr.iter_mut().flatten().map(|key| &mut key.expr);
            for key in distinct.on_expr.iter_mut().chain(sort_keys) {
                update(key, |it| to_key(it.unalias(), &schema))?;
            }
        }
        LogicalPlan::Distinct(Distinct::All(input))
            if schema.fields().iter().any(|field| type_needs_key(field.data_type())) =>
        {
            let grouping = Aggregate::try_new(Arc::clone(input), columns(&schema), Vec::new())?;
            return settle_aggregate(grouping);
        }
        LogicalPlan::Window(window) => return settle_window(window),
        LogicalPlan::Union(union) => unify_union(union)?,
        LogicalPlan::Values(values) => keep_floats(values)?,
        _ => {}
    }
    TypeCoercionRewriter::new(&schema).coerce_plan(plan)?.recompute_schema()
}

/// Makes a value comparable with the only column of a subquery.
fn compare_with_subquery(
    value: &mut Expr,
    subquery: &mut Subquery,
    is_equality: bool,
    schema: &DFSchema,
) -> Result<()> {
    const NAME: &str = "__mordell_member";
    let [field] = &subquery.subquery.schema().fields()[..] else { return Ok(()) };
    let field = field.as_ref().clone().with_name(NAME);
    let both =
        schema.join(&DFSchema::from_unqualified_fields(vec![field].into(), <_>::default())?)?;
    let mut member = Expr::Column(Column::from_name(NAME));
    make_comparable(&mut [value, &mut member], is_equality, &both)?;
    if !matches!(member, Expr::Column(_)) {
        let column = columns(subquery.subquery.schema()).remove(0);
        let member = member.transform_up(|expr| match expr {
            Expr::Column(_) => Ok(Transformed::yes(column.clone())),
            other => Ok(Transformed::no(other)),
        });
        let rows = LogicalPlan::clone(&subquery.subquery);
        subquery.subquery = Arc::new(project(rows, vec![member.data()?.alias(NAME)])?);
    }
    Ok(())
}

/// Converts the columns of a union's inputs to a common type, where DataFusion's own choice of type
/// would lose information.
fn unify_union(union: &mut Union) -> Result<()> {
    let mut outputs: Vec<_> = union.inputs.iter().map(|input| columns(input.schema())).collect();
    let mut is_changed = false;
    for index in 0..union.schema.fields().len() {
        let class =
            |input: &Arc<LogicalPlan>| Class::of_type(input.schema().field(index).data_type());
        let classes: Vec<Class> = union.inputs.iter().map(class).collect();
        let convert = conversion(&classes, classes.contains(&Class::Text));
        let Some(convert) = convert.filter(|_| classes.iter().any(|it| *it != classes[0])) else {
            continue;
        };
        is_changed = true;
        for (input, output) in union.inputs.iter().zip(&mut outputs) {
            let (table, field) = input.schema().qualified_field(index);
            update(&mut output[index], |it| {
                Ok(convert(it, input.schema())?.alias_qualified(table.cloned(), field.name()))
            })?;
        }
    }
    for (input, output) in union.inputs.iter_mut().zip(outputs).filter(|_| is_changed) {
        *input = Arc::new(LogicalPlan::Projection(Projection::try_new(output, Arc::clone(input))?));
    }
    Ok(())
}

/// Makes a column of VALUES a float column if it mixes floats and decimals. DataFusion would round
/// the floats to 15 decimal places.
fn keep_floats(values: &mut Values) -> Result<()> {
    let empty = DFSchema::empty();
    let class = |cell: &Expr| Class::of(uncast(cell), &empty).ok();
    let mut fields = values.schema.fields().to_vec();
    for (index, field) in fields.iter_mut().enumerate() {
        let has = |wanted| values.values.iter().any(|row| class(&row[index]) == Some(wanted));
        if matches!(field.data_type(), DataType::Decimal128(_, FLOAT_AS_DECIMAL_SCALE))
            && has(Class::Float)
            && has(Class::Decimal)
        {
            for row in &mut values.values {
                row[index] = cast(uncast(&row[index]).clone(), DataType::Float64);
            }
            *field = Arc::new(field.as_ref().clone().with_data_type(DataType::Float64));
        }
    }
    values.schema = Arc::new(DFSchema::from_unqualified_fields(fields.into(), <_>::default())?);
    Ok(())
}

/// Returns a cell of VALUES without the cast to 15 decimal places that DataFusion has added.
fn uncast(cell: &Expr) -> &Expr {
    match cell {
        Expr::Cast(it)
            if matches!(it.field.data_type(), DataType::Decimal128(_, FLOAT_AS_DECIMAL_SCALE)) =>
        {
            &it.expr
        }
        Expr::Alias(it) => uncast(&it.expr),
        other => other,
    }
}

/// Replaces each call of `found` in an expression by a column, and adds the call to `calls` under
/// that column's name.
fn extract_calls(expr: Expr, found: Vec<Expr>, calls: &mut Vec<Expr>) -> Result<Expr> {
    let name = expr.schema_name().to_string();
    if found == [expr.clone().unalias()] {
        calls.push(expr);
        return Ok(Expr::Column(Column::from_name(name)));
    }
    let column = |part: Expr| {
        let Some(index) = found.iter().position(|call| *call == part) else {
            return Ok(Transformed::no(part));
        };
        let name = format!("{name} part {index}");
        let call = part.alias(&name);
        calls.extend((!calls.contains(&call)).then_some(call));
        Ok(Transformed::yes(Expr::Column(Column::from_name(name))))
    };
    Ok(expr.unalias().transform_down(column)?.data.alias(name))
}

/// Rebuilds a window node whose expressions have been settled.
///
/// Computed partition and sort keys become columns of a projection below the node, because
/// DataFusion can always track the order of a column. Any expression around a window function moves
/// to a projection above it.
fn settle_window(window: &Window) -> Result<LogicalPlan> {
    let mut outputs = columns(window.input.schema());
    let mut calls = Vec::new();
    let mut keys = Vec::<Expr>::new();
    let name = |index: usize| format!("__mordell_window_key_{index}");
    let mut settle_call = |mut expr: Expr| {
        guards::rewrite_sliding_frame(&mut expr, window.input.schema())?;
        let Expr::WindowFunction(call) = &mut expr else { return Ok(Transformed::no(expr)) };
        let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
        for key in call.params.partition_by.iter_mut().chain(order) {
            if !matches!(key, Expr::Column(_) | Expr::Literal(..)) {
                let index = keys.iter().position(|known| known == key).unwrap_or(keys.len());
                keys.extend((index == keys.len()).then(|| key.clone()));
                *key = Expr::Column(Column::from_name(name(index)));
            }
        }
        Ok(Transformed::yes(expr))
    };
    for expr in &window.window_expr {
        let saved = NamePreserver::new_for_projection().save(expr);
        let expr = saved.restore(expr.clone().transform_up(&mut settle_call)?.data);
        outputs.push(extract_calls(expr.clone(), find_window_exprs([&expr]), &mut calls)?);
    }
    let is_split = calls != window.window_expr;
    let mut input = Arc::clone(&window.input);
    if !keys.is_empty() {
        let keys = keys.into_iter().enumerate().map(|(index, key)| key.alias(name(index)));
        input = Arc::new(append_columns(Arc::unwrap_or_clone(input), keys)?);
    }
    let plan = LogicalPlan::Window(Window::try_new(calls, input)?);
    if is_split { project(plan, outputs) } else { Ok(plan) }
}

/// Settles the types of an aggregate, keeping the names of its columns.
///
/// A grouping expression that needs rewriting is computed below the aggregate, since the members of
/// a grouping set cannot have aliases. Equal exact numbers may be written differently, so their
/// group is shown with the text of one of them.
fn settle_aggregate(aggregate: Aggregate) -> Result<LogicalPlan> {
    let Aggregate { input, group_expr, aggr_expr, schema: old_schema, .. } = aggregate;
    let schema = Arc::clone(input.schema());
    let mut outputs = columns(&old_schema);
    let mut below = Vec::new();
    let mut calls = Vec::new();
    let mut settle_member = |member: Expr| {
        let (table, name) = member.qualified_name();
        let settled = settle(member.clone().unalias(), &schema)?;
        if settled == member && !needs_key(&settled, &schema)? {
            return Ok(member);
        }
        let index = old_schema.index_of_column(&Column::new(table.clone(), &name))?;
        let key = Expr::Column(Column::from_name(format!("{member} key")));
        let computed = to_key(settled.clone(), &schema)?.alias(key.schema_name().to_string());
        let mut shown = key.clone();
        if holds_exact(&settled.get_type(&schema)?) {
            let spelling = format!("{member} spelling");
            shown = when(key.clone().is_not_null(), Column::from_name(&spelling).into()).end()?;
            calls.extend((!below.contains(&computed)).then(|| min(settled).alias(spelling)));
        }
        below.extend((!below.contains(&computed)).then_some(computed));
        outputs[index] = shown.alias_qualified(table, name);
        Ok(key)
    };
    let mut settle_all = |members: Vec<Expr>| -> Result<Vec<Expr>> {
        members.into_iter().map(&mut settle_member).collect()
    };
    let groups = match <[Expr; 1]>::try_from(group_expr) {
        Ok([Expr::GroupingSet(set)]) => vec![Expr::GroupingSet(match set {
            GroupingSet::Rollup(members) => GroupingSet::Rollup(settle_all(members)?),
            GroupingSet::Cube(members) => GroupingSet::Cube(settle_all(members)?),
            GroupingSet::GroupingSets(sets) => {
                GroupingSet::GroupingSets(sets.into_iter().map(settle_all).collect::<Result<_>>()?)
            }
        })],
        Ok(one) => settle_all(one.into())?,
        Err(many) => settle_all(many)?,
    };

    let first_call = outputs.len() - aggr_expr.len();
    let mut is_split = !below.is_empty();
    for (output, expr) in outputs[first_call..].iter_mut().zip(aggr_expr) {
        let name = NamePreserver::new_for_projection().save(&expr);
        let settled = name.restore(settle(expr, &schema)?);
        let found = find_aggregate_exprs([&settled]);
        *output = extract_calls(settled, found, &mut calls)?;
        is_split |= !matches!(output, Expr::Column(_));
    }
    let input = match below.is_empty() {
        true => input,
        false => Arc::new(append_columns(Arc::unwrap_or_clone(input), below)?),
    };
    let plan = LogicalPlan::Aggregate(Aggregate::try_new(input, groups, calls)?);
    if is_split { project(plan, outputs) } else { Ok(plan) }
}
