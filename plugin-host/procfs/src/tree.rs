//! Finds the children and the descendants of a process.
//!
//! Not every kernel has `/proc/PID/task/TID/children`, so this goes by the parent that each process names.

use crate::Stat;
use std::collections::{HashMap, HashSet};
use std::os::unix::fs::DirEntryExt;

/// Which process was the parent of which, when `/proc` was read.
#[derive(Default)]
pub struct ProcessTree {
    children_by_parent: HashMap<u32, Vec<u32>>,
}

/// Follows the descendants of a subreaper, and reads each unrelated process only once.
///
/// A process that is not below a subreaper can never come to be, so it need not be read again.
pub struct Descendants {
    subreaper: u32,
    unrelated: HashSet<Listed>,
}

/// An entry of `/proc`. The inode tells a process from an earlier one with the same pid.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Listed {
    pid: u32,
    inode: u64,
}

impl ProcessTree {
    /// Reads all of `/proc`.
    pub fn read() -> Self {
        let mut tree = Self::default();
        for process in list_processes() {
            tree.add(process.pid);
        }
        tree
    }

    /// Everything below a process, without the process itself.
    pub fn descendants(&self, pid: u32) -> Vec<u32> {
        let mut found = Vec::new();
        let mut seen = HashSet::from([pid]);
        let mut parents = vec![pid];
        while let Some(parent) = parents.pop() {
            for &child in self.children_by_parent.get(&parent).into_iter().flatten() {
                // Processes are read one after another, so reused pids could form a cycle.
                if seen.insert(child) {
                    found.push(child);
                    parents.push(child);
                }
            }
        }
        found
    }

    /// A process that is gone is left out.
    fn add(&mut self, pid: u32) {
        if let Some(stat) = Stat::of(pid) {
            self.children_by_parent.entry(stat.parent).or_default().push(pid);
        }
    }
}

impl Descendants {
    /// Reads nothing yet.
    pub fn of(subreaper: u32) -> Self {
        Self { subreaper, unrelated: HashSet::new() }
    }

    /// The descendants as they are now.
    pub fn scan(&mut self) -> Vec<u32> {
        let (unrelated, unknown): (HashSet<_>, _) =
            list_processes().partition(|listed| self.unrelated.contains(listed));
        let mut tree = ProcessTree::default();
        for listed in &unknown {
            tree.add(listed.pid);
        }
        let descendants = tree.descendants(self.subreaper);

        // A descendant whose parent died during the scan seems to have none. So a process is unrelated
        // only if its parents lead to one that is known to be, or to the top.
        let tops = unrelated.iter().map(|listed| listed.pid).chain([0]);
        tree.children_by_parent.remove(&self.subreaper);
        let outside: HashSet<_> = tops.flat_map(|top| tree.descendants(top)).collect();
        self.unrelated = unrelated;
        self.unrelated.extend(unknown.into_iter().filter(|listed| outside.contains(&listed.pid)));
        descendants
    }
}

/// The pids of a process's direct children. This reads all of `/proc`.
pub fn children(parent: u32) -> Vec<u32> {
    ProcessTree::read().children_by_parent.remove(&parent).unwrap_or_default()
}

fn list_processes() -> impl Iterator<Item = Listed> {
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| Some(Listed { pid: entry.file_name().to_str()?.parse().ok()?, inode: entry.ino() }))
}
