//! The ways in which people write a curve: as a list, a call in Sage, Magma or PARI, or an equation.

use rug::ops::Pow;
use rug::{Integer, Rational};

use crate::{Error, MAX_DIGITS, Result, excerpt, parse_integer};

const EXPECTED: &str = "expected [a1,a2,a3,a4,a6], [a4,a6] or a Weierstrass equation";

/// The powers of x and y that go with a1, a2, a3, a4 and a6, and then y² and x³.
const MONOMIALS: [(u32, u32); 7] = [(1, 1), (2, 0), (0, 1), (1, 0), (0, 0), (0, 2), (3, 0)];

/// a1, a2, a3, a4 and a6.
pub(crate) fn coefficients(text: &str) -> Result<[Rational; 5]> {
    let fault = |cause: String| Error::NotACurve { cause, text: excerpt(text) };
    if let Some(list) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'))
        && let Ok(found) = from_cells(list.split(',').map(str::trim))
    {
        return Ok(found);
    } else if text.len() > 11 * MAX_DIGITS {
        return Err(Error::TooManyDigits(excerpt(text)));
    }
    // Papers and web pages print a typographic minus, and powers as superscripts.
    let plain = text.replace(['−', '–'], "-").replace('²', "^2").replace('³', "^3");
    let lower = plain.to_ascii_lowercase();
    let bare = unwrapped(&lower);
    // A message shows a cell in its own case.
    let start = lower.rfind(bare).unwrap_or(0);
    let found = if bare.contains('=') {
        from_equation(bare)
    } else {
        from_list(&plain[start..][..bare.len()])
    };
    found.map_err(|cause| match cause {
        Fault::Long => Error::TooManyDigits(excerpt(text)),
        Fault::Other(cause) => fault(cause),
    })
}

enum Fault {
    Long,
    Other(String),
}

type Read<T> = std::result::Result<T, Fault>;

/// Without `E = `, `ellinit(…)`, `EllipticCurve(QQ, …)`, and Sage's words around an equation.
fn unwrapped(text: &str) -> &str {
    let mut text = text.trim().trim_end_matches([';', ',']).trim_matches(['$', ' ']);
    let after = |text, words: &[&str]| {
        words.iter().find_map(|word| str::strip_prefix(text, word)).map(str::trim)
    };
    if let Some((name, rest)) = text.split_once([':', '='])
        && name.starts_with(|c: char| c.is_ascii_alphabetic() && c != 'x' && c != 'y')
        && name.trim_end().chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    {
        text = rest.trim_start_matches('=').trim();
    }
    if let Some(call) =
        after(text, &["ellipticcurve", "ellinit"]).and_then(|call| inside(call, "(", ")"))
    {
        text = after(call, &["qq,", "rationals(),"]).unwrap_or(call);
    } else if let Some(equation) = after(text, &["elliptic curve defined by"]) {
        text = equation.trim_end_matches("over rational field");
    }
    text
}

fn inside<'a>(text: &'a str, open: &str, close: &str) -> Option<&'a str> {
    Some(text.strip_prefix(open)?.strip_suffix(close)?.trim())
}

fn from_list(text: &str) -> Read<[Rational; 5]> {
    let brackets = [("[*", "*]"), ("[", "]"), ("(", ")"), ("{", "}")];
    let list = brackets.into_iter().find_map(|(open, close)| inside(text, open, close));
    let is_bare_list = text.starts_with(|c: char| c.is_ascii_digit() || "+-".contains(c))
        && text.contains([',', ';', ' ', '\t', '|']);
    let list =
        list.or(is_bare_list.then_some(text)).ok_or_else(|| Fault::Other(EXPECTED.into()))?;
    // JSON has long integers in quotes.
    match [',', ';', '|'].into_iter().find(|&separator| list.contains(separator)) {
        Some(separator) => {
            from_cells(list.split(separator).map(|cell| cell.trim().trim_matches(['"', '\''])))
        }
        None => from_cells(list.split_whitespace()),
    }
}

