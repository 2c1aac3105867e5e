//! Black-box tests: they use the built binaries and the public APIs as a user would.
//!
//! There is a module for each topic, and all are in one executable so that it is linked only once.
//! `docs/guarantees.md` cites tests by their module and the start of their name.

mod abi;
mod access;
mod archives;
mod authoring;
mod blame;
mod bystanders;
mod callbacks;
mod capacity;
mod chaos;
mod client;
mod command_line;
#[path = "../compat/mod.rs"]
mod compat;
mod configurations;
mod crashes;
mod csv;
mod declarations;
mod docs;
mod embedded;
mod executables;
mod faults;
mod home_files;
mod http;
mod inherited;
mod jobs;
mod linking;
mod loading;
mod maven_settings;
mod node;
mod processes;
mod remote;
mod scale;
mod sdk;
mod services;
mod shortages;
mod sql;
mod state;
mod support;
mod surroundings;
mod swaps;
mod testkit;
mod transport;
mod unprivileged;
mod watching;
