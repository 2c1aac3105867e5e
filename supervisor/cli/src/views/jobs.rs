//! The summary that `bulkhead run` prints when a job ends.

use super::format::table;
use bulkhead_jobs::{DEFAULT, NodeSummary, Summary};

pub fn summary(summary: &Summary) -> String {
    let row = |node: &NodeSummary| {
        [
            node.id.clone(),
            node.component.clone(),
            node.records_in.to_string(),
            node.records_out.to_string(),
            notes(node).join("\n"),
        ]
    };
    table(["NODE", "COMPONENT", "IN", "OUT", ""], summary.nodes.iter().map(row))
}

/// The facts about a node that have no column of their own.
fn notes(node: &NodeSummary) -> Vec<String> {
    let mut notes = Vec::new();
    for (output, count) in &node.outputs {
        if output != DEFAULT {
            notes.push(format!("{count} to {output}"));
        }
    }
    if node.unconnected > 0 {
        notes.push(format!("{} dropped at an output with no edge", node.unconnected));
    }
    if let Some(count) = node.committed {
        notes.push(format!("{count} committed"));
    }
    if node.resumed > 0 {
        notes.push(format!("resumed {} times after a crash", node.resumed));
    }
    for (label, count) in &node.counts {
        notes.push(format!("{count} {label}"));
    }
    notes.extend(node.notes.iter().cloned());
    notes
}
