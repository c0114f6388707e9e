//! The `mordell` program.

/// Building a trace table frees and allocates megabytes at a time. The system's allocator would
/// return that memory to the kernel and then fault it in again, so the program uses mimalloc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    mordell::cli::main()
}
