//! Finds the lists that hold a curve's coefficients, and makes their arithmetic exact.
//!
//! A list holds coefficients if a function takes it as a curve, directly or through a column of the
//! same statement. It also does if its column is named `curve`, if it is inserted into a table, or
//! if it has two or five entries and one of them contains a fraction such as `1/4`.
//!
//! The coordinates of points, and arguments such as that of `is_prime`, are made exact in the same way.

use std::collections::HashSet;
use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::Operator;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DataType, Expr, GroupByExpr, Query, Select, SelectItem, SetExpr, Statement,
    TableAlias, TableFactor, Value, VisitMut, VisitorMut, visit_expressions,
};
use mordell_udfs::Function;

use super::numbers::{
    any_operand, constant, fits_decimal, is_division, is_power, refuse_chained_powers,
};
use crate::engine::syntax::{Marker, arguments, call, normalized};

/// What the syntax of a statement reveals about where it holds curves.
#[derive(Default)]
pub(super) struct Curves {
    /// The names of the columns that hold curves.
    columns: HashSet<String>,
    /// The expressions that the statement groups by. They must stay unchanged inside a list, so
    /// that they still match the GROUP BY.
    groups: HashSet<Expr>,
}

/// The way in which a list is used as a curve.
#[derive(Clone, Copy, PartialEq)]
enum Usage {
    /// A function takes the list as a curve.
    Argument,
    /// `try_curve` takes the list, so a division by zero gives NULL.
    TryArgument,
    /// The list is the value of a column. It stays a list of integers unless it has a division or a
    /// power.
    Column,
}

impl Curves {
    /// Finds the curve columns and the grouping expressions of a statement.
    pub fn of(syntax: &mut impl VisitMut) -> Self {
        let mut curves = Self { columns: ["curve".into()].into(), ..Self::default() };
        // A column may be renamed several times on its way to a function, so the search repeats
        // until it finds no new name.
        let mut known = 0;
        while known < curves.columns.len() {
            known = curves.columns.len();
            let _ = syntax.visit(&mut CurveFinder(&mut curves));
        }
        curves
    }

    /// Marks the lists that an INSERT writes as possible curves.
    pub fn rewrite_statement(&self, statement: &mut Statement) -> Result<()> {
        match statement {
            Statement::Insert(insert) => {
                insert.source.iter_mut().try_for_each(|it| self.mark_outputs(&mut it.body, None))
            }
            _ => Ok(()),
        }
    }

