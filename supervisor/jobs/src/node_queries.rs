//! The methods of [`Node`] that ask its plugin. They are apart from the type because the catalog and
//! the client, which they use, depend on it.

use crate::catalog::ComponentFinder;
use crate::component_client::ComponentClient;
use crate::node::Node;
use bulkhead_api::{Operations, Result};
use bulkhead_records::ComponentInfo;

impl Node {
    /// Returns a copy whose configuration is in the plugin's current version, as flat keys. Nothing is
    /// validated, opened or run.
    pub async fn migrate(&self, supervisor: &Operations) -> Result<Self> {
        let migrated = self.client(supervisor).await?.migrate(&self.configuration).await?;
        let configuration = migrated.into_iter().map(|(key, value)| (key, value.into())).collect();
        Ok(Self { configuration, ..self.clone() })
    }

    /// Migrates and validates the configuration, and opens nothing. The error lists every mistake.
    pub async fn check(&self, supervisor: &Operations) -> Result<()> {
        self.client(supervisor).await?.check(&self.configuration).await?;
        Ok(())
    }

    /// Returns the plugin's description of this node's component.
    pub async fn component(&self, supervisor: &Operations) -> Result<ComponentInfo> {
        let (_container, component) = ComponentFinder::new(supervisor).find(self).await?;
        Ok(component)
    }

    async fn client(&self, supervisor: &Operations) -> Result<ComponentClient> {
        let (container, _component) = ComponentFinder::new(supervisor).find(self).await?;
        Ok(ComponentClient::new(container, self))
    }
}
