//! Runs a query from Rust and prints its rows. Run it with `cargo run --example sums`.

use mordell::arrow::util::pretty::print_batches;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let session = mordell::Session::open("curves")?;
    let rows = session.query("SELECT curve, s0(curve, 1000) FROM height_curves(27)").await?;
    Ok(print_batches(&rows)?)
}
