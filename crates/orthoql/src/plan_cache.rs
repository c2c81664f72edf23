//! The plans of recent queries, for later ones that differ only in their literals. It holds no results.

use std::sync::Arc;

use hashbrown::HashMap;
use orthoql_core::Value;
use orthoql_core::parallel::PerThread;
use orthoql_sql::template::Outline;

use crate::compile::Compiled;

/// Past this many, all are forgotten. Those that are in use come back with their next query.
const MOST_PATTERNS: usize = 256;

/// Queries of one pattern need several plans if they name other files, or have other limits.
const MOST_PLANS_OF_PATTERN: usize = 8;

/// By [`Outline::pattern`], oldest first. Each plan has a template.
#[derive(Default)]
pub(crate) struct PlanCache(PerThread<HashMap<Vec<u8>, Vec<Arc<Compiled>>>>);

impl PlanCache {
    /// A plan that suits the query, and the values of its parameters.
    pub fn find(&self, outline: &Outline) -> Option<(Arc<Compiled>, Arc<[Value]>)> {
        let patterns = self.0.lock();
        let mut plans = patterns.get(outline.pattern())?.iter().rev();
        plans
            .find_map(|plan| Some((plan.values_for(outline)?, plan)))
            .map(|(values, plan)| (plan.clone(), values))
    }

    /// `epoch` tells the database's epoch. An outdated plan is turned away, since it would keep dropped tables alive.
    pub fn insert(&self, outline: &Outline, plan: &Arc<Compiled>, epoch: impl FnOnce() -> u64) {
        let mut patterns = self.0.lock();
        if plan.epoch != epoch() {
            return;
        }
        if patterns.len() == MOST_PATTERNS {
            patterns.clear();
        }
        let plans = patterns.entry_ref(outline.pattern()).or_default();
        if plans.len() == MOST_PLANS_OF_PATTERN {
            plans.remove(0);
        }
        plans.push(plan.clone());
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}
