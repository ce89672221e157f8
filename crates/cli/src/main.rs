//! The `flowassay` binary.

fn main() -> std::process::ExitCode {
    flowassay::run(std::env::args_os())
}
