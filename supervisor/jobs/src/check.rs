//! Validates a job before any of it runs: the shape of its graph, then each node, then its joins.

use crate::catalog::ComponentFinder;
use crate::component_client::ComponentClient;
use crate::errors::invalid;
use crate::job::Job;
use crate::node::Node;
use bulkhead_api::{Container, Error, Operations, Result, text};
use bulkhead_records::wire::Checked;
use bulkhead_records::{ComponentInfo, ComponentKind};
use std::collections::BTreeSet;

const MAX_NODES: usize = 256;

/// A node that has passed its checks, with all that is needed to run it.
pub struct CheckedNode {
    pub id: String,
    pub node: Node,
    /// The container that offers the component. The node runs in an offshoot of it.
    pub container: Container,
    pub component: ComponentInfo,
    /// The node's configuration and limits, as its plugin has migrated and validated them.
    pub options: Checked,
}

impl CheckedNode {
    pub fn is_join(&self) -> bool {
        self.component.inputs.len() > 1 || !self.node.keys.is_empty()
    }

    pub fn is_sink(&self) -> bool {
        self.component.kind == ComponentKind::Sink
    }

    /// Adds this node's name to an error.
    pub fn annotate(&self, error: Error) -> Error {
        with_node_context(error, &self.id, &self.node)
    }
}

fn with_node_context(error: Error, id: &str, node: &Node) -> Error {
    error.context(format!("node `{id}` ({node})"))
}

/// Checks a job and returns its nodes in their order. The mistakes of all nodes are reported in one
/// error, which has the kind of the first.
pub async fn check_job(job: &Job, supervisor: &Operations) -> Result<Vec<CheckedNode>> {
    check_graph(job)?;

    let mut finder = ComponentFinder::new(supervisor);
    let mut nodes = Vec::new();
    let mut errors = Vec::new();
    for (id, node) in &job.nodes {
        match check_node(job, id, node, &mut finder).await {
            Ok(node) => nodes.push(node),
            Err(error) => errors.push(with_node_context(error, id, node)),
        }
    }
    match &errors[..] {
        [] => {}
        [only] => return Err(only.clone()),
        [first, ..] => {
            let messages: Vec<_> = errors.iter().map(Error::message).collect();
            return Err(first.kind().error(messages.join("\n")));
        }
    }

    check_joins(job, &nodes)?;
    Ok(nodes)
}

/// Makes the checks that need no plugin.
fn check_graph(job: &Job) -> Result<()> {
    if !(1..=MAX_NODES).contains(&job.nodes.len()) {
        return Err(invalid(format!("a job must have from 1 to {MAX_NODES} nodes")));
    }

    let mut ids = BTreeSet::new();
    for (id, _) in &job.nodes {
        let is_new = ids.insert(id.as_str());
        if !is_new {
            return Err(invalid(format!("two nodes are named `{id}`")));
        }
    }

    check_edges(job, &ids)?;
    check_acyclic(job, ids)
}

fn check_edges(job: &Job, ids: &BTreeSet<&str>) -> Result<()> {
    for (index, edge) in job.edges.iter().enumerate() {
        if let Some(unknown) = [&edge.from, &edge.to].into_iter().find(|id| !ids.contains(id.as_str())) {
            let hint = text::suggest(unknown, "nodes", ids.iter().copied());
            return Err(invalid(format!("an edge names `{unknown}`, which is no node; {hint}")));
        }
        if job.edges[..index].contains(edge) {
            return Err(invalid(format!(
                "the edge from `{}` to `{}` is there twice, and would double its records",
                edge.from, edge.to
            )));
        }
    }
    Ok(())
}

