//! `EXPLAIN`: the operators from the last to the first, and under each scan the reasons for its path.

mod joins;
mod windows;

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use orthoql_core::aggregate::AggregateCall;
use orthoql_core::{Context, Expr, Result};
use orthoql_sql::logical::{SampleSize, SortKey};
use orthoql_table::index::Index;
use orthoql_table::snapshot::Snapshot;

use crate::Options;
use crate::access::{self, Demand, ScanAggregation, describe_choice};
use crate::join::Searching;
use crate::listing::list;
use crate::physical::{ApplyType, Node, Program, Scan, Window};
use crate::walk::deep;
pub use joins::{describe_built, describe_indexed, describe_temporary};

/// A computed column is named by its expression, up to this length.
const LONGEST_NAME: usize = 60;

/// What a run saw of one operator.
#[derive(Clone, Default)]
pub struct Observed {
    pub rows: u64,
    /// The path that it took first, in the words of this module or of [`describe_choice`].
    pub path: Vec<String>,
}

pub struct Explainer<'a> {
    pub tables: &'a [Arc<Snapshot>],
    pub options: Options,
    pub context: &'a Context,
    pub observed: &'a dyn Fn(&Node) -> Option<Observed>,
}

/// By the id of a `Materialize`, the names of the columns that it holds.
type HeldNames = RefCell<HashMap<usize, Vec<String>>>;

