//! An analyzer rule that settles each node's types from the leaves up.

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
    Class, aggregates, arithmetic, calls, checked, comparisons, holds_exact, keyed, needs_key,
    type_needs_key, update,
};
use mordell_udfs::plan::{columns, extended, project};

use crate::engine::guards;

/// It also does the work of DataFusion's `TypeCoercion`, an operator at a time, because each rewrite
/// needs the final types of its operands.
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
fn settle(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let settled = expr.transform_up(|expr| {
        let expr = guards::rewrite_operator(expr, schema)?;
        let expr = match retype(expr, schema)? {
            Expr::ScalarFunction(call) => calls::order(call, schema)?,
            call @ (Expr::AggregateFunction(_) | Expr::WindowFunction(_)) => {
                aggregates::order(call, schema)?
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

/// The value of an expression outside any plan, such as an argument of a table function, if it is
/// constant. It follows the same rules as one in a query.
pub(crate) fn constant_value(expr: Expr, options: &ConfigOptions) -> Result<Option<ScalarValue>> {
    let schema = DFSchema::empty();
    let context = SimplifyContext::builder().with_config_options(Arc::new(options.clone()));
    let context = context.with_query_execution_start_time(Some(chrono::Utc::now())).build();
    let expr = guards::fold_constants(settle(expr, &schema)?, &context)?.data;
    if expr.is_volatile() || expr.exists(|it| Ok(matches!(it, Expr::Placeholder(_))))? {
        return Ok(None);
    }
    // What could not be folded shows its error here.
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
    if let LogicalPlan::Filter(filter) = &mut plan {
        update(&mut filter.predicate, |it| it.cast_to(&DataType::Boolean, &schema))?;
    } else if let LogicalPlan::Aggregate(aggregate) = plan {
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
        // Finding a schema anew takes quadratic time in the columns, so `SELECT *` keeps its input's.
        LogicalPlan::Projection(it) if is_plain && it.schema.fields() == schema.fields() => {
            return Ok(plan);
        }
        LogicalPlan::Sort(sort) => {
            for key in &mut sort.expr {
                update(&mut key.expr, |it| keyed(it, &schema))?;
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
                update(key, |it| keyed(it.unalias(), &schema))?;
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

/// Makes a value and the one column of a subquery comparable.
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

fn unify_union(union: &mut Union) -> Result<()> {
    let mut outputs: Vec<_> = union.inputs.iter().map(|input| columns(input.schema())).collect();
    let mut is_changed = false;
    for place in 0..union.schema.fields().len() {
        let class =
            |input: &Arc<LogicalPlan>| Class::of_type(input.schema().field(place).data_type());
        let classes: Vec<Class> = union.inputs.iter().map(class).collect();
        let convert = conversion(&classes, classes.contains(&Class::Text));
        let Some(convert) = convert.filter(|_| classes.iter().any(|it| *it != classes[0])) else {
            continue;
        };
        is_changed = true;
        for (input, output) in union.inputs.iter().zip(&mut outputs) {
            let (table, field) = input.schema().qualified_field(place);
            update(&mut output[place], |it| {
                Ok(convert(it, input.schema())?.alias_qualified(table.cloned(), field.name()))
            })?;
        }
    }
    for (input, output) in union.inputs.iter_mut().zip(outputs).filter(|_| is_changed) {
        *input = Arc::new(LogicalPlan::Projection(Projection::try_new(output, Arc::clone(input))?));
    }
    Ok(())
}

/// Where VALUES mixes floats and decimals, DataFusion rounds the floats to 15 places. All become floats.
fn keep_floats(values: &mut Values) -> Result<()> {
    let empty = DFSchema::empty();
    let class = |cell: &Expr| Class::of(uncast(cell), &empty).ok();
    let mut fields = values.schema.fields().to_vec();
    for (place, field) in fields.iter_mut().enumerate() {
        let has = |wanted| values.values.iter().any(|row| class(&row[place]) == Some(wanted));
        if matches!(field.data_type(), DataType::Decimal128(_, 15))
            && has(Class::Float)
            && has(Class::Decimal)
        {
            for row in &mut values.values {
                row[place] = cast(uncast(&row[place]).clone(), DataType::Float64);
            }
            *field = Arc::new(field.as_ref().clone().with_data_type(DataType::Float64));
        }
    }
    values.schema = Arc::new(DFSchema::from_unqualified_fields(fields.into(), <_>::default())?);
    Ok(())
}

/// A cell of VALUES without the cast to 15 places that DataFusion has given it.
fn uncast(cell: &Expr) -> &Expr {
    match cell {
        Expr::Cast(it) if matches!(it.field.data_type(), DataType::Decimal128(_, 15)) => &it.expr,
        Expr::Alias(it) => uncast(&it.expr),
        other => other,
    }
}

/// Replaces the calls that `find` lists by columns, and adds the calls to `calls` under those names.
fn extract_calls(expr: Expr, found: Vec<Expr>, calls: &mut Vec<Expr>) -> Result<Expr> {
    let name = expr.schema_name().to_string();
    if found == [expr.clone().unalias()] {
        calls.push(expr);
        return Ok(Expr::Column(Column::from_name(name)));
    }
    let column = |part: Expr| {
        let Some(place) = found.iter().position(|call| *call == part) else {
            return Ok(Transformed::no(part));
        };
        let name = format!("{name} part {place}");
        let call = part.alias(&name);
        calls.extend((!calls.contains(&call)).then_some(call));
        Ok(Transformed::yes(Expr::Column(Column::from_name(name))))
    };
    Ok(expr.unalias().transform_down(column)?.data.alias(name))
}

/// The computed keys of a window become columns below it, whose order DataFusion can always follow.
fn settle_window(window: &Window) -> Result<LogicalPlan> {
    let mut outputs = columns(window.input.schema());
    let (mut calls, mut keys) = (Vec::new(), Vec::<Expr>::new());
    let name = |place: usize| format!("__mordell_window_key_{place}");
    let mut settle_call = |mut expr: Expr| {
        guards::rewrite_sliding_frame(&mut expr, window.input.schema())?;
        let Expr::WindowFunction(call) = &mut expr else { return Ok(Transformed::no(expr)) };
        let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
        for key in call.params.partition_by.iter_mut().chain(order) {
            if !matches!(key, Expr::Column(_) | Expr::Literal(..)) {
                let place = keys.iter().position(|known| known == key).unwrap_or(keys.len());
                keys.extend((place == keys.len()).then(|| key.clone()));
                *key = Expr::Column(Column::from_name(name(place)));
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
        let keys = keys.into_iter().enumerate().map(|(place, key)| key.alias(name(place)));
        input = Arc::new(extended(Arc::unwrap_or_clone(input), keys)?);
    }
    let plan = LogicalPlan::Window(Window::try_new(calls, input)?);
    if is_split { project(plan, outputs) } else { Ok(plan) }
}

/// Settles an aggregate, whose columns keep their names.
///
/// A grouping expression that needs rewriting is computed below it, since the members of a grouping
/// set cannot have aliases. A group of equal exact numbers is shown by the spelling of one of them.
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
        let place = old_schema.index_of_column(&Column::new(table.clone(), &name))?;
        let key = Expr::Column(Column::from_name(format!("{member} key")));
        let computed = keyed(settled.clone(), &schema)?.alias(key.schema_name().to_string());
        let mut shown = key.clone();
        if holds_exact(&settled.get_type(&schema)?) {
            let spelling = format!("{member} spelling");
            shown = when(key.clone().is_not_null(), Column::from_name(&spelling).into()).end()?;
            calls.extend((!below.contains(&computed)).then(|| min(settled).alias(spelling)));
        }
        below.extend((!below.contains(&computed)).then_some(computed));
        outputs[place] = shown.alias_qualified(table, name);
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
        false => Arc::new(extended(Arc::unwrap_or_clone(input), below)?),
    };
    let plan = LogicalPlan::Aggregate(Aggregate::try_new(input, groups, calls)?);
    if is_split { project(plan, outputs) } else { Ok(plan) }
}
