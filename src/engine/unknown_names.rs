//! Explains a planning error that comes from a misspelt name, and suggests the right one.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, SchemaError, TableReference, plan_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{self, Expr, Ident, ObjectName, TableFactor, Visit, Visitor};
use mordell_udfs::{LABEL_TABLE, Located, find_cause, suggestion};

use crate::engine::namespace::stored_name;
use crate::engine::syntax::{identifier, quote};

/// The functions that DataFusion plans as syntax, and that are therefore in no function registry.
const SPECIAL_FORMS: [&str; 4] = ["make_map", "map", "unnest", "unnest_outer"];

/// The names in a statement that must exist for it to be planned.
#[derive(Default)]
pub(super) struct UsedNames {
    tables: Vec<String>,
    table_functions: Vec<String>,
    functions: Vec<String>,
    /// The names that the statement creates or drops, which need not exist.
    defined: Vec<String>,
    has_select: bool,
    /// Whether some SELECT has a FROM clause.
    has_from: bool,
}

impl UsedNames {
    /// Returns the names in a statement. `references` are the tables that DataFusion has found in
    /// it.
    pub fn of(statement: &Statement, references: &[TableReference]) -> Self {
        let mut names = Self::default();
        names.collect(statement);
        let is_read =
            |name: &String| !names.defined.contains(name) && !names.table_functions.contains(name);
        let tables = references.iter().filter_map(stored_name).map(String::from);
        Self { tables: tables.filter(is_read).collect(), ..names }
    }

    fn collect(&mut self, statement: &Statement) {
        let _ = match statement {
            Statement::Statement(statement) => statement.visit(self),
            Statement::Explain(explain) => return self.collect(&explain.statement),
            Statement::CopyTo(copy) => match &copy.source {
                CopyToSource::Query(query) => query.visit(self),
                CopyToSource::Relation(_) => return,
            },
            _ => return,
        };
    }

    /// Returns a clearer error than DataFusion's if the statement has an unknown name. Otherwise it
    /// returns `error` unchanged. `relations` are the tables and views that exist.
    pub fn explain(
        &self,
        error: DataFusionError,
        state: &SessionState,
        relations: &[String],
    ) -> DataFusionError {
        let clearer = match error.find_root() {
            // An error inside a view or a model's feature concerns the text of that view or
            // feature, and not the names in this statement.
            _ if find_cause::<Located>(&error).is_some() => None,
            DataFusionError::Plan(_) => self
                .unknown_table(relations)
                .or_else(|| self.unknown_table_function(state))
                .or_else(|| self.unknown_function(state)),
            DataFusionError::SchemaError(cause, _) => {
                self.missing_from(cause, relations).or_else(|| misspelt_column(cause))
            }
            _ => None,
        };
        clearer.unwrap_or(error)
    }

    fn unknown_table(&self, relations: &[String]) -> Option<DataFusionError> {
        let name = self.tables.iter().find(|name| !relations.contains(name))?;
        Some(no_such_table(name, relations))
    }

    /// Explains an unknown column in a query that reads no table.
    fn missing_from(&self, error: &SchemaError, relations: &[String]) -> Option<DataFusionError> {
        let SchemaError::FieldNotFound { field, valid_fields } = error else { return None };
        let example = relations.iter().find(|name| *name == LABEL_TABLE).or(relations.first());
        let advice = match example {
            Some(table) => format!("add one, such as FROM {}", identifier(table)),
            None => "add one, such as FROM height_curves(1000). The warehouse has no table yet: \
                     `mordell load lmfdb` loads the LMFDB's curves, and `mordell import` your own"
                .into(),
        };
        (!self.has_from && self.has_select && valid_fields.is_empty()).then(|| {
            plan_datafusion_err!(
                "there is no column named {field}, because the query has no FROM; {advice}"
            )
        })
    }

