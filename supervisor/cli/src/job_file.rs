//! Builds a job from the arguments of `bulkhead run`: a TOML file, or a chain of URIs.
//!
//! The file format has its own types, so that `bulkhead-jobs` need not know about TOML and errors can name a line.

use bulkhead_api::{ErrorKind, Result};
use bulkhead_artifacts::text_file::TextFile;
use bulkhead_jobs::{Edge, Job, Node};
use serde::Deserialize;
use serde_json::{Map, Value};
use std::collections::BTreeMap;
use toml::Spanned;

/// A job as it is written in the file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    nodes: BTreeMap<Spanned<String>, WrittenNode>,
    #[serde(default)]
    edges: Vec<WrittenEdge>,
}

/// A `[nodes.ID]` table as it is written in the file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenNode {
    uri: String,
    #[serde(default)]
    configuration: Map<String, Value>,
    container: Option<String>,
    #[serde(default)]
    keys: BTreeMap<String, Vec<String>>,
}

/// An `[[edges]]` table as it is written in the file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenEdge {
    from: String,
    to: String,
    output: Option<String>,
    input: Option<String>,
}

/// A single argument that is not a URI names a job file. Otherwise every argument is a URI.
pub fn read(arguments: &[String]) -> Result<Job> {
    match arguments {
        [path] if !path.contains("://") => from_file(&TextFile::read(path.as_ref())?),
        uris => from_uris(uris),
    }
}

fn from_uris(uris: &[String]) -> Result<Job> {
    let mut nodes = Vec::new();
    for (index, uri) in uris.iter().enumerate() {
        let node = parse_node(uri, Map::new()).map_err(|error| error.context(format_args!("URI {}", index + 1)))?;
        nodes.push(node);
    }
    Ok(Job::chain(nodes))
}

fn from_file(file: &TextFile) -> Result<Job> {
    let Written { nodes, edges } = file.toml()?;

    // The map is sorted by id. The job keeps its nodes in the order of the file.
    let mut nodes = Vec::from_iter(nodes);
    nodes.sort_by_key(|(id, _)| id.span().start);

    let mut job = Job::new();
    for (id, node) in nodes {
        let node = node.into_node().map_err(|error| file.error_at(file.line_at(id.span().start), error))?;
        job = job.node(id.into_inner(), node);
    }
    for edge in edges {
        job = job.edge(edge.into_edge());
    }
    Ok(job)
}

impl WrittenNode {
    fn into_node(self) -> Result<Node> {
        let mut node = parse_node(&self.uri, self.configuration)?;
        if let Some(container) = self.container {
            node = node.container(container);
        }
        for (input, columns) in self.keys {
            node = node.key(input, columns);
        }
        Ok(node)
    }
}

impl WrittenEdge {
    fn into_edge(self) -> Edge {
        let mut edge = Edge::new(self.from, self.to);
        if let Some(output) = self.output {
            edge = edge.output(output);
        }
        if let Some(input) = self.input {
            edge = edge.input(input);
        }
        edge
    }
}

/// Parses a URI, sets `extra_options` over the URI's own, and expands the variables in both.
fn parse_node(uri: &str, extra_options: Map<String, Value>) -> Result<Node> {
    let mut node: Node = uri.parse()?;
    let uri_options = node.configuration().clone();
    for (key, mut value) in uri_options.into_iter().chain(extra_options) {
        expand_variables(&mut value)?;
        node = node.set(key, value);
    }
    Ok(node)
}

/// Replaces `${env.NAME}` in every string, which lets a user keep a secret out of the file and the command line.
fn expand_variables(value: &mut Value) -> Result<()> {
    match value {
        Value::String(text) => {
            *text = bulkhead_artifacts::expand_variables(text).map_err(|message| ErrorKind::Invalid.error(message))?;
        }
        Value::Array(items) => items.iter_mut().try_for_each(expand_variables)?,
        Value::Object(fields) => fields.values_mut().try_for_each(expand_variables)?,
        _ => {}
    }
    Ok(())
}
