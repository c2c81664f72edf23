//! Binds and plans a statement against the database as it is now.

use std::sync::Arc;

use arrow::datatypes::DataType;
use orthoql_core::schema::TableSchema;
use orthoql_core::source::{FileSpec, FooterPart};
use orthoql_core::{Context, Result, Scalar, Value};
use orthoql_plan::physical::Program;
use orthoql_sql::Parsed;
use orthoql_sql::catalog::{Relation, Source};
use orthoql_sql::logical::{Plan, Query};
use orthoql_sql::statement::{Statement, TableDefinition};
use orthoql_sql::template::{Outline, Template};
use orthoql_table::UNTYPED_IF_EMPTY;
use orthoql_table::memory::MemoryTable;
use orthoql_table::snapshot::Snapshot;

use crate::catalog::{Entry, Table};
use crate::database::Shared;
use crate::settings::Settings;
use crate::text_columns;

/// A statement ready to run, for as long as the catalog, the settings and its tables' columns stay the same.
pub(crate) struct Compiled {
    pub epoch: u64,
    /// False if it holds rows that were read while it was bound, which may be outdated by the next run.
    pub is_reusable: bool,
    pub param_types: Vec<DataType>,
    /// The parameters that were a path or an option, by slot. It holds only for these values.
    pub fixed: Vec<(usize, Value)>,
    /// Present if its parameters stand for literals, so that it serves other texts too.
    pub template: Option<Template>,
    pub settings: Arc<Settings>,
    /// By `Source::id`.
    pub sources: Vec<(Table, Arc<TableSchema>)>,
    /// The table that it adds rows to. A snapshot of that would build segments for the last few rows each time.
    pub appended: Option<Arc<MemoryTable>>,
    /// Its query, if it has one, has moved into `program`.
    pub statement: Statement,
    pub program: Option<Program>,
}

/// What a statement's plan is to be used for.
pub(crate) enum Usage<'a> {
    /// For values of its parameters, which have these types.
    Parameters(Vec<DataType>),
    /// For this text, and if possible for those that differ from it only in their literals.
    Literals(&'a Outline<'a>),
}

/// The catalog as one statement sees it. A table that it names twice is one snapshot.
struct Resolver<'a> {
    db: &'a Shared,
    settings: &'a Settings,
    context: &'a Context,
    /// Whether a column of files that has no values is left without a type.
    untyped_if_empty: bool,
    sources: Vec<(Table, Arc<TableSchema>)>,
    snapshots: Vec<Arc<Snapshot>>,
    appended: Option<Arc<MemoryTable>>,
    fixed: Vec<(usize, Value)>,
    is_reusable: bool,
}

impl Resolver<'_> {
    fn source(&mut self, mut table: Table) -> Result<Source> {
        if self.untyped_if_empty
            && let Table::Files(spec) = &mut table
        {
            let (value, ty) = (Value::Bool(true), DataType::Boolean);
            let option = (UNTYPED_IF_EMPTY.to_owned(), Scalar { value, ty });
            Arc::make_mut(spec).options.push(option);
        }
        let id = self
            .sources
            .iter()
            .position(|(known, _)| known.is(&table))
            .unwrap_or(self.sources.len());
        if id == self.sources.len() {
            let snapshot = table.snapshot(&self.db.files, self.settings, self.context)?;
            self.sources.push((table, snapshot.schema().clone()));
            self.snapshots.push(snapshot);
        }
        Ok(Source {
            id,
            schema: self.sources[id].1.clone(),
        })
    }
}

impl orthoql_sql::catalog::Catalog for Resolver<'_> {
    fn relation(&mut self, name: &str) -> Result<Option<Relation>> {
        let entry = self.db.catalog().find(name).cloned();
        let relation = |entry| match entry {
            Entry::Table(table, _) => self.source(table).map(Relation::Table),
            Entry::View(view) => Ok(Relation::View(view)),
        };
        entry.map(relation).transpose()
    }

    fn appended(&mut self, name: &str) -> Option<Arc<TableSchema>> {
        let Entry::Table(Table::Memory(table), _) = self.db.catalog().find(name)?.clone() else {
            return None;
        };
        Some(self.appended.insert(table).schema().clone())
    }

    fn files(&mut self, spec: &FileSpec) -> Result<Source> {
        self.settings.allow_files("reading a file")?;
        self.source(Table::Files(Arc::new(spec.clone())))
    }

    fn footers(&mut self, spec: &FileSpec, part: FooterPart) -> Result<Source> {
        self.settings.allow_files("reading a file")?;
        let files = self.db.files.cache().list(spec, self.context)?;
        let (schema, batches) = orthoql_formats::describe_footers(&files, part, self.context)?;
        let table = MemoryTable::new("footers".to_owned(), Arc::new(schema), Vec::new());
        (table.write(self.context)?).change(Vec::new(), batches, self.context)?;
        self.is_reusable = false;
        self.source(Table::Memory(Arc::new(table)))
    }

    fn parameter(&mut self, slot: usize) -> Option<Value> {
        let value = self.context.params.get(slot)?;
        self.fixed.push((slot, value.clone()));
        Some(value.clone())
    }

    fn names(&self) -> Vec<String> {
        self.db.catalog().names()
    }

    fn definition(&self, table: &str) -> Option<Arc<TableDefinition>> {
        self.db.catalog().definition(table)
    }
}