    fn unknown_table_function(&self, state: &SessionState) -> Option<DataFusionError> {
        let [_, ours] = mordell_udfs::manual();
        let theirs = state.table_functions().keys().map(String::as_str);
        let known: Vec<&str> = ours.iter().map(|entry| entry.name()).chain(theirs).collect();
        let name = first_unknown(&self.table_functions, &known)?;
        let hint = match function_names(state).contains(&name) {
            true => format!("; {name} gives a value, so it goes after SELECT"),
            false => suggestion(name, known),
        };
        Some(plan_datafusion_err!("there is no table function named {name}{hint}"))
    }

    fn unknown_function(&self, state: &SessionState) -> Option<DataFusionError> {
        let known = function_names(state);
        let name = first_unknown(&self.functions, &known)?;
        let [_, table_functions] = mordell_udfs::manual();
        let hint = match table_functions.iter().any(|entry| entry.name() == name) {
            true => format!(" that gives a value; write SELECT * FROM {name}(…)"),
            false => suggestion(name, known),
        };
        Some(plan_datafusion_err!("there is no function named {name}{hint}"))
    }
}

impl Visitor for UsedNames {
    type Break = ();

    fn pre_visit_statement(&mut self, statement: &ast::Statement) -> ControlFlow<()> {
        match statement {
            ast::Statement::CreateTable(table) => self.defined.extend(last_part(&table.name)),
            ast::Statement::CreateView(view) => self.defined.extend(last_part(&view.name)),
            ast::Statement::Drop { names, .. } => {
                self.defined.extend(names.iter().filter_map(last_part))
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &ast::Select) -> ControlFlow<()> {
        self.has_select = true;
        self.has_from |= !select.from.is_empty();
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        if let TableFactor::Table { name, args: Some(_), .. } | TableFactor::Function { name, .. } =
            factor
        {
            self.table_functions.extend(last_part(name));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        if let Expr::Function(call) = expr {
            let is_qualified = call.name.0.len() > 1;
            self.functions.extend(if is_qualified {
                Some(call.name.to_string())
            } else {
                last_part(&call.name)
            });
        }
        ControlFlow::Continue(())
    }
}

/// Returns the error for a table that is not among the `relations`.
pub(super) fn no_such_table(name: &str, relations: &[String]) -> DataFusionError {
    let guess = suggestion(name, relations);
    let hint = if guess.is_empty() { "; SHOW TABLES lists them" } else { &guess };
    let format =
        ["csv", "json", "parquet"].into_iter().find(|it| name.ends_with(&format!(".{it}")));
    if let Some(format) = format {
        return plan_datafusion_err!(
            "there is no table named {name}; to read a file, write read_{format}({})",
            quote(name)
        );
    }
    match name {
        "lmfdb" | "balakrishnan" => {
            plan_datafusion_err!("the table {name} is not loaded yet; run `mordell load {name}`")
        }
        _ => plan_datafusion_err!("there is no table or view named {name}{hint}"),
    }
}

/// Returns the names of all the functions of a session, other than its table functions.
pub(super) fn function_names(state: &SessionState) -> Vec<&str> {
    let scalar = state.scalar_functions().keys().chain(state.higher_order_functions().keys());
    let others = state.aggregate_functions().keys().chain(state.window_functions().keys());
    scalar.chain(others).map(String::as_str).collect()
}

fn first_unknown<'a>(used: &'a [String], known: &[&str]) -> Option<&'a str> {
    used.iter()
        .map(String::as_str)
        .find(|name| !known.contains(name) && !SPECIAL_FORMS.contains(name))
}

fn last_part(name: &ObjectName) -> Option<String> {
    let Ident { value, quote_style, .. } = name.0.last()?.as_ident()?;
    Some(if quote_style.is_some() { value.clone() } else { value.to_lowercase() })
}

fn misspelt_column(error: &SchemaError) -> Option<DataFusionError> {
    let SchemaError::FieldNotFound { field, valid_fields } = error else { return None };
    let guess = suggestion(&field.name, valid_fields.iter().map(|known| &known.name));
    let is_misspelt =
        !guess.is_empty() && valid_fields.iter().all(|known| known.name != field.name);
    is_misspelt.then(|| plan_datafusion_err!("there is no column named {field}{guess}"))
}
