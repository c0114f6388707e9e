//! Implements `mordell load lmfdb --from` for a dump or a download of the LMFDB's own table, and
//! keeps all its columns.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::kernels::cmp::distinct;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{Result, exec_err};
use futures::TryStreamExt;
use mordell_catalog::{ObjectKind, TableWriter};
use mordell_udfs::external;

use crate::engine::scope::Scope;
use crate::engine::statements::changes::{describe_row_count, stored_schema};

/// The columns that we take from the LMFDB's table. Each entry has our name for the column, the
/// names that it may have in the file, and its SQL type.
const RENAMED: [(&str, &[&str], &str); 7] = [
    ("label", &["lmfdb_label"], "TEXT"),
    ("cremona_label", &["clabel", "label"], "TEXT"),
    ("isogeny_class", &["lmfdb_iso"], "TEXT"),
    ("curve", &["curve"], "TEXT"),
    ("conductor", &["conductor"], "BIGINT"),
    ("rank", &["rank"], "BIGINT"),
    ("torsion_order", &["torsion"], "BIGINT"),
];

/// Replaces the table `lmfdb` in one commit. Each curve's conductor is computed, and checked
/// against the file's conductor or label.
pub(super) async fn load(scope: &Scope, path: &str, max_conductor: u64) -> Result<String> {
    let context = &scope.context;
    context.manifest.check_name("lmfdb", ObjectKind::Table, true).map_err(external)?;
    let rows = scope
        .plan_text(&format!("SELECT * FROM read_curves('{}')", path.replace('\'', "''")))
        .await?;
    let mut file_columns: Vec<&String> =
        rows.schema().fields().iter().map(|field| field.name()).collect();
    let mut renamed_columns = Vec::new();
    for (name, sources, sql_type) in RENAMED {
        let value = match file_columns.iter().position(|name| sources.contains(&name.as_str())) {
            Some(i) => format!("\"{}\"", file_columns.remove(i)),
            None if name == "isogeny_class" => "regexp_replace(lmfdb_label, '[0-9]+$', '')".into(),
            None if name == "conductor" => "split_part(lmfdb_label, '.', 1)".into(),
            None if name == "torsion_order" => "torsion_order(curve)".into(),
            None => "NULL".into(),
        };
        renamed_columns.push(format!("({value})::{sql_type} AS {name}"));
    }
    file_columns.retain(|name| !["label", "rank_source", "root_number"].contains(&name.as_str()));
    let extra_columns: String =
        file_columns.iter().map(|name| format!(", \"{}\"", name.replace('"', "\"\""))).collect();
    let sql = format!(
        "SELECT label, cremona_label, isogeny_class, curve, conductor, rank,
            CASE WHEN rank IS NOT NULL THEN 'lmfdb' END AS rank_source,
            root_number(curve) AS root_number,
            torsion_order{extra_columns}, conductor(curve)::BIGINT AS __conductor
        FROM (SELECT {}{extra_columns} FROM given.rows)
        WHERE conductor IS NULL OR conductor <= {}
        ORDER BY conductor, length(isogeny_class), isogeny_class, length(label), label",
        renamed_columns.join(", "),
        max_conductor.min(i64::MAX as u64),
    );
    scope.register_given_rows(rows.clone())?;
    let mut rows = scope.run(&scope.plan_text(&sql).await?).await?;

    // The last column, `__conductor`, serves only the check and is not stored.
    let kept: Vec<usize> = (0..rows.schema().fields().len() - 1).collect();
    let schema = stored_schema(&rows.schema().project(&kept)?, false)?;
    scope.check_dependents("lmfdb", &schema).await?;
    let mut writer = TableWriter::new(&context.lease, "lmfdb", schema);
    while let Some(batch) = rows.try_next().await? {
        if let Some(row) =
            distinct(&batch["conductor"], &batch["__conductor"])?.values().set_indices().next()
        {
            let label = batch["label"].as_string::<i32>().value(row);
            let found = array_value_to_string(&batch["__conductor"], row)?;
            return exec_err!("{path}, curve {label}: its coefficients have conductor {found}");
        }
        writer.write(&batch.project(&kept)?).await.map_err(external)?;
    }
    let files = writer.finish().await.map_err(external)?;
    if files.iter().all(|file| file.rows == 0) {
        return exec_err!("{path} has no curve within the limits, so lmfdb stays as it was");
    }
    context.commit(|manifest| manifest.create_table("lmfdb", files.clone(), true)).await?;
    Ok(format!("loaded {} into lmfdb, from {path}", describe_row_count(&files)))
}
