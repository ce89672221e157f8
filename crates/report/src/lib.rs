//! Results as HTML pages. Each is one string with its charts inline, loads nothing, runs no
//! script, and stays small however large the network.
//!
//! ```
//! use pipeline::{Outlook, Planner};
//!
//! let folder = formats::internet2()?;
//! let means = folder.traffic.ok_or("no traffic")?.means();
//! let mut planner = Planner::new(&folder.network, &folder.rules, Default::default())?;
//! let plan = planner.plan(&Outlook::steady(means), &mut |_| ())?;
//! let page = report::plan_page("Internet2", &folder.network, &plan)?;
//! assert!(page.contains("<svg"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod chart;
mod estimates;
mod evaluation;
mod heatmap;
mod html;
mod layout;
mod live;
mod plan;
mod traces;

pub use estimates::EstimatesRecorder;
pub use evaluation::{evaluation_page, methods_table};
pub use live::{ExporterStatus, LivePage};
pub use plan::plan_page;

/// A chart could not be drawn.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("cannot draw a chart: {0}")]
pub struct Error(String);

impl Error {
    fn drawing(error: impl std::fmt::Display) -> Self {
        Self(error.to_string())
    }
}
