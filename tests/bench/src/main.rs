//! Measures Bulkhead beside go-plugin. `scripts/bench` builds what it needs, and runs it.
//!
//! A trial is a group of measurements. Each round runs every trial once, each in a process of its own, so that all
//! of them meet the same noise. The result is the median over the rounds.

mod built;
mod calls;
mod faults;
mod figures;
mod fleet;
mod jobs;
mod process;
mod socket;
mod supervisor;
mod tables;

use built::built;
use clap::{Parser, ValueEnum};
use figures::Figure;
use std::process::{Command, ExitCode, Stdio};
use supervisor::Mode;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Arguments {
    /// Print the median of each subject and case as a line of JSON. Only the cases that go-plugin has too, unless trials are named
    #[arg(long)]
    json: bool,
    /// How often to run each trial
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Run only these
    #[arg(value_name = "TRIAL")]
    trials: Vec<Trial>,
    /// Run one trial in this process, as for a profiler
    #[arg(long, value_name = "TRIAL")]
    once: Option<Trial>,
    /// Be the other end of the bare socket on standard input
    #[arg(long, hide = true)]
    answer: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Trial {
    GoPlugin,
    Embedded,
    Nonblocking,
    Daemon,
    Socket,
    Faults,
    Job,
    Fleet,
    Dependencies,
}

/// The trials that compare Bulkhead's calls with go-plugin's.
const CALL_TRIALS: [Trial; 4] = [Trial::GoPlugin, Trial::Embedded, Trial::Nonblocking, Trial::Daemon];

fn main() -> ExitCode {
    let outcome = match Arguments::parse() {
        Arguments { answer: true, .. } => socket::run_peer(),
        Arguments { once: Some(trial), .. } => run_trial(trial),
        arguments => run_rounds(arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Runs a trial in this process. It runs as an application's request would: in a task, on the kind of runtime
/// that `#[tokio::main]` makes.
fn run_trial(trial: Trial) -> Result {
    let runtime = tokio::runtime::Runtime::new()?;
    runtime.block_on(runtime.spawn(async move {
        match trial {
            Trial::GoPlugin => run_go_plugin(),
            Trial::Embedded => calls::measure("bulkhead-embedded", Mode::Embedded, "echo").await,
            Trial::Nonblocking => calls::measure("bulkhead-nonblocking", Mode::Embedded, "echo_non_blocking").await,
            Trial::Daemon => calls::measure("bulkhead-daemon", Mode::Daemon, "echo").await,
            Trial::Socket => socket::measure(),
            Trial::Faults => faults::measure().await,
            Trial::Job => jobs::measure().await,
            Trial::Fleet => fleet::measure_containers().await,
            Trial::Dependencies => fleet::measure_dependencies().await,
        }
    }))?
}

fn run_go_plugin() -> Result {
    let status = Command::new(built("go-plugin")?).status()?;
    if status.success() { Ok(()) } else { Err("go-plugin failed".into()) }
}

/// Runs a trial in a new process, and returns the figures that it printed.
fn run_trial_in_child(name: &str) -> Result<Vec<Figure>> {
    let output = Command::new(std::env::current_exe()?).args(["--once", name]).stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("the trial {name} failed").into());
    }
    let figures = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    Ok(figures.collect::<serde_json::Result<_>>()?)
}

fn run_rounds(arguments: Arguments) -> Result {
    let trials = match &arguments.trials[..] {
        [] if arguments.json => &CALL_TRIALS,
        [] => Trial::value_variants(),
        named => named,
    };

    let mut figures = Vec::<Figure>::new();
    for round in 1..=arguments.rounds {
        eprintln!("Round {round} of {}", arguments.rounds);
        for trial in trials.iter().filter_map(Trial::to_possible_value) {
            figures.extend(run_trial_in_child(trial.get_name())?);
        }
    }

    let medians = figures::medians(&figures);
    if arguments.json {
        let is_wanted = |figure: &&Figure| !arguments.trials.is_empty() || tables::is_compared(&medians, figure);
        medians.iter().filter(is_wanted).for_each(Figure::print)
    } else {
        tables::print(&medians)
    }
    Ok(())
}
