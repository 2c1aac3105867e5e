//! Joins a node's inputs, by position or by key.
//!
//! Every input is first read to its end, into a temporary file. One input can be far ahead of another,
//! as when two paths of different speed lead from one source to the join. Holding its records back in
//! memory would need unbounded space, and refusing them would block the source that both inputs need.

mod by_key;
mod by_position;
mod spool;

use crate::channels::NodeInputs;
use crate::groups::Group;
use crate::node::JoinKeys;
use bulkhead_api::{ErrorKind, Result};
use spool::{Spool, SpooledInputs};
use tokio::sync::mpsc;

/// Joins the inputs into groups of about `max_rows` rows. With no keys, the join is by position.
pub async fn join(mut inputs: NodeInputs, keys: JoinKeys, max_rows: usize, groups: mpsc::Sender<Group>) -> Result<()> {
    let mut spool = Spool::new()?;
    let mut spooled = SpooledInputs::new();
    while let Some((input, batch)) = inputs.next().await {
        if !batch.is_empty() {
            let extent = spool.append(&batch)?;
            spooled.entry(input).or_default().push(extent);
        }
    }

    bulkhead_threads::blocking_slow(move || {
        let send = |group| groups.blocking_send(group).map_err(|_| ErrorKind::Cancelled.error("the job has ended"));
        if keys.is_empty() {
            by_position::join(&spool, spooled, max_rows, send)
        } else {
            by_key::join(spool, spooled, &keys, max_rows, send)
        }
    })
    .await
}
