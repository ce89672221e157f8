//! The reports in Chromium, at the width of a phone.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::process::{self, command, output, write};

/// Shows a report in a narrow frame, and writes what it finds into its own title.
const PROBE: &str = r#"<iframe id="f" width="380" height="800" src="report.html" onload="
  const page = f.contentDocument, root = page.documentElement;
  const drawn = [...page.querySelectorAll('svg')].filter(chart => chart.getBBox().width > 100).length;
  const fits = root.scrollWidth <= root.clientWidth;
  const loaded = f.contentWindow.performance.getEntriesByType('resource').length;
  const injected = page.querySelectorAll('img, script').length;
  document.title = `charts=${drawn > 0} fits=${fits} loaded=${loaded} injected=${injected} named=${root.textContent.includes('<img src=x>')}`
"></iframe>"#;

pub fn run(dir: &Path) -> Result<()> {
    for name in ["links.csv", "routing.csv", "traffic.csv"] {
        let content = std::fs::read_to_string(crate::root().join("fixtures/internet2").join(name))?;
        write(dir, &format!("net/{name}"), content.replace("Chicago", "<img src=x>"))?;
    }
    process::run(dir, "flowassay plan net -o plan.csv")?;
    process::run(dir, "flowassay simulate net --plan plan.csv --train 900 -o counts.csv")?;
    for arguments in ["evaluate net", "plan net", "estimate net --train 900 --counts counts.csv"] {
        process::run(dir, &format!("flowassay {arguments} --report report.html"))?;
        let found = probe(dir)?;
        println!("{arguments}: {found}");
        ensure!(
            found == "charts=true fits=true loaded=0 injected=0 named=true",
            "the report is not as it should be"
        );
    }
    Ok(())
}

/// What Chromium makes of `report.html`.
pub fn probe(dir: &Path) -> Result<String> {
    write(dir, "probe.html", PROBE)?;
    let is_root = process::run(dir, "id -u")?.trim() == "0";
    let mut chromium = command(
        dir,
        "chromium --headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update \
             --disable-sync --user-data-dir=profile --allow-file-access-from-files --dump-dom",
    )?;
    // Chromium will not start as root with its sandbox on.
    chromium.args(is_root.then_some("--no-sandbox")).arg("--host-resolver-rules=MAP * ~NOTFOUND");
    let (page, _) = output(chromium.arg(format!("file://{}", dir.join("probe.html").display())))?;
    let found = page
        .split_once("<title>")
        .and_then(|rest| rest.1.split_once("</title>"))
        .context("the probe did not run")?
        .0;
    Ok(found.to_owned())
}
