//! The ways in which containers end.

use super::Engine;
use crate::blocking;
use crate::container::{Ending, Entry};
use crate::listeners::Audience;
use bulkhead_api::{EventKind, Result};
use futures_util::future::join_all;
use std::sync::Arc;

impl Engine {
    pub(super) async fn close_container(self: Arc<Self>, entry: Arc<Entry>) -> Result<()> {
        entry.close(Ending::Closed).await?;
        self.forget(&entry).await;
        self.facilities.events.publish(&entry.id, EventKind::Closed, "on request");
        self.say_closed(&entry).await;
        Ok(())
    }

    /// The creator alone knows which listeners saw the container, so it tells them even if
    /// someone else closed it first.
    pub(super) async fn undo_creation(self: &Arc<Self>, entry: &Arc<Entry>, accepted: Audience) {
        let _ = entry.close(Ending::Closed).await;
        self.forget(entry).await;
        self.tell(entry, accepted).await;
    }

    /// Frees the id of a container that is being closed, once nothing is left of it.
    async fn forget(&self, entry: &Arc<Entry>) {
        entry.gone().await;
        let log = entry.log.clone();
        let _ = blocking(move || {
            log.discard();
            Ok(())
        })
        .await;
        self.containers.remove_if(&entry.id, |_, known| Arc::ptr_eq(known, entry));
    }

    async fn say_closed(self: &Arc<Self>, entry: &Entry) {
        if entry.take_farewell() {
            self.tell(entry, self.listeners.everyone()).await;
        }
    }

    async fn tell(self: &Arc<Self>, entry: &Entry, audience: Audience) {
        let context = self.context(entry);
        let _ = blocking(move || {
            audience.closed(&context);
            Ok(())
        })
        .await;
    }

    /// Drains and stops every container, and keeps their records.
    pub async fn shut_down(self: &Arc<Self>) {
        *self.closed.write() = true;
        self.facilities.catalog.store().close();
        let entries = self.entries();
        join_all(entries.iter().map(|entry| async {
            let _ = entry.close(Ending::ShutDown).await;
            entry.gone().await;
        }))
        .await;
        for entry in entries {
            self.say_closed(&entry).await;
        }
        self.facilities.events.close();
    }

    /// Kills every process, waits for them, and gives up the home. Needs no runtime.
    pub fn kill(self: &Arc<Self>) {
        *self.closed.write() = true;
        self.facilities.catalog.store().close();
        self.facilities.records.close();
        let entries = self.entries();
        entries.iter().for_each(|entry| entry.abandon());
        self.facilities.launcher.kill_all();
        self.facilities.logs.close();
        self.facilities.events.close();
        self.containers.clear();
        for entry in entries.iter().filter(|entry| entry.take_farewell()) {
            self.listeners.everyone().closed(&self.context(entry));
        }
        self.home.release();
    }
}
