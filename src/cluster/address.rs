//! Parses and prints the address of a scheduler.

use std::fmt;
use std::str::FromStr;

use tonic::codegen::http::uri::Authority;

/// The address at which a scheduler listens, written as `df://HOST:PORT`.
#[derive(Debug, Clone)]
pub(crate) struct Address(pub(super) Authority);

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let rest = text.strip_prefix("df://").filter(|rest| !rest.contains('@'));
        let authority = rest.and_then(|rest| rest.trim_end_matches('/').parse::<Authority>().ok());
        let authority = authority
            .filter(|authority| !authority.host().is_empty() && authority.port().is_some());
        authority.map(Self).ok_or("expected df://HOST:PORT, such as df://127.0.0.1:50050")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "df://{}", self.0)
    }
}
