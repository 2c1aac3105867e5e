//! The present `.proto` files still have everything that the frozen ones have.
//!
//! Each set of files becomes a set of lines, so additions pass and a failure lists exactly what was lost.

use prost::Message;
use prost_types::{DescriptorProto, FileDescriptorSet};
use std::collections::BTreeSet;

/// A line for each definition that the wire format or generated code depends on.
fn definitions(descriptors: &[u8]) -> BTreeSet<String> {
    let mut definitions = BTreeSet::new();
    for file in FileDescriptorSet::decode(descriptors).unwrap().file {
        for message in &file.message_type {
            add_message(file.package(), message, &mut definitions);
        }
        for kind in &file.enum_type {
            definitions.extend(
                kind.value.iter().map(|value| format!("{} {} = {}", kind.name(), value.name(), value.number())),
            );
        }
        for service in &file.service {
            definitions.extend(service.method.iter().map(|method| format!("{} {method:?}", service.name())));
        }
    }
    definitions
}

fn add_message(outer: &str, message: &DescriptorProto, definitions: &mut BTreeSet<String>) {
    let name = format!("{outer}.{}", message.name());
    for field in &message.field {
        let group = field.oneof_index.map(|index| message.oneof_decl[index as usize].name());
        let kind = (field.label(), field.r#type(), field.type_name(), group);
        definitions.insert(format!("{name} {} = {} {kind:?}", field.name(), field.number()));
    }

    for nested in &message.nested_type {
        add_message(&name, nested, definitions);
    }
    definitions.insert(name);
}

#[test]
fn every_message_field_and_method_of_the_first_protocol_is_as_it_was() {
    let first = definitions(tonic::include_file_descriptor_set!("descriptors"));
    assert!(first.iter().any(|line| line.starts_with("bulkhead.v1.HandshakeRequest max_payload")));
    let present = definitions(bulkhead_protocol::v1::DESCRIPTORS);
    let missing: Vec<_> = first.difference(&present).collect();
    assert_eq!(missing, [""; 0]);
}
