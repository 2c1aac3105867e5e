//! Reads servers' credentials from Maven's `settings.xml`.
//!
//! Users of a private repository have this file already, and it keeps passwords out of command lines and URLs. No
//! error quotes the file's text.

use super::password::EncryptedPassword;
use crate::text_file::TextFile;
use crate::variables::expand_variables;
use bulkhead_api::{Error, Result};
use roxmltree::{Document, Node};
use std::path::{Path, PathBuf};

/// The file that holds the master password, under which servers' passwords are encrypted.
const SECURITY_FILE: &str = "settings-security.xml";

/// A security file may only point to another. This many are read before the chain counts as a cycle.
const MAX_SECURITY_FILES: usize = 4;

/// The fixed passphrase under which Maven encrypts the master password.
const MASTER_PASSPHRASE: &str = "settings.security";

/// A server's user name and password. It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone)]
pub struct Credentials {
    /// The user's name.
    pub username: String,
    /// The password, decrypted.
    pub password: String,
}

/// The contents of a `settings.xml`.
pub struct MavenSettings {
    path: PathBuf,
    file: TextFile,
}

impl MavenSettings {
    /// Reads the file at `path`. Without a path, reads `~/.m2/settings.xml`, or returns `None` if there is none.
    pub fn read(path: Option<&Path>) -> Result<Option<Self>> {
        let default_path = || in_maven_home("settings.xml").filter(|path| path.exists());
        let Some(path) = path.map(Path::to_owned).or_else(default_path) else { return Ok(None) };
        let file = TextFile::read(&path)?;
        Ok(Some(Self { path, file }))
    }

    /// The credentials of the server with this id, or `None` if there is no such server or it has no user name.
    pub fn server(&self, id: &str) -> Result<Option<Credentials>> {
        let document = parse_xml(&self.file)?;
        let mut servers = document.descendants().filter(|node| node.has_tag_name("server"));
        let Some(server) = servers.find(|node| child_text(*node, "id").as_deref() == Some(id)) else { return Ok(None) };

        let line = self.file.line_at(server.range().start);
        self.read_credentials(server)
            .map_err(|problem| self.file.error_at(line, format_args!("server `{id}`: {problem}")))
    }

    /// The ids of the repositories and mirrors that have this URL.
    pub(crate) fn ids_for_url(&self, url: &str) -> Result<Vec<String>> {
        let document = parse_xml(&self.file)?;
        let mut ids = Vec::new();
        for node in document.descendants() {
            let is_repository = node.has_tag_name("repository") || node.has_tag_name("mirror");
            if is_repository
                && let Some(other_url) = child_text(node, "url")
                && other_url.trim_end_matches('/') == url.trim_end_matches('/')
            {
                ids.extend(child_text(node, "id"));
            }
        }
        Ok(ids)
    }

    fn read_credentials(&self, server: Node) -> Result<Option<Credentials>, String> {
        let Some(username) = child_text(server, "username") else { return Ok(None) };
        let username = expand_variables(&username)?;
        let mut password = expand_variables(&child_text(server, "password").unwrap_or_default())?;
        if let Some(encrypted) = EncryptedPassword::parse(&password) {
            let master_password = self.master_password()?;
            password = encrypted
                .decrypt(&master_password)
                .ok_or("its password was not encrypted under this master password")?;
        }
        Ok(Some(Credentials { username, password }))
    }

    /// Reads the master password from the security file beside the settings, or else from the one in `~/.m2`.
    fn master_password(&self) -> Result<String, String> {
        let read_error = |error: Error| format!("its password is encrypted, and needs the master password: {error}");
        let mut path = self.path.with_file_name(SECURITY_FILE);
        if !path.exists() {
            path = in_maven_home(SECURITY_FILE).unwrap_or_default();
        }

        for _ in 0..MAX_SECURITY_FILES {
            let file = TextFile::read(&path).map_err(read_error)?;
            let document = parse_xml(&file).map_err(read_error)?;
            if let Some(relocation) = child_text(document.root_element(), "relocation") {
                path = relocation.into();
                continue;
            }
            let password = decrypt_master_password(&document);
            return password.ok_or_else(|| format!("{} has no master password that can be read", file.name()));
        }
        Err("settings-security.xml is relocated in a circle".to_owned())
    }
}

fn decrypt_master_password(security: &Document) -> Option<String> {
    let text = child_text(security.root_element(), "master")?;
    EncryptedPassword::parse(&text)?.decrypt(MASTER_PASSPHRASE)
}

fn in_maven_home(name: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(".m2").join(name))
}

/// The parser's own message can quote a password, so an error gives only the line.
fn parse_xml(file: &TextFile) -> Result<Document<'_>> {
    Document::parse(file.text()).map_err(|error| {
        file.error_at(error.pos().row as usize, "this is not well-formed XML; write & as &amp; and < as &lt;")
    })
}

/// The trimmed text of the first child element with this name. Pieces that a comment separates are joined.
fn child_text(node: Node, name: &str) -> Option<String> {
    let child = node.children().find(|child| child.has_tag_name(name))?;
    let text: String = child.children().filter(Node::is_text).filter_map(|piece| piece.text()).collect();
    Some(text.trim().to_owned())
}
