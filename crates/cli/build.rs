//! Lets the tests that need the public data sets count as ignored where there are none.

fn main() {
    println!("cargo::rerun-if-env-changed=FLOWASSAY_DATA");
    println!("cargo::rustc-check-cfg=cfg(has_data)");
    if std::env::var_os("FLOWASSAY_DATA").is_some() {
        println!("cargo::rustc-cfg=has_data");
    }
}