    /// Marks the lists in the curve columns of a query and of its WITH queries. The computed
    /// columns must already have names.
    pub fn rewrite_query(&self, query: &mut Query) -> Result<()> {
        for table in query.with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            self.mark_renamed(&table.alias, &mut table.query)?;
        }
        let mut first = &*query.body;
        while let SetExpr::SetOperation { left, .. } = first {
            first = left;
        }
        let SetExpr::Select(select) = first else { return Ok(()) };
        let is_curve = |item: &SelectItem| match item {
            SelectItem::ExprWithAlias { alias: name, .. }
            | SelectItem::UnnamedExpr(Expr::Identifier(name)) => {
                self.columns.contains(&normalized(name))
            }
            _ => false,
        };
        let indices: Vec<usize> =
            (0..).zip(&select.projection).filter(|it| is_curve(it.1)).map(|it| it.0).collect();
        indices.into_iter().try_for_each(|index| self.mark_outputs(&mut query.body, Some(index)))
    }

    /// Marks the lists in those columns of a subquery that its alias names as curves.
    pub fn rewrite_table(&self, factor: &mut TableFactor) -> Result<()> {
        match factor {
            TableFactor::Derived { subquery, alias: Some(alias), .. } => {
                self.mark_renamed(alias, subquery)
            }
            _ => Ok(()),
        }
    }

    /// Marks the curve arguments of a call. Also makes a list exact if it has a constant that SQL's
    /// arithmetic would get wrong: a very long integer, or a fraction among two or five entries.
    pub fn rewrite_expression(&self, expr: &mut Expr) -> Result<()> {
        let is_try = matches!(
            expr,
            Expr::Function(it)
                if Function::named(&it.name.to_string()).is_some_and(Function::returns_null_on_bad_input)
        );
        for curve in curve_arguments(expr) {
            self.mark(curve, if is_try { Usage::TryArgument } else { Usage::Argument })?;
        }
        for number in arguments_where(expr, Function::takes_exact_number) {
            self.make_exact(std::slice::from_mut(number), Usage::Argument)?;
        }
        let Expr::Array(list) = expr else { return Ok(()) };
        let has_curve_length = matches!(list.elem.len(), 2 | 5);
        let needs_exact = |part: &Expr| -> Result<bool> {
            Ok(constant(part)?.is_some_and(|it| {
                if it.integer().is_ok() { !fits_decimal(&it) } else { has_curve_length }
            }))
        };
        for element in &list.elem {
            let has_fraction =
                any_operand(element, &mut |it| Ok(is_division(it) && needs_exact(it)?))?;
            if has_fraction || needs_exact(element)? {
                return self.make_exact(&mut list.elem, Usage::Column);
            }
        }
        Ok(())
    }

    /// Marks the columns of a query to which `alias` gives the name of a curve column.
    fn mark_renamed(&self, alias: &TableAlias, query: &mut Query) -> Result<()> {
        let mut indices =
            (0..).zip(&alias.columns).filter(|it| self.columns.contains(&normalized(&it.1.name)));
        indices.try_for_each(|(index, _)| self.mark_outputs(&mut query.body, Some(index)))
    }

    /// Marks the output column of a query at `index`, or all its columns if `index` is `None`.
    fn mark_outputs(&self, body: &mut SetExpr, index: Option<usize>) -> Result<()> {
        let is_wanted = |i: usize| index.is_none_or(|index| index == i);
        match body {
            SetExpr::Query(query) => self.mark_outputs(&mut query.body, index),
            SetExpr::SetOperation { left, right, .. } => {
                self.mark_outputs(left, index).and(self.mark_outputs(right, index))
            }
            SetExpr::Values(values) => {
                let cells = values.rows.iter_mut().flat_map(|row| row.iter_mut().enumerate());
                cells
                    .filter(|it| is_wanted(it.0))
                    .try_for_each(|(_, cell)| self.mark(cell, Usage::Column))
            }
            SetExpr::Select(select) => {
                let mut items =
                    select.projection.iter_mut().enumerate().filter(|it| is_wanted(it.0));
                items.try_for_each(|(_, item)| match item {
                    SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => {
                        self.mark(expr, Usage::Column)
                    }
                    _ => Ok(()),
                })
            }
            _ => Ok(()),
        }
    }

    /// Makes exact the lists of two or five coefficients that an expression may evaluate to.
    fn mark(&self, curve: &mut Expr, usage: Usage) -> Result<()> {
        for value in possible_values(curve) {
            match value {
                Expr::Subquery(query) => self.mark_outputs(&mut query.body, None)?,
                Expr::Array(list) if matches!(list.elem.len(), 2 | 5) => {
                    let is_inexact = |it: &Expr| {
                        if is_division(it) || is_power(it) {
                            ControlFlow::Break(())
                        } else {
                            ControlFlow::Continue(())
                        }
                    };
                    if usage != Usage::Column
                        || visit_expressions(&list.elem, is_inexact).is_break()
                    {
                        self.make_exact(&mut list.elem, usage)?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn make_exact(&self, coefficients: &mut [Expr], usage: Usage) -> Result<()> {
        // A constant that is too long is refused here, before its many digits slow the planning.
        coefficients.iter().try_for_each(|coefficient| constant(coefficient).map(drop))?;
        let mut marker = ExactOperators { groups: &self.groups, usage, depth_in_group: 0 };
        coefficients
            .iter_mut()
            .try_for_each(|it| it.visit(&mut marker).break_value().map_or(Ok(()), Err))
    }
}

/// Returns the arguments that a call takes as curves or as points.
fn curve_arguments(expr: &mut Expr) -> Vec<&mut Expr> {
    arguments_where(expr, Function::takes_exact_list)
}

/// Returns the arguments of a call whose index passes a test of its function.
fn arguments_where(expr: &mut Expr, test: fn(&Function, usize) -> bool) -> Vec<&mut Expr> {
    let Expr::Function(call) = expr else { return Vec::new() };
    let Some(function) = Function::named(&call.name.to_string()) else { return Vec::new() };
    (0..).zip(arguments(call)).filter(|it| test(function, it.0)).map(|it| it.1).collect()
}

/// Returns the subexpressions whose value may become the value of `expr`, such as the branches of a
/// CASE or the arguments of `coalesce`.
fn possible_values(expr: &mut Expr) -> Vec<&mut Expr> {
    let returns_an_argument = |call: &datafusion::sql::sqlparser::ast::Function| {
        ["coalesce", "nvl", "ifnull", "unnest"]
            .iter()
            .any(|name| call.name.to_string().eq_ignore_ascii_case(name))
    };
    let is_leaf = match &*expr {
        Expr::Function(call) => !returns_an_argument(call),
        Expr::Array(list) => !matches!(list.elem.first(), Some(Expr::Array(_))),
        other => !matches!(other, Expr::Nested(_) | Expr::Cast { .. } | Expr::Case { .. }),
    };
    if is_leaf {
        return vec![expr];
    }
    let inner: Vec<&mut Expr> = match expr {
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => vec![inner],
        Expr::Case { conditions, else_result, .. } => conditions
            .iter_mut()
            .map(|it| &mut it.result)
            .chain(else_result.as_deref_mut())
            .collect(),
        Expr::Array(list) => list.elem.iter_mut().collect(),
        Expr::Function(call) => arguments(call).collect(),
        _ => Vec::new(),
    };
    inner.into_iter().flat_map(possible_values).collect()
}

/// A visitor that gathers the [`Curves`] of a statement, without changing the syntax.
struct CurveFinder<'a>(&'a mut Curves);

impl CurveFinder<'_> {
    /// Records the columns that an expression may take its value from as curve columns.
    fn record_columns(&mut self, curve: &mut Expr) {
        for value in possible_values(curve) {
            match value {
                Expr::Identifier(name) => self.0.columns.extend([normalized(name)]),
                Expr::CompoundIdentifier(parts) => {
                    self.0.columns.extend(parts.last().map(normalized))
                }
                _ => {}
            }
        }
    }
}

impl VisitorMut for CurveFinder<'_> {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        curve_arguments(expr).into_iter().for_each(|curve| self.record_columns(curve));
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        let groups = match &select.group_by {
            GroupByExpr::Expressions(groups, _) => Some(groups.clone()).filter(|it| !it.is_empty()),
            GroupByExpr::All(_) => Some(Vec::new()),
        };
        let is_grouped = groups.is_some();
        let mut candidates = groups.unwrap_or_default();
        for item in &mut select.projection {
            match item {
                SelectItem::ExprWithAlias { expr, alias }
                    if self.0.columns.contains(&normalized(alias)) =>
                {
                    self.record_columns(expr)
                }
                // GROUP BY may refer to a column of the result by its alias or its position.
                SelectItem::ExprWithAlias { expr, .. } | SelectItem::UnnamedExpr(expr)
                    if is_grouped =>
                {
                    candidates.push(expr.clone())
                }
                _ => {}
            }
        }
        // Without division and powers, SQL's arithmetic gives the exact value or an error.
        let is_exact = |expr: &Expr| {
            matches!(expr, Expr::BinaryOp { .. })
                && !any_operand(expr, &mut |it| Ok(is_division(it) || is_power(it))).unwrap_or(true)
        };
        self.0.groups.extend(candidates.into_iter().filter(is_exact));
        ControlFlow::Continue(())
    }
}

