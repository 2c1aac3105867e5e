//! Carries out the commands. This file starts the async runtime and passes each command to its module.

mod apply;
mod authoring;
mod call;
mod chaos;
mod connection;
mod exec;
mod inherited;
mod interrupts;
mod jobs;
mod new;
mod progress;
mod remote;
mod serve;
mod service_manager;
mod top;

use crate::arguments::{Arguments, Command, DepsCommand, RemoteCommand};
use crate::output::{self, CommandResult, Output};
use bulkhead_api::{Error, ErrorKind};
use clap::CommandFactory;
use clap_complete::Shell;
use connection::home_or_default;
use interrupts::Interrupts;
use std::num::NonZero;
use std::path::PathBuf;
use tokio::runtime;

pub fn run(arguments: Arguments, output: Output) -> CommandResult {
    inherited::reset_masks();
    // Only the daemon has enough concurrent work to be worth starting worker threads.
    let mut builder = match arguments.command {
        Command::Serve(_) => {
            let workers = std::thread::available_parallelism().map_or(1, NonZero::get);
            // The logger has a thread too.
            inherited::check_room_for_threads(workers + 1)?;
            runtime::Builder::new_multi_thread()
        }
        _ => runtime::Builder::new_current_thread(),
    };
    let runtime = builder.enable_all().build().map_err(|error| Error::io("start", &error))?;
    let result = runtime.block_on(dispatch(arguments.command, arguments.home, output));

    // The process is about to exit, so its tasks need not be waited for.
    runtime.shutdown_background();
    result
}

/// `home` is the value of `--home`. Its default is looked up only by commands that need it, because the lookup fails
/// for a user without a home folder.
async fn dispatch(command: Command, home: Option<PathBuf>, output: Output) -> CommandResult {
    match command {
        Command::Serve(arguments) => {
            let uses_temporary_home = home.is_none() && arguments.owner.is_some();
            let home = if uses_temporary_home { None } else { Some(home_or_default(home)?) };
            serve::run(home, arguments, output).await
        }
        // The one `deps` command that needs no daemon.
        Command::Remote(RemoteCommand::Deps(DepsCommand::Read { file })) => authoring::read_list(&file, output),
        Command::Remote(command) => remote::run(&home_or_default(home)?, command, output).await,
        Command::Apply(arguments) => apply::run(&home_or_default(home)?, arguments, output).await,
        Command::Exec(arguments) => exec::run(arguments).await,
        Command::Run(arguments) => jobs::run(home, arguments, output).await,
        Command::Components(arguments) => jobs::components(home, arguments, output).await,
        Command::Migrate(arguments) => jobs::migrate(home, arguments, output).await,
        Command::Chaos(arguments) => chaos::run(arguments, output).await,
        Command::New(arguments) => new::run(arguments, output),
        Command::Pack(arguments) => {
            let mut interrupts = Interrupts::catch()?;
            interrupts.run_until_interrupted(authoring::pack(arguments, output)).await
        }
        Command::Install(arguments) => authoring::install(arguments, output).await,
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_completions(shell: Option<Shell>) -> CommandResult {
    let Some(shell) = shell.or_else(Shell::from_env) else {
        return Err(ErrorKind::Invalid.error("name the shell: bash, zsh, fish, elvish or powershell").into());
    };
    // The script is buffered because `generate` panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "bulkhead", &mut script);
    output::write_stdout(&[&script])
}
