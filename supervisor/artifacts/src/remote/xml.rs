//! Reads Maven's XML files as leniently as Maven does.

use roxmltree::{Document, Node, ParsingOptions};

/// Allows white space before the XML declaration, and a `DOCTYPE`. No outside entity is ever read.
///
/// Positions in the document count from the end of that white space.
pub fn parse(text: &str) -> Result<Document<'_>, roxmltree::Error> {
    Document::parse_with_options(text.trim_start(), ParsingOptions { allow_dtd: true, ..ParsingOptions::default() })
}

/// The elements with this name, at any depth.
pub fn elements<'a, 'text>(node: Node<'a, 'text>, name: &'static str) -> impl Iterator<Item = Node<'a, 'text>> {
    node.descendants().filter(move |node| node.has_tag_name(name))
}

/// The trimmed text of the first child element with this name. Pieces that a comment separates are joined.
pub fn child_text(node: Node, name: &str) -> Option<String> {
    let child = node.children().find(|child| child.has_tag_name(name))?;
    let text: String = child.children().filter(Node::is_text).filter_map(|piece| piece.text()).collect();
    Some(text.trim().to_owned())
}
