//! The stream type of the API.
//!
//! It has `next` and `into_vec` as inherent methods, so applications can read it without the `futures` crate.

use crate::Result;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Items that arrive over time. An error is the last item. Dropping the stream cancels it.
///
/// It also implements `futures::Stream`.
pub struct Stream<T>(BoxStream<'static, Result<T>>);

impl<T> Stream<T> {
    #[doc(hidden)]
    pub fn new(items: impl futures_util::Stream<Item = Result<T>> + Send + 'static) -> Self {
        Self(items.fuse().boxed())
    }

    /// The next item, or `None` at the end.
    pub async fn next(&mut self) -> Option<Result<T>> {
        self.0.next().await
    }

    /// All the items, or the error that ended them.
    pub async fn into_vec(mut self) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while let Some(item) = self.0.next().await {
            items.push(item?);
        }
        Ok(items)
    }
}

impl<T> futures_util::Stream for Stream<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.0.poll_next_unpin(cx)
    }
}

impl<T> std::fmt::Debug for Stream<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Stream")
    }
}
