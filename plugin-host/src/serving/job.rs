//! One call on its way to a thread: everything that is needed to run its handler and answer it.

use super::call::ServedCall;
use super::deadlines::RunningHandlers;
use super::handler_pool::Job;
use super::inline_executor::HandlerTiming;
use crate::ledger::Ledger;
use crate::runtime::{Action, Call, Runtime};
use bulkhead_api::ErrorKind;
use bytes::Bytes;

pub struct HandlerJob {
    pub call: ServedCall,
    pub input: Bytes,
    pub action: &'static Action<'static>,
    pub timing: &'static HandlerTiming,
    pub runtime: &'static dyn Runtime,
    pub ledger: &'static Ledger,
    pub running: &'static RunningHandlers,
}

impl HandlerJob {
    pub fn execute(self) {
        let Self { call, input, action, timing, runtime, ledger, running } = self;
        if call.begin() {
            ledger.record_begun(call.id());
            let run_handler = || action.handler.run(&call, &input);
            if !running.track(action.name, call.deadline(), || timing.measure(run_handler)) {
                call.fail(ErrorKind::Cancelled, "the process is stopping");
            }
        }
        if let Err(reason) = runtime.check_after_call() {
            call.fail(ErrorKind::PluginError, &reason);
        }
        call.finish();
    }
}

impl Job for HandlerJob {
    fn run(self: Box<Self>) {
        self.execute();
    }

    fn is_abandoned(&self) -> bool {
        self.call.check().is_err()
    }

    fn reject(self: Box<Self>) {
        let kind = self.call.check().err().unwrap_or(ErrorKind::Unavailable);
        self.call.fail(kind, "the call did not get its turn, as all of the plugin's threads were busy");
        self.call.finish();
    }
}