/// Repeatedly removes a node that has no incoming edge or no outgoing edge among the remaining nodes.
/// Any node that is left lies on a cycle, or between two cycles.
fn check_acyclic(job: &Job, mut remaining: BTreeSet<&str>) -> Result<()> {
    let is_removable = |id: &str, remaining: &BTreeSet<&str>| {
        let edges = || job.edges.iter().filter(|edge| remaining.contains(&*edge.from) && remaining.contains(&*edge.to));
        !edges().any(|edge| edge.to == id) || !edges().any(|edge| edge.from == id)
    };
    while let Some(id) = remaining.iter().copied().find(|id| is_removable(id, &remaining)) {
        remaining.remove(id);
    }

    if remaining.is_empty() {
        return Ok(());
    }
    Err(invalid(format!("the job has a cycle, through `{}`", Vec::from_iter(remaining).join("`, `"))))
}

async fn check_node(job: &Job, id: &str, node: &Node, finder: &mut ComponentFinder<'_>) -> Result<CheckedNode> {
    let (container, component) = finder.find(node).await?;
    check_connections(job, id, node, &component)?;

    let options = ComponentClient::new(container.clone(), node).check(&node.configuration).await?;
    if !component.inputs.is_empty() && options.has_limit() {
        return Err(invalid("`$maxRecords` and `$maxDurationMs` are options of sources"));
    }
    Ok(CheckedNode { id: id.to_owned(), node: node.clone(), container, component, options })
}

/// Checks a node's edges and join keys against the inputs and outputs of its component.
fn check_connections(job: &Job, id: &str, node: &Node, component: &ComponentInfo) -> Result<()> {
    let connected_inputs: Vec<_> = job.edges.iter().filter(|edge| edge.to == id).map(|edge| &edge.input).collect();
    let connected_outputs: Vec<_> = job.edges.iter().filter(|edge| edge.from == id).map(|edge| &edge.output).collect();
    let keyed_inputs: Vec<_> = node.keys.keys().collect();
    check_declared(&connected_inputs, &component.inputs, "input")?;
    check_declared(&connected_outputs, &component.outputs, "output")?;
    check_declared(&keyed_inputs, &component.inputs, "input")?;

    if let Some(input) = component.inputs.iter().find(|input| !connected_inputs.contains(input)) {
        return Err(invalid(format!("nothing feeds its input `{input}`; put a source before it")));
    }
    if connected_outputs.is_empty() && !component.outputs.is_empty() {
        return Err(invalid("its records go nowhere; put a sink after it"));
    }

    let key_lengths: BTreeSet<_> =
        component.inputs.iter().map(|input| node.keys.get(input).map_or(0, Vec::len)).collect();
    if key_lengths.len() > 1 {
        return Err(invalid("to join by key, give each input a key, with as many columns in each"));
    }
    Ok(())
}

/// Checks that the component declares each name that the job uses. `noun` is "input" or "output".
fn check_declared(used: &[&String], declared: &[String], noun: &str) -> Result<()> {
    let Some(unknown) = used.iter().find(|name| !declared.contains(name)) else { return Ok(()) };
    let hint = text::suggest(unknown, &format!("{noun}s"), declared.iter().map(String::as_str));
    Err(invalid(format!("it has no {noun} `{unknown}`; {hint}")))
}

/// Rejects a join downstream of an endless source, because a join waits for the end of its inputs.
fn check_joins(job: &Job, nodes: &[CheckedNode]) -> Result<()> {
    let never_ends = |node: &&CheckedNode| node.component.endless && !node.options.has_limit();
    let mut endless: BTreeSet<_> = nodes.iter().filter(never_ends).map(|node| &node.id).collect();
    while let Some(edge) = job.edges.iter().find(|edge| endless.contains(&edge.from) && !endless.contains(&edge.to)) {
        endless.insert(&edge.to);
    }

    match nodes.iter().find(|node| node.is_join() && endless.contains(&node.id)) {
        Some(join) => {
            Err(join.annotate(invalid("it would join an endless source; give that `$maxRecords` or `$maxDurationMs`")))
        }
        None => Ok(()),
    }
}
