//! Statements, from text to the command that runs them.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use orthoql_core::parallel::PerThread;
use orthoql_core::{error, fail};
use orthoql_sql::Parsed;
use orthoql_sql::template::Outline;

use crate::commands::Job;
use crate::compile::{Compiled, Usage};
use crate::error::guarded;
use crate::{Control, Database, Error, Result, Rows, Value};

/// A parsed statement that keeps its plan from run to run, and may be shared between threads.
///
/// Each run sees the tables, files and indexes as they are then, and picks its index for the values that it is given.
pub struct Statement {
    db: Database,
    sql: String,
    parsed: Parsed,
    compiled: PerThread<Option<Arc<Compiled>>>,
}

impl Statement {
    pub(crate) fn new(db: &Database, sql: &str) -> Result<Self> {
        let parsed = guarded(|| parse(sql))?;
        Ok(Statement {
            db: db.clone(),
            sql: sql.to_owned(),
            parsed,
            compiled: PerThread::default(),
        })
    }

    /// How many values each run needs.
    pub fn parameter_count(&self) -> usize {
        self.parsed.parameter_count()
    }

    /// The names of its `$name` parameters, in lower case and in the order in which [`query`](Self::query)
    /// takes their values. There are none if it uses `?` or `$1`.
    pub fn parameter_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.parsed.parameter_names().iter().map(String::as_str)
    }

    /// Puts values for `$name` parameters in the order that [`query`](Self::query) and its kin take.
    /// Names ignore letter case, and `"1"` stands for `$1`. Each parameter needs exactly one value.
    ///
    /// ```
    /// let statement = orthoql::Database::new().prepare("SELECT $high - $low")?;
    /// let values = statement.by_name([("low", 1.into()), ("high", 9.into())])?;
    /// assert_eq!(statement.query(&values)?.count(), 1);
    /// # Ok::<(), orthoql::Error>(())
    /// ```
    pub fn by_name<S: AsRef<str>>(
        &self,
        params: impl IntoIterator<Item = (S, Value)>,
    ) -> Result<Vec<Value>> {
        let names = match self.parsed.parameter_names() {
            [] => (1..=self.parameter_count())
                .map(|n| n.to_string())
                .collect(),
            names => names.to_vec(),
        };
        let slots: HashMap<_, _> = names.iter().map(String::as_str).zip(0..).collect();
        let mut values = vec![None; names.len()];
        for (name, value) in params {
            let name = name.as_ref();
            let Some(&slot) = slots.get(name.to_ascii_lowercase().as_str()) else {
                return Err(Error(orthoql_core::Error::unknown(
                    "parameter",
                    name,
                    &names,
                )));
            };
            let place: &mut Option<Value> = &mut values[slot];
            if place.replace(value).is_some() {
                return Err(Error(error!(Type, "parameter ${name} is given twice")));
            }
        }
        let missing = |name| Error(error!(Type, "parameter ${name} has no value"));
        let values = values.into_iter().zip(&names);
        values
            .map(|(value, name)| value.ok_or_else(|| missing(name)))
            .collect()
    }

    /// Runs the statement with values for its parameters.
    pub fn query(&self, params: &[Value]) -> Result<Rows> {
        self.run(params, None)
    }

    /// As [`query`](Self::query), under a [`Control`].
    pub fn query_with(&self, params: &[Value], control: &Control) -> Result<Rows> {
        self.run(params, Some(control))
    }

    /// Runs the statement and drops its result. Returns how many rows it inserted, updated, deleted or copied.
    pub fn execute(&self, params: &[Value]) -> Result<u64> {
        self.query(params)?.finish()
    }

    fn run(&self, params: &[Value], control: Option<&Control>) -> Result<Rows> {
        guarded(|| {
            let cached = self.compiled.lock().clone();
            let known = cached.as_ref().map(Arc::as_ptr);
            let job = job(&self.db, (&self.sql, &self.parsed), cached, params, control)
                .map_err(|error| error.quoting(&self.sql))?;
            if known != Some(Arc::as_ptr(&job.compiled)) {
                *self.compiled.lock() = Some(job.compiled.clone());
            }
            job.run().map(Rows::for_host)
        })
    }
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Statement")
            .field("sql", &orthoql_core::redact::hide_in_sql(&self.sql))
            .finish_non_exhaustive()
    }
}

