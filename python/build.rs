//! Tells the linker of macOS that Python's own symbols are supplied when the module is imported.

fn main() {
    pyo3_build_config::add_extension_module_link_args();
}
