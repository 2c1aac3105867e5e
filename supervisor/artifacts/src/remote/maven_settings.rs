//! Reads servers, proxies, mirrors and the local repository from Maven's `settings.xml`.
//!
//! Users of a private repository have this file already, and it keeps passwords out of command lines and URLs. No
//! error quotes the file's text.

use super::password::EncryptedPassword;
use super::xml::{self, child_text, elements};
use crate::text_file::TextFile;
use crate::variables::expand_variables;
use bulkhead_api::{Error, Result};
use reqwest::Url;
use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use roxmltree::{Document, Node};
use std::fmt::Display;
use std::path::{Path, PathBuf};

/// The file that holds the master password, under which servers' passwords are encrypted.
const SECURITY_FILE: &str = "settings-security.xml";

/// A security file may only point to another. This many are read before the chain counts as a cycle.
const MAX_SECURITY_FILES: usize = 4;

/// The fixed passphrase under which Maven encrypts the master password.
const MASTER_PASSPHRASE: &str = "settings.security";

const DEFAULT_PROXY_PORT: &str = "8080";

/// A server's user name and password. It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone)]
pub struct Credentials {
    /// The user's name.
    pub username: String,
    /// The password, decrypted.
    pub password: String,
}

pub struct Proxy {
    /// The scheme of the URLs that it is for.
    pub protocol: String,
    /// With its credentials. A mistake here matters only if this proxy is chosen.
    pub url: Result<Url>,
    /// Patterns with `|` between them.
    pub non_proxy_hosts: String,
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
        self.read_server(id, |server| self.read_credentials(server))
    }

    /// The `httpHeaders` of the server with this id.
    pub(crate) fn headers(&self, id: &str) -> Result<HeaderMap> {
        self.read_server(id, |server| {
            elements(server, "httpHeaders")
                .flat_map(|headers| headers.children())
                .filter(Node::is_element)
                .map(read_header)
                .collect()
        })
    }

    /// The proxies that are active.
    pub(crate) fn proxies(&self) -> Result<Vec<Proxy>> {
        let document = parse_xml(&self.file)?;
        let is_active = |proxy: &Node| match child_value(*proxy, "active") {
            Ok(active) => active.is_none_or(|active| active.eq_ignore_ascii_case("true")),
            Err(_) => false,
        };
        let proxies = elements(document.root(), "proxies").flat_map(|list| elements(list, "proxy")).filter(is_active);
        let read = |proxy| Proxy {
            protocol: child_value(proxy, "protocol").ok().flatten().unwrap_or_else(|| "http".to_owned()),
            url: self.proxy_url(proxy).map_err(|problem| self.error_at(proxy, format_args!("a proxy: {problem}"))),
            non_proxy_hosts: child_value(proxy, "nonProxyHosts").ok().flatten().unwrap_or_default(),
        };
        Ok(proxies.map(read).collect())
    }

    /// The folder that `localRepository` names.
    pub(crate) fn local_repository(&self) -> Result<Option<PathBuf>> {
        let document = parse_xml(&self.file)?;
        let root = document.root_element();
        let invalid = |problem: String| self.error_at(root, format_args!("`localRepository`: {problem}"));
        match child_value(root, "localRepository").map_err(invalid)? {
            Some(folder) if folder.contains("${") => Err(invalid("write a variable as ${env.NAME}".to_owned())),
            folder => Ok(folder.map(PathBuf::from)),
        }
    }

    /// The URL that Maven would use for the repository with this id: its mirror's, or the one in an active profile.
    pub(crate) fn url_of(&self, repository: &str) -> Result<Option<String>> {
        let document = parse_xml(&self.file)?;
        let root = document.root_element();
        let Some(node) = find_mirror(root, repository).or_else(|| find_in_active_profile(root, repository)) else {
            return Ok(None);
        };
        let id = child_text(node, "id").unwrap_or_default();
        let invalid =
            |problem: String| self.error_at(node, format_args!("{} `{id}`: {problem}", node.tag_name().name()));
        if child_text(node, "blocked").as_deref() == Some("true") {
            return Err(invalid(format!("it blocks `{repository}`; give another repository")));
        }
        Ok(Some(child_value(node, "url").map_err(invalid)?.unwrap_or_default()))
    }

    /// The ids of the repositories and mirrors that have this URL.
    pub(crate) fn ids_for_url(&self, url: &str) -> Result<Vec<String>> {
        let document = parse_xml(&self.file)?;
        let mut ids = Vec::new();
        for node in document.descendants() {
            let is_repository = node.has_tag_name("repository") || node.has_tag_name("mirror");
            // A variable that is not set is no obstacle, since its repository may not be the one in use.
            if is_repository
                && let Ok(Some(other_url)) = child_value(node, "url")
                && other_url.trim_end_matches('/') == url.trim_end_matches('/')
            {
                ids.extend(child_text(node, "id"));
            }
        }
        Ok(ids)
    }

    /// Returns the default if there is no such server.
    fn read_server<T: Default>(&self, id: &str, read: impl FnOnce(Node) -> Result<T, String>) -> Result<T> {
        let document = parse_xml(&self.file)?;
        let server = elements(document.root(), "server").find(|node| child_text(*node, "id").as_deref() == Some(id));
        let Some(server) = server else { return Ok(T::default()) };
        read(server).map_err(|problem| self.error_at(server, format_args!("server `{id}`: {problem}")))
    }

    fn error_at(&self, node: Node, problem: impl Display) -> Error {
        self.file.error_at(self.file.line_at(document_offset(&self.file) + node.range().start), problem)
    }

    fn proxy_url(&self, proxy: Node) -> Result<Url, String> {
        let host = child_value(proxy, "host")?.unwrap_or_default();
        let port = child_value(proxy, "port")?.unwrap_or_else(|| DEFAULT_PROXY_PORT.to_owned());
        let mut url = Url::parse(&format!("http://{host}:{port}")).map_err(|_| "its host or port is not valid")?;
        if let Some(Credentials { username, password }) = self.read_credentials(proxy)? {
            // The setters escape every character that needs it, except the percent sign.
            let _ = url.set_username(&username.replace('%', "%25"));
            let _ = url.set_password(Some(&password.replace('%', "%25")));
        }
        Ok(url)
    }

    fn read_credentials(&self, node: Node) -> Result<Option<Credentials>, String> {
        let Some(username) = child_text(node, "username") else { return Ok(None) };
        let username = expand_variables(&username)?;
        let mut password = expand_variables(&child_text(node, "password").unwrap_or_default())?;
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
    xml::parse(file.text()).map_err(|error| {
        let line = file.line_at(document_offset(file)) + error.pos().row as usize - 1;
        file.error_at(line, "this is not well-formed XML; write & as &amp; and < as &lt;")
    })
}