impl Explainer<'_> {
    pub fn explain(&self, program: &Program) -> Result<Vec<String>> {
        let (mut lines, held) = (Vec::new(), HeldNames::default());
        self.node(&program.root, 0, None, &held, &mut lines)?;
        for (slot, node) in &program.prelude {
            lines.push(format!("Subquery ${}, run once", slot + 1));
            self.node(node, 1, None, &held, &mut lines)?;
        }
        Ok(lines)
    }

    /// Adds the node's lines, and returns names for its columns. `summaries` is the path of the
    /// scan that it is or projects, if an aggregation above has chosen that.
    fn node(
        &self,
        node: &Node,
        depth: usize,
        summaries: Option<&Vec<String>>,
        held: &HeldNames,
        lines: &mut Vec<String>,
    ) -> Result<Vec<String>> {
        let observed = (self.observed)(node);
        let path = match (&observed, summaries, node) {
            (Some(observed), ..) if !observed.path.is_empty() => observed.path.clone(),
            (_, Some(path), Node::Scan(_)) => path.clone(),
            _ => self.path(node)?,
        };
        let own_summaries = self.summaries(node)?;
        let summaries = own_summaries.as_ref().or(summaries);
        let title_line = lines.len();
        let indent = "  ".repeat(depth);
        lines.push(String::new());
        lines.extend(path.iter().map(|line| format!("{indent}    {line}")));
        let mut inputs = Vec::new();
        for (position, input) in node.inputs().into_iter().enumerate() {
            // A table's index answers in place of the second input's plan.
            let is_unused = position == 1 && self.searched_index(node).is_some();
            let mut hidden = Vec::new();
            let lines = if is_unused { &mut hidden } else { &mut *lines };
            let names = deep(|| self.node(input, depth + 1, summaries, held, lines))?;
            if let (Node::Materialize(node), 0) = (node, position) {
                held.borrow_mut().insert(node.id, names.clone());
            }
            inputs.push(names);
        }
        let (title, mut names) = self.title(node, inputs, held);
        let rows = observed.map_or(String::new(), |observed| {
            format!(" (rows: {})", observed.rows)
        });
        lines[title_line] = format!("{indent}{title}{rows}");
        for name in names.iter_mut().filter(|name| name.len() > LONGEST_NAME) {
            *name = "(expression)".into();
        }
        Ok(names)
    }

    /// The table's own index that a join will search, and the scan that it stands in for.
    fn searched_index<'a>(&'a self, node: &'a Node) -> Option<(&'a Scan, &'a Arc<Index>)> {
        match node {
            Node::Join(node) => {
                let search = node.index.as_ref()?;
                Some((&search.scan, access::index_for(search, self.tables)?))
            }
            Node::NearestJoin { join, .. } => {
                let index = access::standing_index(&join.inner, self.tables, self.options)?;
                Some((&join.inner.table.as_ref()?.0, index))
            }
            _ => None,
        }
    }

    /// The path of the scan below an aggregation, if that is answered from summaries.
    fn summaries(&self, node: &Node) -> Result<Option<Vec<String>>> {
        let Node::Aggregate { input, aggregation } = node else {
            return Ok(None);
        };
        let Some(request) = ScanAggregation::of(input, aggregation) else {
            return Ok(None);
        };
        let (scan, table) = (request.scan, &self.tables[request.scan.table]);
        let mut choice = access::choose(scan, table, Demand::All, self.options, self.context)?;
        let path =
            access::choose_summaries(&request, &mut choice, table, self.options, self.context)?;
        Ok(path.map(|path| access::describe_summaries(scan, table, &choice, &path)))
    }

    fn path(&self, node: &Node) -> Result<Vec<String>> {
        if let Some((scan, index)) = self.searched_index(node) {
            return Ok(describe_indexed(scan, index, self.tables));
        }
        let (scan, demand) = match node {
            Node::Join(node) => {
                return Ok(describe_built(
                    node,
                    node.join.searching != Searching::Unlikely,
                ));
            }
            Node::NearestJoin { .. } => return Ok(vec![describe_temporary()]),
            Node::Count(scan) => (scan, Demand::Count),
            // A window whose size is a parameter without a value yet.
            Node::Scan(scan) => (scan, Demand::of(scan, self.context).unwrap_or(Demand::All)),
            _ => return Ok(Vec::new()),
        };
        let table = &self.tables[scan.table];
        let choice = access::choose(scan, table, demand, self.options, self.context)?;
        Ok(describe_choice(scan, table, &choice))
    }

    /// `inputs` has the names of each input's columns.
    fn title(
        &self,
        node: &Node,
        mut inputs: Vec<Vec<String>>,
        held: &HeldNames,
    ) -> (String, Vec<String>) {
        let all = inputs.concat();
        let each = |exprs: &[Expr]| exprs.iter().map(|expr| sql(expr, &all)).collect::<Vec<_>>();
        match node {
            Node::Scan(scan) => {
                let table = &self.tables[scan.table];
                let name = |column: &usize| table.schema().name(*column).to_owned();
                let names: Vec<_> = scan.columns.iter().map(name).collect();
                (format!("Read {}: {}", table.name(), list(&names)), names)
            }
            Node::Count(scan) => (
                format!("Count {}", self.tables[scan.table].name()),
                vec!["count(*)".into()],
            ),
            Node::Values { types, rows } => (
                format!("Values: {} rows", rows.len()),
                (0..types.len()).map(|at| format!("col{at}")).collect(),
            ),
            Node::Range { start, stop, .. } => (
                format!("Range {} to {}", sql(start, &[]), sql(stop, &[])),
                vec!["range".into()],
            ),
            Node::Filter { predicate, .. } => (format!("Filter {}", sql(predicate, &all)), all),
            Node::Project { exprs, .. } => (format!("Project {}", list(&each(exprs))), each(exprs)),
            Node::Aggregate { aggregation, .. } => {
                let call = |call| aggregate(call, &all);
                let groups = each(&aggregation.groups);
                let calls: Vec<_> = aggregation.calls.iter().map(call).collect();
                let title = format!("Aggregate {}{}", list(&calls), after(" by ", &groups));
                (title, [groups, calls].concat())
            }
            Node::GroupingSets { sets, .. } => windows::grouping_sets(sets, &all),
            Node::Window { windowing, .. } => windows::window(windowing, &all),
            Node::Unnest { unnesting, .. } => windows::unnest(unnesting, &all),
            Node::Sort { keys, top, .. } => {
                let title = if top.is_some() { "Top rows" } else { "Sort" };
                (format!("{title} by {}", list(&sort_keys(keys, &all))), all)
            }
            Node::Limit { window: kept, .. } => (format!("Limit {}", window(kept)), all),
            Node::GroupLimit { limit, .. } => {
                let (kept, groups) = (window(&limit.window), list(&each(&limit.groups)));
                let order = after(", in the order of ", &sort_keys(&limit.keys, &all));
                (format!("Limit {kept} for each {groups}{order}"), all)
            }
            Node::Sample { sample, .. } => match sample.size {
                SampleSize::Rows(rows) => (format!("Sample of {rows} rows"), all),
                SampleSize::Share(share) => (format!("Sample of {}%", share * 100.0), all),
                SampleSize::Chance(share) => (format!("Sample of about {}%", share * 100.0), all),
            },
            Node::Join(join) => {
                let uses_index = self.searched_index(node).is_some();
                joins::title(&join.join, uses_index, &inputs[0], &inputs[1])
            }
            Node::Union(_) => (
                "Union".into(),
                inputs.into_iter().next().unwrap_or_default(),
            ),
            Node::Materialize(node) => (
                format!("Hold the first input's rows as #{}", node.id + 1),
                inputs.pop().unwrap_or_default(),
            ),
            Node::Reread { id, positions } => {
                let name = |at: &usize| {
                    held.borrow()
                        .get(id)
                        .map_or(String::new(), |all| all[*at].clone())
                };
                let names: Vec<_> = positions.iter().map(name).collect();
                (format!("Read #{}: {}", id + 1, list(&names)), names)
            }
            Node::Apply { apply, .. } => {
                let slot =
                    |(slot, column): &(usize, usize)| format!("${} = {}", slot + 1, all[*column]);
                let slots: Vec<_> = apply.bindings.iter().map(slot).collect();
                let title = format!("Subquery for each row, with {}", list(&slots));
                match apply.kind {
                    ApplyType::Lateral { .. } => (title, all),
                    _ => (title, [&inputs[0][..], &["(subquery)".into()]].concat()),
                }
            }
            Node::NearestJoin { join, .. } => {
                let (kept, centre) = (window(&join.window), list(&each(&join.centre)));
                let title = format!("Nearest join: {kept} nearest to [{centre}]");
                (title, [inputs[0].clone(), each(&join.columns)].concat())
            }
        }
    }
}

fn sql(expr: &Expr, names: &[String]) -> String {
    expr.to_sql(&|at| names.get(at).cloned().unwrap_or_default())
}

fn aggregate(call: &AggregateCall, names: &[String]) -> String {
    let args: Vec<_> = call.args.iter().map(|arg| sql(arg, names)).collect();
    match &args[..] {
        [] => format!("{}(*)", call.function.name()),
        args => format!("{}({})", call.function.name(), list(args)),
    }
}

fn sort_keys(keys: &[SortKey], names: &[String]) -> Vec<String> {
    let key = |key: &SortKey| sql(&key.expr, names) + if key.descending { " DESC" } else { "" };
    keys.iter().map(key).collect()
}

fn window(Window { limit, offset }: &Window) -> String {
    let limit = limit.as_ref().map_or("all".into(), |limit| sql(limit, &[]));
    match offset {
        Some(offset) => format!("{limit} offset {}", sql(offset, &[])),
        None => limit,
    }
}

/// `items` after `words`, or nothing if there are none.
fn after(words: &str, items: &[String]) -> String {
    match items {
        [] => String::new(),
        _ => format!("{words}{}", list(items)),
    }
}
