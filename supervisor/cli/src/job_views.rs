//! Jobs and components as people read them.

use crate::views::table;
use bulkhead_jobs::{ComponentInfo, DEFAULT, NodeSummary, Offered, Summary};
use serde_json::Value;

pub fn summary(summary: &Summary) -> String {
    let row = |node: &NodeSummary| {
        let named = node
            .outputs
            .iter()
            .filter(|(output, _)| *output != DEFAULT)
            .map(|(output, count)| format!("{count} to {output}"));
        let facts = [
            (node.unconnected > 0).then(|| format!("{} dropped at an output with no edge", node.unconnected)),
            node.committed.map(|count| format!("{count} committed")),
            (node.resumed > 0).then(|| format!("resumed {} times after a crash", node.resumed)),
        ];
        let counts = node.counts.iter().map(|(what, count)| format!("{count} {what}"));
        let remarks: Vec<_> =
            named.chain(facts.into_iter().flatten()).chain(counts).chain(node.notes.clone()).collect();
        [
            node.id.clone(),
            node.component.clone(),
            node.records_in.to_string(),
            node.records_out.to_string(),
            remarks.join("\n"),
        ]
    };
    table(["NODE", "COMPONENT", "IN", "OUT", ""], summary.nodes.iter().map(row))
}

pub fn components(all: &[Offered]) -> String {
    let each =
        all.iter().flat_map(|offered| offered.family.components.iter().map(move |info| component(offered, info)));
    match each.collect::<Vec<_>>().join("\n\n") {
        text if text.is_empty() => {
            "No container has components. `bulkhead create dev.bulkhead:csv:1.0.0` adds some.".to_owned()
        }
        text => text,
    }
}

fn component(offered: &Offered, info: &ComponentInfo) -> String {
    let kind = format!("{:?}", info.kind).to_lowercase();
    let branches = [("inputs", &info.inputs), ("outputs", &info.outputs)]
        .into_iter()
        .filter(|(_, names)| names.iter().any(|name| name != DEFAULT));
    let branches: String = branches.map(|(side, names)| format!(", {side} {}", names.join(" "))).collect();
    let mut lines = vec![format!(
        "{}://{} ({kind}, version {}{branches}, in container {})",
        offered.family.name, info.name, info.version, offered.container
    )];
    lines.extend(info.schema["description"].as_str().map(|text| format!("  {}", text.replace('\n', " "))));
    let mut rows = Vec::new();
    options("", &info.schema, &mut rows);
    if !rows.is_empty() {
        lines.extend(table(["OPTION", "TYPE", "DEFAULT", ""], rows).lines().map(|line| format!("  {line}")));
    }
    lines.join("\n")
}

/// In the order of the layout, where there is one.
fn options(prefix: &str, schema: &Value, rows: &mut Vec<[String; 4]>) {
    let items = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let (order, required): (Vec<_>, _) =
        (items(&schema["x-layout"]).iter().flat_map(items).collect(), items(&schema["required"]));
    let mut properties: Vec<_> = schema["properties"].as_object().into_iter().flatten().collect();
    properties.sort_by_key(|(name, _)| order.iter().position(|known| known == *name).unwrap_or(usize::MAX));
    for (name, outer) in properties {
        let option = if outer["anyOf"][0].is_object() { &outer["anyOf"][0] } else { outer };
        let path = format!("{prefix}{name}");
        if option["properties"].is_object() {
            options(&format!("{path}."), option, rows);
        } else if option["items"]["properties"].is_object() {
            options(&format!("{path}[N]."), &option["items"], rows);
        } else {
            let (suffix, kind) = match (&option["items"], &option["additionalProperties"]) {
                (inner @ Value::Object(_), _) => ("[N]", inner),
                (_, inner @ Value::Object(_)) => (".NAME", inner),
                _ => ("", option),
            };
            let default = match &outer["default"] {
                _ if required.iter().any(|known| known == name) => "required".to_owned(),
                value @ (Value::Bool(_) | Value::Number(_) | Value::String(_)) => plain(value),
                _ => "-".to_owned(),
            };
            let conditions = outer["x-active-if"].as_object().into_iter().flatten();
            let condition: String = conditions
                .map(|(other, values)| {
                    format!(" Only if {other} is {}.", items(values).iter().map(plain).collect::<Vec<_>>().join(" or "))
                })
                .collect();
            let about = outer["description"].as_str().unwrap_or_default().replace('\n', " ");
            rows.push([path + suffix, type_name(kind), default, about + &condition]);
        }
    }
}

fn type_name(schema: &Value) -> String {
    let variants = schema["oneOf"].as_array().into_iter().flatten().chain([schema]);
    let choices: Vec<_> = variants
        .flat_map(|it| it["enum"].as_array().into_iter().flatten().chain([&it["const"]]))
        .filter(|it| !it.is_null())
        .map(plain)
        .collect();
    match schema["type"].as_str().or(schema["type"][0].as_str()) {
        _ if !choices.is_empty() => choices.join("|"),
        _ if schema["writeOnly"] == true => "secret".to_owned(),
        kind => kind.unwrap_or("JSON").to_owned(),
    }
}

fn plain(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}