/// Where in the file the parser begins.
fn document_offset(file: &TextFile) -> usize {
    file.text().len() - file.text().trim_start().len()
}

/// The text of a child element, with its variables expanded. An empty one counts as missing.
fn child_value(node: Node, name: &str) -> Result<Option<String>, String> {
    let Some(text) = child_text(node, name).filter(|text| !text.is_empty()) else { return Ok(None) };
    let home = std::env::home_dir().unwrap_or_default();
    expand_variables(&text.replace("${user.home}", &home.to_string_lossy())).map(Some)
}

/// One that names just this repository comes first.
fn find_mirror<'a, 'text>(settings: Node<'a, 'text>, repository: &str) -> Option<Node<'a, 'text>> {
    let find = |is_match: &dyn Fn(&str) -> bool| {
        elements(settings, "mirror").find(|mirror| child_text(*mirror, "mirrorOf").is_some_and(|of| is_match(&of)))
    };
    find(&|of| of == repository).or_else(|| find(&|of| is_mirror_of(of, repository)))
}

/// A profile is active if `activeProfiles` names it, or by default. The last one wins.
fn find_in_active_profile<'a, 'text>(settings: Node<'a, 'text>, repository: &str) -> Option<Node<'a, 'text>> {
    let named: Vec<_> = elements(settings, "activeProfile").filter_map(|node| node.text()).map(str::trim).collect();
    let is_active = |profile: &Node| {
        child_text(*profile, "id").is_some_and(|id| named.contains(&id.as_str()))
            || elements(*profile, "activation")
                .any(|node| child_text(node, "activeByDefault").as_deref() == Some("true"))
    };
    let repositories =
        elements(settings, "profile").filter(is_active).flat_map(|profile| elements(profile, "repository"));
    repositories.filter(|node| child_text(*node, "id").as_deref() == Some(repository)).last()
}

/// Whether a `mirrorOf` such as `external:*,!snapshots` covers a repository that is elsewhere and on HTTPS.
fn is_mirror_of(patterns: &str, repository: &str) -> bool {
    let mut is_covered = false;
    for pattern in patterns.split(',').map(str::trim) {
        if pattern == repository || pattern.strip_prefix('!') == Some(repository) {
            return pattern == repository;
        }
        is_covered |= matches!(pattern, "*" | "external:*");
    }
    is_covered
}

fn read_header(property: Node) -> Result<(HeaderName, HeaderValue), String> {
    let name = child_value(property, "name")?.unwrap_or_default();
    let name = HeaderName::try_from(name).map_err(|_| "one of its `httpHeaders` has no valid name")?;
    let value = child_value(property, "value")?.unwrap_or_default();
    let mut value = HeaderValue::try_from(value).map_err(|_| format!("its header {name} holds a control character"))?;
    value.set_sensitive(true);
    Ok((name, value))
}
