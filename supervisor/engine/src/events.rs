//! The latest events, for any number of readers. A reader that stalls holds up nobody.

use bulkhead_api::{Event, EventKind, Stream, text};
use std::collections::VecDeque;
use tokio::sync::watch;

const KEPT: usize = 4096;
const MAX_MESSAGE: usize = 1000;

#[derive(Default)]
pub struct Events(watch::Sender<Ring>);

#[derive(Default)]
struct Ring {
    events: VecDeque<Event>,
    /// The number of the first that is kept.
    first: u64,
    is_closed: bool,
}

impl Events {
    /// Only a message's first line is kept. The rest is in the container's log.
    pub fn publish(&self, container: &str, kind: EventKind, message: impl AsRef<str>) {
        let message = text::cut(message.as_ref().lines().next().unwrap_or_default(), MAX_MESSAGE);
        match kind {
            // The container's log has these, and passes them on itself.
            EventKind::Crashed | EventKind::StopFailed | EventKind::Ready => {}
            EventKind::Refused | EventKind::Failed | EventKind::Backoff => {
                tracing::warn!(container, "{kind}: {message}")
            }
            _ => tracing::info!(container, "{kind}: {message}"),
        }
        self.0.send_modify(|ring| {
            if ring.events.len() == KEPT {
                ring.events.pop_front();
                ring.first += 1;
            }
            ring.events.push_back(Event::new(container, kind, message));
        });
    }

    /// Lets followers finish.
    pub fn close(&self) {
        self.0.send_modify(|ring| ring.is_closed = true);
    }

    pub fn read(&self, follow: bool) -> Stream<Event> {
        let ring = self.0.borrow();
        if !follow {
            return Stream::new(futures_util::stream::iter(ring.events.clone().into_iter().map(Ok)));
        }
        Stream::new(futures_util::stream::unfold((self.0.subscribe(), ring.first), |(mut rings, next)| async move {
            let (event, next) = {
                let ring =
                    rings.wait_for(|ring| ring.is_closed || next < ring.first + ring.events.len() as u64).await.ok()?;
                match next.checked_sub(ring.first) {
                    Some(place) => (ring.events.get(place as usize)?.clone(), next + 1),
                    None => (
                        Event::new("", EventKind::Missed, format!("{} events are missing here", ring.first - next)),
                        ring.first,
                    ),
                }
            };
            Some((Ok(event), (rings, next)))
        }))
    }
}

#[tokio::test]
async fn a_reader_that_falls_behind_is_told_how_much_it_missed() {
    let events = Events::default();
    let reader = events.read(true);
    (0..KEPT + 3).for_each(|number| events.publish("probe", EventKind::Ready, number.to_string()));
    events.close();
    let read = reader.into_vec().await.unwrap();
    assert_eq!((read.len(), &*read[0].message, &*read[1].message), (KEPT + 1, "3 events are missing here", "3"));
}