/// A visitor that replaces arithmetic operators by markers, at any depth.
struct ExactOperators<'a> {
    groups: &'a HashSet<Expr>,
    usage: Usage,
    /// The depth of the visit inside an expression that the statement groups by, or 0 outside one.
    depth_in_group: usize,
}

impl VisitorMut for ExactOperators<'_> {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        if self.depth_in_group > 0 || !self.groups.is_empty() && self.groups.contains(expr) {
            self.depth_in_group += 1;
        }
        refuse_chained_powers(expr).map_or_else(ControlFlow::Break, ControlFlow::Continue)
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<DataFusionError> {
        if self.depth_in_group > 0 {
            self.depth_in_group -= 1;
            return ControlFlow::Continue(());
        }
        match expr {
            Expr::BinaryOp { op, right, .. } => {
                let operator = match op {
                    BinaryOperator::Plus => Operator::Plus,
                    BinaryOperator::Minus => Operator::Minus,
                    BinaryOperator::Multiply => Operator::Multiply,
                    BinaryOperator::Divide => Operator::Divide,
                    BinaryOperator::BitwiseXor => Operator::BitwiseXor,
                    _ => return ControlFlow::Continue(()),
                };
                *op = Marker::Coefficients(operator).operator();
                if operator == Operator::Divide && self.usage == Usage::TryArgument {
                    **right = call(
                        "nullif",
                        [*right.clone(), Expr::value(Value::Number("0".into(), false))],
                    );
                }
            }
            Expr::Cast { expr: operand, data_type, .. } if is_integer_type(data_type) => {
                **operand = Marker::Truncate.on(*operand.clone());
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

fn is_integer_type(data_type: &DataType) -> bool {
    use DataType::{BigInt, Int, Int2, Int4, Int8, Integer, SmallInt, TinyInt};
    matches!(
        data_type,
        BigInt(_) | Int(_) | Int2(_) | Int4(_) | Int8(_) | Integer(_) | SmallInt(_) | TinyInt(_)
    )
}
