//! The bandwidth of Arrow batches from a source's process, through the job, into a sink's process.
//!
//! The source and the sink do no work of their own, so the figure is the cost of moving the batches.

use crate::Result;
use crate::built::plugin;
use crate::figures::report;
use crate::supervisor::{Mode, RunningSupervisor};
use bulkhead_jobs::{Edge, Job, Node};
use std::time::Instant;

const ROWS: u64 = 8_000_000;

/// The size in Arrow of a row of the `batches` plugin.
const ROW_BYTES: u64 = 128;

pub async fn measure() -> Result {
    let supervisor = RunningSupervisor::start(Mode::Embedded).await?;
    supervisor.create(plugin("batches")?).await?;

    for batch_rows in [1000, 8000] {
        let node = |name| Node::new("batches", name).set("$maxBatchSize", batch_rows);
        let job = Job::new().node("in", node("repeat").set("batches", ROWS / batch_rows)).node("out", node("count"));

        let started = Instant::now();
        let summary = job.edge(Edge::new("in", "out")).start(&supervisor).wait().await?;
        let mib = (ROWS * ROW_BYTES) as f64 / f64::from(1 << 20);
        report(
            &format!("job-of-{batch_rows}-row-batches"),
            "bandwidth",
            mib / started.elapsed().as_secs_f64(),
            "MiB/s",
        );

        if summary.nodes[1].records_in != ROWS {
            return Err("the sink did not get every record".into());
        }
    }
    Ok(())
}