fn from_cells<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Read<[Rational; 5]> {
    let count = cells.clone().count();
    if count != 2 && count != 5 {
        return Err(Fault::Other(format!("expected 2 or 5 coefficients, found {count}")));
    }
    let mut coefficients: [Rational; 5] = Default::default();
    for (a, cell) in coefficients[5 - count..].iter_mut().zip(cells) {
        *a = number(cell)?;
    }
    Ok(coefficients)
}

fn number(cell: &str) -> Read<Rational> {
    if let Ok(small) = cell.parse::<i64>() {
        return Ok(small.into());
    }
    let (numerator, denominator) = cell.split_once('/').unwrap_or((cell, "1"));
    if numerator.len().max(denominator.len()) > MAX_DIGITS + "-".len() {
        return Err(Fault::Long);
    }
    let cause = match (parse_integer(numerator), parse_integer(denominator)) {
        (Some(n), Some(d)) if d != 0 => return Ok((n, d).into()),
        (Some(_), Some(_)) => "divides by zero",
        _ if cell.contains(['.', 'e', 'E']) && cell.replace(',', ".").parse::<f64>().is_ok() => {
            "may have been rounded; write all its digits, or a fraction"
        }
        _ => "is not an integer or a fraction",
    };
    Err(Fault::Other(format!("the coefficient '{}' {cause}", excerpt(cell))))
}

/// Two sums of terms, such as `y^2 + x*y = x^3 - 5^2x + 1/4`.
fn from_equation(text: &str) -> Read<[Rational; 5]> {
    let not_weierstrass =
        || Fault::Other("expected y^2 + a1*x*y + a3*y = x^3 + a2*x^2 + a4*x + a6".into());
    let text =
        text.replace("==", "=").replace("**", "^").replace(['{', '}'], "").replace(['·', '⋅'], "*");
    let (left, right) = text.split_once('=').ok_or_else(not_weierstrass)?;
    let (mut sums, mut terms): ([Rational; 7], _) = (Default::default(), 0);
    for (side, sign) in [(left, 1), (right, -1)] {
        let mut rest = side.trim();
        loop {
            let (value, powers) = term(&mut rest)?.ok_or_else(not_weierstrass)?;
            let place = MONOMIALS.iter().position(|&monomial| monomial == powers);
            terms += 1;
            sums[place.filter(|_| terms <= 2 * MONOMIALS.len()).ok_or_else(not_weierstrass)?] +=
                value * sign;
            if rest.is_empty() {
                break;
            } else if !rest.starts_with(['+', '-']) {
                return Err(not_weierstrass());
            }
        }
    }
    let [a1, a2, a3, a4, a6, square, cube] = sums;
    if square.clone().abs() != 1 || cube != -square.clone() {
        return Err(not_weierstrass());
    }
    Ok([a1 * &square, a2 * &cube, a3 * &square, a4 * &cube, a6 * &cube])
}

