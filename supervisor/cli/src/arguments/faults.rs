//! The arguments of the commands that inject faults: `inject` and `chaos`.

use super::shared::{ContainerArgs, RepositoryArgs};
use crate::chaos::FaultKind;
use clap::{Args, Subcommand};
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Args)]
pub struct InjectArgs {
    /// The container
    pub id: String,
    #[command(subcommand)]
    pub fault: FaultCommand,
    /// Inject the fault at its Nth call from now, instead of at once. 1 is the next call
    #[arg(long, global = true, value_name = "N")]
    pub at_call: Option<u64>,
}

#[derive(Subcommand)]
pub enum FaultCommand {
    /// Kill its processes
    Kill,
    /// Crash its processes with SIGSEGV
    Segfault,
    /// Suspend its processes, until they are found frozen and replaced
    Freeze,
    /// Delay every call, or with --at-call only that one
    Delay {
        /// Such as 2s
        #[arg(value_parser = humantime::parse_duration)]
        duration: Duration,
    },
    /// End a delay, and cancel the faults that are scheduled for future calls
    Clear,
}

#[derive(Args)]
pub struct ChaosArgs {
    #[command(flatten)]
    pub container: ContainerArgs,
    /// The action to call, over and over
    #[arg(long)]
    pub action: String,
    /// Its input [default: none]
    #[arg(value_name = "JSON", allow_negative_numbers = true)]
    pub text: Option<OsString>,
    /// Read the input from a file, or from standard input with -
    #[arg(long, value_name = "FILE", conflicts_with = "text")]
    pub input: Option<PathBuf>,
    /// How long a call or a whole stream may take [default: its call_timeout]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    pub timeout: Option<Duration>,
    /// How long to run [default: 10, or with --faults no limit]
    #[arg(long, value_name = "N", value_parser = parse_positive)]
    pub seconds: Option<f64>,
    /// End after this many faults
    #[arg(long, value_name = "N", value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    pub faults: Option<usize>,
    /// Faults a second, as far as recovery allows
    #[arg(long, value_name = "N", default_value = "4", value_parser = parse_positive)]
    pub rate: f64,
    /// The kinds of fault, with commas between them [default: all, but poison only if one is given]
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    pub kinds: Vec<FaultKind>,
    /// An input that crashes the plugin, to send beside the good calls [default: the same input]
    #[arg(long, value_name = "JSON", allow_negative_numbers = true)]
    pub poison: Option<OsString>,
    /// The action to send the poison to [default: the same action]
    #[arg(long, value_name = "ACTION")]
    pub poison_action: Option<String>,
    /// Decides the order and the spacing of the faults [default: any]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// How many callers run at once
    #[arg(long, value_name = "N", default_value = "4", value_parser = clap::value_parser!(u8).range(1..))]
    pub callers: u8,
    /// Do not compare answers, for an action whose answers vary
    #[arg(long)]
    pub no_compare: bool,
    #[command(flatten)]
    pub search: RepositoryArgs,
}

fn parse_positive(argument: &str) -> Result<f64, &'static str> {
    match argument.parse::<f64>() {
        Ok(number) if number > 0.0 && number.is_finite() => Ok(number),
        _ => Err("give a number above 0"),
    }
}