pub(crate) fn run_once(
    db: &Database,
    sql: &str,
    params: &[Value],
    control: Option<&Control>,
) -> Result<Rows> {
    guarded(|| {
        let job = match Outline::of(sql).filter(|_| params.is_empty()) {
            Some(outline) => {
                shared_job(db, sql, &outline, control).map_err(|error| error.quoting(sql))
            }
            None => job_once(db, sql, params, control),
        };
        job?.run().map(Rows::for_host)
    })
}

/// Uses the plan of an earlier query that differs only in its literals, or else makes one for later queries.
fn shared_job(
    db: &Database,
    sql: &str,
    outline: &Outline,
    control: Option<&Control>,
) -> orthoql_core::Result<Job> {
    let (epoch, db) = (db.0.epoch(), db.clone());
    let known = db.0.plans.find(outline);
    let (settings, mut context) = match known.filter(|(plan, _)| plan.epoch == epoch) {
        Some((compiled, values)) => {
            let context = compiled.settings.context(values, control);
            context.check()?;
            if let Some(tables) = compiled.snapshots(&db.0, &context)? {
                return Ok(Job {
                    db,
                    compiled,
                    tables,
                    context,
                });
            }
            (compiled.settings.clone(), context)
        }
        None => {
            let settings = db.0.settings();
            let context = settings.context(Arc::default(), control);
            (settings, context)
        }
    };
    let (text, usage) = ((sql, &parse(sql)?), Usage::Literals(outline));
    context.check()?;
    let (compiled, tables) = (context.clone())
        .within(|| Compiled::new(&db.0, text, usage, (epoch, settings), &mut context))?;
    if compiled.template.is_some() && compiled.is_reusable {
        db.0.plans.insert(outline, &compiled, || db.0.epoch());
    }
    Ok(Job {
        db,
        compiled,
        tables,
        context,
    })
}

pub(crate) fn job_once(
    db: &Database,
    sql: &str,
    params: &[Value],
    control: Option<&Control>,
) -> orthoql_core::Result<Job> {
    job(db, (sql, &parse(sql)?), None, params, control).map_err(|error| error.quoting(sql))
}

fn parse(sql: &str) -> orthoql_core::Result<Parsed> {
    tracing::debug_span!("parse")
        .in_scope(|| orthoql_sql::parse(sql))
        .map_err(|error| error.quoting(sql))
}

/// Uses `cached` if it still holds, and otherwise plans anew.
fn job(
    db: &Database,
    (sql, parsed): (&str, &Parsed),
    cached: Option<Arc<Compiled>>,
    params: &[Value],
    control: Option<&Control>,
) -> orthoql_core::Result<Job> {
    if let Some(name) = parsed.parameter_names().get(params.len()) {
        fail!(Type, "parameter ${name} has no value");
    }
    if params.len() != parsed.parameter_count() {
        fail!(
            Type,
            "the statement has {} parameters, but {} values were given",
            parsed.parameter_count(),
            params.len()
        );
    }
    let (epoch, types) = (db.0.epoch(), params.iter().map(|param| &param.0.ty));
    let cached = cached
        .filter(|cached| cached.epoch == epoch && cached.param_types.iter().eq(types.clone()));
    let cached = cached.filter(|cached| {
        cached.is_reusable
            && cached
                .fixed
                .iter()
                .all(|(slot, value)| params[*slot].0.value == *value)
    });
    let settings = cached
        .as_ref()
        .map_or_else(|| db.0.settings(), |cached| cached.settings.clone());
    let mut context = settings.context(
        params.iter().map(|param| param.0.value.clone()).collect(),
        control,
    );
    context.check()?;
    let snapshots = cached
        .as_ref()
        .map(|cached| cached.snapshots(&db.0, &context))
        .transpose()?
        .flatten();
    let (compiled, tables) = match cached.zip(snapshots) {
        Some(still_valid) => still_valid,
        None => context.clone().within(|| {
            Compiled::new(
                &db.0,
                (sql, parsed),
                Usage::Parameters(types.cloned().collect()),
                (epoch, settings),
                &mut context,
            )
        })?,
    };
    Ok(Job {
        db: db.clone(),
        compiled,
        tables,
        context,
    })
}