/// Takes a signed product from the start of `rest`: its number, and its powers of x and y.
fn term(rest: &mut &str) -> Read<Option<(Rational, (u32, u32))>> {
    let take = |rest: &mut &str, sign: char| {
        rest.strip_prefix(sign).map(|after| *rest = after.trim_start()).is_some()
    };
    let digits = |rest: &mut &str| {
        let end =
            rest.find(|c: char| !c.is_ascii_digit() && c != '.' && c != 'e').unwrap_or(rest.len());
        let (digits, after) = rest.split_at(end);
        *rest = after.trim_start();
        digits.to_owned()
    };
    take(rest, '+');
    let (mut value, mut powers) = (Rational::from(if take(rest, '-') { -1 } else { 1 }), (0, 0));
    let mut divides = false;
    for _ in 0..8 {
        let variable = ['x', 'y'].into_iter().find(|&letter| take(rest, letter));
        let base = match (variable, rest.strip_prefix('(').and_then(|inner| inner.split_once(')')))
        {
            (Some(_), _) if divides => return Ok(None),
            (Some(_), _) => Rational::from(1),
            (_, Some((inner, after))) if !inner.contains(['x', 'y']) => {
                *rest = after.trim_start();
                number(inner.trim())?
            }
            _ if rest.starts_with(|c: char| c.is_ascii_digit()) => match digits(rest) {
                // The exponent of a float follows as if it were another term.
                float if float.ends_with('e') => number(&(float + "0"))?,
                whole => number(&whole)?,
            },
            _ => return Ok(None),
        };
        let Ok(exponent) = if take(rest, '^') { digits(rest) } else { "1".into() }.parse::<u16>()
        else {
            return Ok(None);
        };
        let bits = |n: &Integer| n.significant_bits() as usize;
        if (bits(base.numer()).max(bits(base.denom())) - 1) * usize::from(exponent)
            > 10 * MAX_DIGITS / 3
        {
            return Err(Fault::Long);
        } else if divides && base == 0 {
            return Ok(None);
        }
        value *= base.pow(if divides { -i32::from(exponent) } else { exponent.into() });
        match variable {
            Some('x') => powers.0 += u32::from(exponent),
            Some(_) => powers.1 += u32::from(exponent),
            None => {}
        }
        divides = take(rest, '/');
        if !divides && !take(rest, '*') && !rest.starts_with(['x', 'y']) {
            return Ok(Some((value, powers)));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use crate::Model;

    #[test]
    fn every_spelling_gives_the_same_coefficients() {
        for text in [
            " [1, −1, 1, -25, 3/4] ",
            "1 -1 1 -25 3/4",
            "1;-1;1;-25;3/4",
            "[1 -1 1 -25 3/4]",
            "{1,-1,1,-25,3/4}",
            "[*1, -1, 1, -25, 3/4*]",
            r#"["1", "-1", "1", "-25", "3/4"]"#,
            "E := EllipticCurve([1,-1,1,-25,3/4]);",
            "EllipticCurve(QQ, [1,-1,1,-25,3/4])",
            "e = ELLINIT([1,-1,1,-25,3/4])",
            "y^2 + x*y + y = x^3 - x^2 - 25*x + 3/4",
            "E: Y² + XY + Y = X³ − X² − 5²X + (3/4)",
            "$y^{2}+xy+y=x^{3}-x^{2}-50x/2+3/4$",
            "x**3 - x**2 + (-25)*x + 3/4 - y == y**2 + y*x",
            "Elliptic Curve defined by y^2 + x*y + y = x^3 - x^2 - 25*x + 3/4 over Rational Field",
        ] {
            assert_eq!(
                text.parse::<Model>().map(|it| it.to_string()),
                Ok("[1,-1,1,-25,3/4]".into()),
                "{text}"
            );
        }
    }

    #[test]
    fn what_is_not_quite_a_curve_is_refused() {
        for (text, expected) in [
            ("y^2 = 4x^3 + 1", "expected y^2"),
            ("y^2 = x^3 + x^4", "expected y^2"),
            ("y^2 = x^3 + 1 000", "expected y^2"),
            ("y^2 = x^3 + x2", "expected y^2"),
            ("y^2 = x^3 + 1/x", "expected y^2"),
            ("y^2 = x(x-1)(x+1)", "expected y^2"),
            ("y^2 = x^3 + 1 +", "expected y^2"),
            ("y^2 = x^3 + 1.23E+15", "may have been rounded"),
            ("y^2 = x^3 + 1e15", "may have been rounded"),
            ("y^2 = x^3 + 1000^65000", "more than 100000 digits"),
            ("0 0 1 -1", "found 4"),
            ("[0,,1,-1,0]", "the coefficient ''"),
            ("37", "expected [a1"),
        ] {
            assert!(
                text.parse::<Model>().is_err_and(|error| error.to_string().contains(expected)),
                "{text}"
            );
        }
    }
}
