//! Which columns of a table hold its curves.

use mordell_arith::Model;

use crate::titles::identifier;

/// The names of a column of whole curves, the likeliest first.
const WHOLE: [&str; 8] = [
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

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Equation {
    /// One column, which becomes `curve`.
    Whole(usize),
    /// Two or five columns, which stay beside a new first column `curve`.
    Coefficients(Vec<usize>),
    /// The columns of c4 and c6, which stay too.
    Invariants(Vec<usize>),
}

impl Equation {
    pub fn among(names: &[String]) -> Option<Self> {
        let plain: Vec<String> = names.iter().map(|name| identifier(name)).collect();
        let exact = names.iter().position(|name| name == "curve");
        let whole = exact
            .or_else(|| WHOLE.iter().find_map(|whole| plain.iter().position(|name| name == whole)));
        let place = |a: &str| plain.iter().position(|name| name.replace('_', "") == a);
        match (whole, COEFFICIENTS.map(place)) {
            (Some(column), _) => Some(Self::Whole(column)),
            // With a5 they are coefficients of the L-series, not of the curve.
            _ if place("a5").is_some() => None,
            (_, [None, None, None, Some(a4), Some(a6)]) => Some(Self::Coefficients(vec![a4, a6])),
            (_, [None, None, None, None, None]) => {
                Some(Self::Invariants(vec![place("c4")?, place("c6")?]))
            }
            (_, all) => all.into_iter().collect::<Option<_>>().map(Self::Coefficients),
        }
    }

    /// The tidy spelling of a row's curve, which is checked.
    pub fn read(&self, cell: impl Fn(usize) -> String) -> Result<String, String> {
        let pick = |columns: &[usize]| {
            Model::from_cells(&columns.iter().map(|&i| cell(i)).collect::<Vec<_>>())
        };
        let model = match self {
            Self::Whole(column) => match cell(*column) {
                // A row of totals or units would otherwise pass for a curve.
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
