//! Shows a progress bar for downloads while a command waits.
//!
//! A request reports no progress of its own, so the list of downloads is polled beside it.

use bulkhead_api::{Download, Operations};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::convert::Infallible;
use std::io::IsTerminal;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Runs `work`, and meanwhile shows the supervisor's downloads if standard error is a terminal.
pub async fn with_download_bar<T>(supervisor: &Operations, work: impl Future<Output = T>) -> T {
    with_download_bar_from(async || supervisor.downloads().await.unwrap_or_default(), work).await
}

/// Like [`with_download_bar`], for downloads that no supervisor makes.
pub async fn with_download_bar_from<T>(
    list_downloads: impl AsyncFn() -> Vec<Download>,
    work: impl Future<Output = T>,
) -> T {
    tokio::select! {
        result = work => result,
        never = show_downloads(list_downloads), if std::io::stderr().is_terminal() => match never {},
    }
}

/// Keeps showing the first download in the list. The bar is erased when it is dropped.
async fn show_downloads(list_downloads: impl AsyncFn() -> Vec<Download>) -> Infallible {
    let mut visible_bar = None;
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let downloads = list_downloads().await;
        let Some(download) = downloads.first() else {
            visible_bar = None;
            continue;
        };

        let bar = visible_bar.get_or_insert_with(new_bar);
        let file_name = download.url.rsplit('/').next().unwrap_or_default();
        bar.set_message(file_name.to_owned());
        bar.set_length(download.size.unwrap_or(download.received));
        bar.set_position(download.received);
    }
}

fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}
