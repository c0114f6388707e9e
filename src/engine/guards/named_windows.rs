//! Copies a named window's clauses into the windows that build on it, as in `OVER (w ORDER BY x)`.
//!
//! DataFusion ignores the name, and so loses the named window's `PARTITION BY`.

use std::ops::ControlFlow;

use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, NamedWindowDefinition, NamedWindowExpr, Query, Select, SetExpr, VisitMut,
    WindowSpec, WindowType,
};

use crate::engine::syntax::{normalized, visit_own_expressions};

/// Inlines named windows in the ORDER BY of a query, which may use the windows of its SELECT.
pub(super) fn rewrite_query(query: &mut Query) -> Result<()> {
    match &*query.body {
        SetExpr::Select(select) => inline(&mut query.order_by, &select.named_window),
        _ => Ok(()),
    }
}

pub(super) fn rewrite_select(select: &mut Select) -> Result<()> {
    let windows = select.named_window.clone();
    inline(&mut select.projection, &windows)?;
    inline(&mut select.qualify, &windows)
}

/// Gives each window function in `syntax` a full window specification that names no other window.
fn inline(syntax: &mut impl VisitMut, windows: &[NamedWindowDefinition]) -> Result<()> {
    let flow = visit_own_expressions(syntax, |expr| {
        let Expr::Function(call) = expr else { return ControlFlow::Continue(()) };
        let resolved = match call.over.take() {
            Some(WindowType::NamedWindow(name)) => look_up(&name, windows),
            Some(WindowType::WindowSpec(own)) => complete(own, windows),
            None => return ControlFlow::Continue(()),
        };
        resolved.map_or_else(ControlFlow::Break, |window| {
            call.over = Some(WindowType::WindowSpec(window));
            ControlFlow::Continue(())
        })
    });
    flow.break_value().map_or(Ok(()), Err)
}

/// Returns the full specification of a named window.
///
/// A window may build only on those defined before it, so the recursion has no cycles.
fn look_up(name: &Ident, windows: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let index = windows.iter().position(|window| normalized(&window.0) == normalized(name));
    let index = index.ok_or_else(|| plan_datafusion_err!("there is no window named {name}"))?;
    match &windows[index].1 {
        NamedWindowExpr::NamedWindow(other) => look_up(other, &windows[..index]),
        NamedWindowExpr::WindowSpec(own) => complete(own.clone(), &windows[..index]),
    }
}

/// Merges a window specification with the named window that it builds on, if there is one.
fn complete(own: WindowSpec, windows: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let Some(name) = &own.window_name else { return Ok(own) };
    let base = look_up(name, windows)?;
    if !own.partition_by.is_empty()
        || !own.order_by.is_empty() && !base.order_by.is_empty()
        || own.window_frame.is_some() && base.window_frame.is_some()
    {
        return plan_err!("a window may only add an order or a frame that the window {name} lacks");
    }
    Ok(WindowSpec {
        order_by: [base.order_by, own.order_by].concat(),
        window_frame: base.window_frame.or(own.window_frame),
        ..base
    })
}

#[test]
fn datafusion_still_drops_the_partitions() {
    let sql = "SELECT sum(x) OVER (w ORDER BY x) FROM (VALUES (1, 1), (2, 2)) v(x, g)
        WINDOW w AS (PARTITION BY g) ORDER BY x";
    assert_eq!(super::stock(sql), "1;3");
}
