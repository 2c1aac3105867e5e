//! Answers requests from a recording, without using the network.
//!
//! Entries are not used up: the first one that matches answers every time. The result therefore does not depend on
//! the order or the number of a plugin's requests.

use super::entry::{Entry, Request, Response};
use super::file;
use bulkhead_api::Result;
use std::collections::BTreeMap;
use std::path::PathBuf;

/// Says whether a recorded request, the first argument, matches one that was made.
pub type Matcher = Box<dyn Fn(&Request, &Request) -> bool + Send + Sync>;

pub struct Replay {
    path: PathBuf,
    entries: Vec<Entry>,
    matcher: Matcher,
}

impl Replay {
    pub fn load(path: PathBuf, matcher: Matcher) -> Result<Self> {
        let entries = file::read(&path)?;
        Ok(Self { path, entries, matcher })
    }

    /// The response of the first entry that matches, or the reason that none does.
    pub fn find(&self, made: &Request) -> Result<Response, String> {
        if let Some(entry) = self.entries.iter().find(|entry| (self.matcher)(&entry.request, made)) {
            return Ok(entry.response.clone());
        }
        let path = self.path.display();
        match self.describe_near_miss(made) {
            Some(difference) => Err(format!("matches no entry of {path}; {difference}")),
            None => Err(format!("matches no entry of {path}")),
        }
    }

    /// Says why the first entry with the same method and URL does not match. It shows no value, which may be a secret.
    fn describe_near_miss(&self, made: &Request) -> Option<String> {
        let index = self.entries.iter().position(|entry| has_same_method_and_url(&entry.request, made))?;
        let recorded = &self.entries[index].request;
        let number = index + 1;
        Some(match recorded.first_differing_header(made) {
            Some(name) => format!("entry {number} differs in the header `{name}`"),
            None if recorded.matches(made) => format!("the test's matcher refused entry {number}"),
            None => format!("entry {number} differs in its payload"),
        })
    }
}

fn has_same_method_and_url(recorded: &Request, made: &Request) -> bool {
    let method_and_url = Request { headers: BTreeMap::new(), payload: None, ..recorded.clone() };
    method_and_url.matches(made)
}
