//! Finds the columns of a table that hold the equations of its curves.

use mordell_arith::Model;

use crate::titles::identifier;

/// The names of a column that holds whole curves, with the most likely first.
const CURVE_COLUMN_NAMES: [&str; 8] = [
    "curve",
    "ainvs",
    "a_invariants",
    "a_invs",
    "coefficients",
    "weierstrass_coefficients",
    "weierstrass_equation",
    "equation",
];

const COEFFICIENTS: [&str; 5] = ["a1", "a2", "a3", "a4", "a6"];

/// The indices of the columns that hold the equation of each row's curve.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Equation {
    /// One column, which becomes `curve`.
    Whole(usize),
    /// Two or five columns of coefficients. They are kept, after a new first column `curve`.
    Coefficients(Vec<usize>),
    /// The columns of c4 and c6. They are kept, after a new first column `curve`.
    Invariants(Vec<usize>),
}

impl Equation {
    /// Finds the columns of the equation by their names, or returns `None` if there are none.
    pub fn from_names(names: &[String]) -> Option<Self> {
        let identifiers: Vec<String> = names.iter().map(|name| identifier(name)).collect();
        let exact = names.iter().position(|name| name == "curve");
        let whole = exact.or_else(|| {
            CURVE_COLUMN_NAMES
                .iter()
                .find_map(|whole| identifiers.iter().position(|name| name == whole))
        });
        let index_of = |a: &str| identifiers.iter().position(|name| name.replace('_', "") == a);
        match (whole, COEFFICIENTS.map(index_of)) {
            (Some(column), _) => Some(Self::Whole(column)),
            // If there is a column a5, the columns are coefficients of the L-series, not of the
            // curve.
            _ if index_of("a5").is_some() => None,
            (_, [None, None, None, Some(a4), Some(a6)]) => Some(Self::Coefficients(vec![a4, a6])),
            (_, [None, None, None, None, None]) => {
                Some(Self::Invariants(vec![index_of("c4")?, index_of("c6")?]))
            }
            (_, all) => all.into_iter().collect::<Option<_>>().map(Self::Coefficients),
        }
    }

    /// Parses and checks the curve of a row, and returns it as `[a1,a2,a3,a4,a6]`.
    pub fn read(&self, cell: impl Fn(usize) -> String) -> Result<String, String> {
        let pick = |columns: &[usize]| {
            Model::from_cells(&columns.iter().map(|&i| cell(i)).collect::<Vec<_>>())
        };
        let model = match self {
            Self::Whole(column) => match cell(*column) {
                // A row of totals or of units would otherwise be accepted as a curve.
                text if text.is_empty() => return Err("the row has no curve".into()),
                text => text.parse(),
            },
            Self::Coefficients(columns) => pick(columns),
            Self::Invariants(columns) => pick(columns).map(Model::of_invariants),
        };
        let model = model.and_then(|model| model.curve().map(|_| model));
        model.map(|model| model.to_string()).map_err(|error| error.to_string())
    }
}