impl Compiled {
    /// Also returns the snapshots that it was planned on. `epoch` was read before `settings`. If literals became
    /// parameters, `context` gets their values.
    pub fn new(
        db: &Shared,
        (sql, parsed): (&str, &Parsed),
        usage: Usage,
        (epoch, settings): (u64, Arc<Settings>),
        context: &mut Context,
    ) -> Result<(Arc<Compiled>, Vec<Arc<Snapshot>>)> {
        let _span = tracing::debug_span!("plan").entered();
        let bind = |untyped_if_empty| {
            let (sources, snapshots, appended, fixed) = Default::default();
            let mut resolver = Resolver {
                db,
                settings: &settings,
                context,
                untyped_if_empty,
                sources,
                snapshots,
                appended,
                fixed,
                is_reusable: true,
            };
            let bound = match &usage {
                Usage::Parameters(types) => parsed
                    .bind(&mut resolver, settings.dialect, types)
                    .map(|statement| (statement, None)),
                Usage::Literals(outline) => {
                    parsed.bind_template(&mut resolver, settings.dialect, outline)
                }
            };
            (bound, resolver)
        };
        let (mut bound, mut resolver) = bind(false);
        if bound.as_ref().is_err_and(text_columns::is_about_text)
            && text_columns::any_without_values(&resolver.snapshots)
        {
            (bound, resolver) = bind(true);
        }
        let (mut statement, template) = bound.map_err(|error| {
            text_columns::explain_binding(error, sql, &resolver.snapshots, context)
        })?;
        let Resolver {
            sources,
            snapshots,
            appended,
            fixed,
            is_reusable,
            ..
        } = resolver;
        let param_types = match usage {
            Usage::Parameters(types) => types,
            Usage::Literals(outline) => {
                let values = template
                    .iter()
                    .flat_map(|template| template.values(outline));
                context.params = values.flatten().collect();
                Vec::new()
            }
        };
        let program = take_query(&mut statement)
            .map(|query| orthoql_plan::plan(query, &snapshots, settings.options, context))
            .transpose()?;
        Ok((
            Arc::new(Compiled {
                epoch,
                is_reusable,
                param_types,
                fixed,
                template,
                settings,
                sources,
                appended,
                statement,
                program,
            }),
            snapshots,
        ))
    }

    /// The values of its parameters with which it answers another query of the same pattern, if it can.
    pub fn values_for(&self, outline: &Outline) -> Option<Arc<[Value]>> {
        let values = self.template.as_ref()?.values(outline)?;
        Some(values[..].into())
    }

    /// The tables as they are now, unless the columns of one have changed.
    pub fn snapshots(&self, db: &Shared, context: &Context) -> Result<Option<Vec<Arc<Snapshot>>>> {
        let snapshot = |(table, schema): &(Table, Arc<TableSchema>)| {
            let snapshot = table.snapshot(&db.files, &self.settings, context)?;
            Ok(
                (Arc::ptr_eq(snapshot.schema(), schema) || snapshot.schema() == schema)
                    .then_some(snapshot),
            )
        };
        self.sources.iter().map(snapshot).collect()
    }

    pub fn program(&self) -> Result<&Program> {
        self.program
            .as_ref()
            .ok_or_else(|| orthoql_core::error!(Unsupported, "the statement is not a query"))
    }
}

fn take_query(statement: &mut Statement) -> Option<Query> {
    let query = match statement {
        Statement::Query(query)
        | Statement::Explain { query, .. }
        | Statement::Describe { query, .. } => query,
        Statement::Insert { rows, .. }
        | Statement::Update { rows, .. }
        | Statement::Delete { rows, .. }
        | Statement::Copy { rows, .. }
        | Statement::CreateTable {
            rows: Some(rows), ..
        } => rows,
        _ => return None,
    };
    let plan = Plan::Values {
        columns: Vec::new(),
        rows: Vec::new(),
    };
    Some(std::mem::replace(
        query,
        Query {
            plan,
            output: Vec::new(),
            columns: Vec::new(),
            slots: 0,
        },
    ))
}
