//! Files as a table that can travel in a logical plan.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::exec_err;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use orthoql::Database;
use orthoql::internal::TableHandle;
use orthoql_datafusion::OrthoqlTable;
use orthoql_datafusion::internal::{self, FILE_LIST, Request};

use crate::exec::ClusterScanExec;

/// The settings that a query may choose. Threads and memory are each process's own.
const SETTINGS: [&str; 2] = ["index_dir", "use_index"];

/// What a process keeps from query to query: footers, decoded pages and mapped segments.
pub fn database() -> Database {
    let db = Database::new();
    db.on_warning(|warning| log::warn!("{warning}"));
    db
}

/// Which files a table is, and how they are to be read.
#[derive(Clone, PartialEq, prost::Message)]
#[prost(skip_debug)]
pub struct Source {
    /// A file, folder or glob, or the URL of one. It is absolute from the moment that the client has opened it.
    #[prost(string, tag = "1")]
    pub path: String,
    #[prost(btree_map = "string, string", tag = "2")]
    pub settings: BTreeMap<String, String>,
}

/// A signed web address must not reach a log by way of a plan's `Debug` form.
impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source")
            .field("path", &orthoql_core::redact::hide_in_urls(&self.path))
            .field("settings", &self.settings)
            .finish()
    }
}

impl Source {
    fn handle(&self, db: &Database) -> Result<TableHandle> {
        let handle = TableHandle::files(db, self.path.as_ref())
            .map_err(|e| DataFusionError::External(Box::new(e)))?;
        self.settings
            .iter()
            .try_fold(handle, |handle, (name, value)| {
                match SETTINGS.contains(&name.as_str()) {
                    true => Ok(handle.with_setting(name, value)),
                    false => exec_err!("a query cannot change the setting \"{name}\""),
                }
            })
    }
}

#[derive(Clone, Debug)]
pub struct ClusterTable {
    pub source: Source,
    pub table: OrthoqlTable,
}

impl ClusterTable {
    pub async fn open(db: &Database, source: Source) -> Result<Self> {
        let handle = source.handle(db)?;
        let source = Source {
            path: handle.name().to_owned(),
            ..source
        };
        Ok(ClusterTable {
            source,
            table: internal::open(handle).await?,
        })
    }

    /// The table that another process opened. It reads nothing.
    pub fn reopen(db: &Database, source: Source, schema: SchemaRef) -> Result<Self> {
        Ok(ClusterTable {
            table: internal::reopen(source.handle(db)?, schema),
            source,
        })
    }
}

#[async_trait]
impl TableProvider for ClusterTable {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        self.table.supports_filters_pushdown(filters)
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let request = Request::new(&self.table, projection, filters, limit);
        let (outline, lists) = request
            .share_out(state.config().target_partitions())
            .await?;
        let path = orthoql_core::redact::hide_in_urls(&self.source.path);
        log::info!("planned '{path}': partitions={}", lists.len());
        let partitions: Vec<_> = lists.into_iter().map(|list| vec![list]).collect();
        let files = MemorySourceConfig::try_new_exec(&partitions, FILE_LIST.clone(), None)?;
        Ok(Arc::new(ClusterScanExec::new(
            self.source.clone(),
            request,
            outline,
            files,
        )))
    }
}
