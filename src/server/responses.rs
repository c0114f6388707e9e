//! Builds the error codes and command tags that tell a client how a statement has ended.

use datafusion::common::DataFusionError;
use mordell_udfs::find_cause;
use pgwire::error::ErrorInfo;
use pgwire::messages::PgWireBackendMessage;
use pgwire::messages::response::CommandComplete;

use super::rows::ChangedColumns;
use crate::engine::connection_statement::ConnectionStatement;
use crate::engine::error::{Error, ErrorKind};
use crate::engine::outcome::Command;

/// Returns the message that reports an error to the client.
pub(super) fn error_response(error: DataFusionError) -> PgWireBackendMessage {
    let must_prepare_again = find_cause::<ChangedColumns>(&error).is_some();
    let error = Error(error);
    let kind = if must_prepare_again { ErrorKind::NotSupported } else { error.kind() };
    let mut response = ErrorInfo::new("ERROR".into(), sql_state(kind).into(), error.to_string());
    // Drivers recognise the name of this Postgres routine, and then prepare the statement again.
    response.routine = must_prepare_again.then(|| "RevalidateCachedQuery".into());
    PgWireBackendMessage::ErrorResponse(response.into())
}

/// Returns the SQLSTATE, by which drivers choose the class of their exception.
///
/// Clients catch those classes, so the code of a kind must not change.
fn sql_state(kind: ErrorKind) -> &'static str {
    use ErrorKind::*;
    match kind {
        Syntax => "42601",
        InvalidStatement => "42000",
        NotSupported => "0A000",
        ReadOnly => "25006",
        PermissionDenied => "42501",
        Cancelled | TimedOut => "57014",
        InvalidValue | InvalidFile | InvalidName | Conflict | OutOfMemory | Storage | Cluster
        | Internal => "22000",
    }
}

/// Returns the message that reports the end of a statement.
pub(super) fn command_complete(tag: impl Into<String>) -> PgWireBackendMessage {
    PgWireBackendMessage::CommandComplete(CommandComplete::new(tag.into()))
}

/// Returns the tag of a statement that has run in the engine, and has given no rows.
pub(super) fn command_tag(command: Command) -> String {
    match command {
        Command::Insert { rows } => format!("INSERT 0 {rows}"),
        Command::Update { rows } => format!("UPDATE {rows}"),
        Command::Delete { rows } => format!("DELETE {rows}"),
        Command::Truncate => "TRUNCATE TABLE".into(),
        Command::Alter(kind) => format!("ALTER {kind}").to_uppercase(),
        Command::Restore => "RESTORE".into(),
        Command::Optimize => "OPTIMIZE".into(),
        Command::Copy { rows } => format!("COPY {rows}"),
        Command::Create(kind) => format!("CREATE {kind}").to_uppercase(),
        Command::CreateIndex => "CREATE INDEX".into(),
        Command::Drop(kind) => format!("DROP {kind}").to_uppercase(),
        Command::Refresh => "REFRESH MATERIALIZED VIEW".into(),
        Command::Vacuum => "VACUUM".into(),
        Command::Set => "SET".into(),
        Command::Reset => "RESET".into(),
        Command::Prepare => "PREPARE".into(),
        Command::Deallocate => "DEALLOCATE".into(),
    }
}

/// Returns the tag of a statement that concerns only the connection.
pub(super) fn connection_tag(statement: &ConnectionStatement) -> &'static str {
    match statement {
        ConnectionStatement::Begin(_) => "BEGIN",
        ConnectionStatement::Commit { .. } => "COMMIT",
        ConnectionStatement::Rollback { .. } | ConnectionStatement::RollbackToSavepoint => {
            "ROLLBACK"
        }
        ConnectionStatement::Savepoint => "SAVEPOINT",
        ConnectionStatement::ReleaseSavepoint => "RELEASE",
        ConnectionStatement::Discard(_) => "DISCARD",
        ConnectionStatement::Set(_) => "SET",
        ConnectionStatement::Reset(_) => "RESET",
        ConnectionStatement::Show { .. } => "SHOW",
    }
}
