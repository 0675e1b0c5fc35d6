//! The measurements of all properties in one run.

use std::any::Any;
use std::sync::Arc;

use pulse_property::Measurements;
use pulse_protocols::checks;
use serde::{Serialize, Serializer};

use crate::pulses;

/// What each property measured, by its name; `None` where the logs have nothing for it.
#[derive(Clone, Debug, Default)]
pub struct ByProperty(pub(crate) Vec<(&'static str, Option<Arc<dyn Measurements>>)>);

impl ByProperty {
    /// The measurements of one type.
    pub(crate) fn find<M: Measurements>(&self) -> Option<&M> {
        self.iter().find_map(|measurements| (measurements as &dyn Any).downcast_ref())
    }

    pub fn iter(&self) -> impl Iterator<Item = &dyn Measurements> {
        self.0.iter().filter_map(|(_, measurements)| measurements.as_deref())
    }
}

impl Serialize for ByProperty {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // The figures on pulses stand at the top of the report, and not under a name.
        let named = self.0.iter().filter(|(name, _)| *name != pulses::NAME);
        // A built-in protocol's own property always has its key.
        let is_listed = |name| checks::all().any(|checks| checks.name == name);
        let named = named.filter(|(name, measurements)| measurements.is_some() || is_listed(*name));
        serializer.collect_map(
            named.map(|(name, measurements)| {
                (name, measurements.as_deref().map(Measurements::figures))
            }),
        )
    }
}
