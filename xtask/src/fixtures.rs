//! The built-in network, written out as a folder.

use std::path::Path;

pub fn write(dir: &Path) -> anyhow::Result<()> {
    Ok(formats::internet2()?.write_network(&dir.join("internet2"))?)
}

#[test]
fn the_fixtures_have_not_drifted() {
    let fresh = tempfile::tempdir().unwrap();
    write(fresh.path()).unwrap();
    for name in ["internet2/links.csv", "internet2/routing.csv", "internet2/traffic.csv"] {
        let read = |dir: &Path| std::fs::read(dir.join(name)).unwrap();
        assert!(
            read(fresh.path()) == read(&crate::root().join("fixtures")),
            "{name} has drifted; run `cargo xtask fixtures`"
        );
    }
}
