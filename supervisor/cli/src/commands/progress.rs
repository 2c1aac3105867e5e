//! A progress bar for downloads.

use bulkhead_api::Operations;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::convert::Infallible;
use std::io::IsTerminal;
use std::time::Duration;

const INTERVAL: Duration = Duration::from_millis(100);

/// Runs `work`, and meanwhile shows on a terminal what the supervisor downloads.
pub async fn during<T>(supervisor: &Operations, work: impl Future<Output = T>) -> T {
    watching(async || supervisor.downloads().await.unwrap_or_default(), work).await
}

pub async fn watching<T>(downloads: impl AsyncFn() -> Vec<bulkhead_api::Download>, work: impl Future<Output = T>) -> T {
    let show = async {
        let mut shown = None;
        loop {
            tokio::time::sleep(INTERVAL).await;
            let Some(download) = downloads().await.into_iter().next() else {
                shown = None;
                continue;
            };
            let bar = shown.get_or_insert_with(bar);
            bar.set_message(download.url.rsplit('/').next().unwrap_or_default().to_owned());
            bar.set_length(download.size.unwrap_or(download.received));
            bar.set_position(download.received);
        }
    };
    tokio::select! {
        outcome = work => outcome,
        never = show, if std::io::stderr().is_terminal() => match never as Infallible {},
    }
}

fn bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}
