//! The `mordell` program.

/// Building a table frees and takes megabytes at a time, which the system's allocator would hand
/// back to the kernel and fault in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    mordell::cli::main()
}
