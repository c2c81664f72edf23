//! One `SELECT`: its list, and the order in which its clauses apply.

use orthoql_core::schema::same_name;
use orthoql_core::{Error, Expr, ExprKind, Result, fail};
use sqlparser::ast::{
    self, Distinct, ExcludeSelectItem, Expr as Syntax, GroupByExpr, Ident, RenameSelectItem,
    SelectFlavor, SelectItem, SelectItemQualifiedWildcardKind, WildcardAdditionalOptions,
};

use super::function::Call;
use super::grouping::Groups;
use super::label::label;
use super::named_window::NamedWindows;
use super::order::Key;
use super::unnest::add_unnested;
use super::window::add_windows;
use super::{Binder, Bound, Item, Locate, refuse};
use crate::logical::Plan;
use crate::{limits, unsupported};

/// The bound clauses. Those that sort or compare rows refer to the frame's items, of which the
/// first `visible` make the result.
struct Clauses {
    visible: usize,
    filter: Option<Expr>,
    groups: Option<Groups>,
    having: Option<Expr>,
    distinct: Option<Vec<usize>>,
    order: Vec<Key>,
}

impl<'a> Binder<'a> {
    pub(super) fn select(
        &mut self,
        select: &'a ast::Select,
        order_by: Option<&'a ast::OrderBy>,
    ) -> Result<Bound> {
        refuse_other_clauses(select).at(select)?;
        let (mut plan, scope) = self.from(&select.from)?;
        let (clauses, mut frame) = self.within(scope, None, |binder| {
            binder.select_clauses(select, order_by)
        })?;
        let Clauses {
            visible,
            filter,
            groups,
            mut having,
            distinct,
            order,
        } = clauses;
        if let Some(predicate) = filter {
            plan = frame.steps.filter(plan, predicate)?;
        }
        if let Some(groups) = groups {
            plan = self.group(plan, &mut frame, groups, having.as_mut(), select)?;
        }
        if let Some(predicate) = having {
            plan = frame.steps.filter(plan, predicate)?;
        }
        plan = add_windows(plan, frame.windows, &mut frame.steps)?;
        if let Some(predicate) = frame.qualify {
            plan = frame.steps.filter(plan, predicate)?;
        }
        plan = add_unnested(plan, frame.unnested, &mut frame.steps)?;
        self.finish(
            frame.steps.onto(plan)?,
            frame.items,
            visible,
            distinct,
            &order,
        )
    }

    fn select_clauses(
        &mut self,
        select: &'a ast::Select,
        order_by: Option<&'a ast::OrderBy>,
    ) -> Result<Clauses> {
        self.frame().named_windows = NamedWindows::new(&select.named_window)?;
        if select.flavor == SelectFlavor::FromFirstNoSelect {
            self.star(None)?;
        }
        // GROUP BY and DISTINCT look for equal expressions, and literals are not lifted from their keys.
        let is_ungrouped =
            matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty());
        let keeps_rows = is_ungrouped && select.distinct.is_none();
        for item in &select.projection {
            let is_named = matches!(item, SelectItem::ExprWithAlias { .. });
            self.lifting_if(keeps_rows && is_named, |binder| binder.select_item(item))
                .at(item)?;
            limits::COLUMNS.check(self.frame().items.len())?;
        }
        let visible = self.frame().items.len();
        let filter = select
            .selection
            .as_ref()
            .map(|filter| self.lifting_if(true, |binder| binder.row_filter(filter)))
            .transpose()?;
        let mut groups = self.groups(&select.group_by)?;
        let having = select
            .having
            .as_ref()
            .map(|having| self.having(having, groups.as_ref()))
            .transpose()?;
        if let Some(syntax) = &select.qualify {
            self.qualify(syntax).at(syntax)?;
        }
        let order = order_by
            .map(|order_by| self.lifting_if(keeps_rows, |binder| binder.order(order_by, visible)))
            .transpose()?
            .unwrap_or_default();
        let distinct = match &select.distinct {
            None | Some(Distinct::All) => None,
            Some(Distinct::Distinct) => Some((0..visible).collect()),
            Some(Distinct::On(keys)) => Some(
                keys.iter()
                    .map(|key| self.item(key, visible))
                    .collect::<Result<_>>()?,
            ),
        };
        let frame = self.frame();
        if having.is_some() || !frame.aggregates.is_empty() || !frame.groupings.is_empty() {
            groups.get_or_insert_default();
        }
        Ok(Clauses {
            visible,
            filter,
            groups,
            having,
            distinct,
            order,
        })
    }

    fn row_filter(&mut self, syntax: &'a Syntax) -> Result<Expr> {
        self.frame().clause = Some("WHERE");
        let predicate = self.condition(syntax)?;
        self.frame().clause = None;
        self.without_aggregates(&predicate, "WHERE").at(syntax)?;
        self.without_unnest(&predicate, "WHERE").at(syntax)?;
        Ok(predicate)
    }

    fn qualify(&mut self, syntax: &'a Syntax) -> Result<()> {
        let predicate = self.condition(syntax)?;
        self.without_unnest(&predicate, "QUALIFY")?;
        if self.frame().windows.is_empty() {
            fail!(
                Type,
                "QUALIFY needs a window function, in itself or in the select list"
            );
        }
        self.frame().qualify = Some(predicate);
        Ok(())
    }

    fn select_item(&mut self, item: &'a SelectItem) -> Result<()> {
        if let SelectItem::UnnamedExpr(syntax) | SelectItem::ExprWithAlias { expr: syntax, .. } =
            item
            && let Syntax::Function(function) = syntax
            && let Some(call) =
                Call::of(function).filter(|call| call.is("unnest") || call.is("unlist"))
        {
            let (name, is_alias) = match item {
                SelectItem::ExprWithAlias { alias, .. } => (alias.value.clone(), true),
                _ => (label(syntax), false),
            };
            return self.unnest_items(&call, name, is_alias);
        }
        let bound = match item {
            SelectItem::UnnamedExpr(syntax) => {
                let expr = self.expression(syntax)?;
                Item {
                    name: self.item_name(syntax, &expr),
                    expr,
                    is_alias: false,
                }
            }
            SelectItem::ExprWithAlias { expr, alias } => Item {
                expr: self.expression(expr)?,
                name: alias.value.clone(),
                is_alias: true,
            },
            SelectItem::Wildcard(options) => return self.wildcard(None, options),
            SelectItem::QualifiedWildcard(
                SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) => {
                let parts: Vec<_> = name
                    .0
                    .iter()
                    .filter_map(|part| part.as_ident().cloned())
                    .collect();
                return self.wildcard(Some(&parts), options);
            }
            SelectItem::QualifiedWildcard(..) => return Err(unsupported(".* after an expression")),
            SelectItem::ExprWithAliases { .. } => return Err(unsupported("a list of aliases")),
        };
        let frame = self.frame();
        if let SelectItem::UnnamedExpr(syntax) | SelectItem::ExprWithAlias { expr: syntax, .. } =
            item
            && bound.expr.as_literal().is_some()
        {
            frame.constant_items.push((frame.items.len(), syntax));
        }
        frame.items.push(bound);
        Ok(())
    }

    /// A column keeps its table's spelling.
    fn item_name(&mut self, syntax: &Syntax, expr: &Expr) -> String {
        let written = match syntax {
            Syntax::Identifier(name) => &name.value,
            Syntax::CompoundIdentifier(parts) => &parts[parts.len() - 1].value,
            _ => return label(syntax),
        };
        let ExprKind::Column(id) = expr.kind else {
            return written.clone();
        };
        let mut columns = self
            .frame()
            .scope
            .tables
            .iter()
            .flat_map(|table| table.iter());
        let declared = columns.find(|(column, name)| *column == id && same_name(name, written));
        declared.map_or_else(|| written.clone(), |(_, name)| name.to_owned())
    }

    /// Adds the columns of `*`, `table.*` or `a_struct.*` to the select list.
    fn star(&mut self, qualifier: Option<&[Ident]>) -> Result<()> {
        let item = |expr, name: &str| Item {
            expr,
            name: name.to_owned(),
            is_alias: false,
        };
        let scope = &self.frames[self.frames.len() - 1].scope;
        let column = |(id, name)| item(self.column(id), name);
        let items: Vec<_> = match qualifier {
            None if scope.tables.is_empty() => fail!(Type, "SELECT * needs a FROM clause"),
            None => {
                let mut items =
                    Vec::with_capacity(scope.tables.iter().map(|table| table.len()).sum());
                scope.all().for_each(|found| items.push(column(found)));
                items
            }
            Some(parts) => match scope.table(&parts[parts.len() - 1].value)? {
                Some(table)
                    if parts[..parts.len() - 1]
                        .iter()
                        .all(super::scope::is_default_schema) =>
                {
                    table.iter().map(column).collect()
                }
                _ if parts.len() == 1 && scope.find(&parts[0].value)?.is_none() => {
                    return Err(Error::unknown(
                        "table",
                        &parts[0].value,
                        scope.tables.iter().map(|table| &table.name),
                    ));
                }
                _ => {
                    let whole = self.name(parts)?;
                    let arrow::datatypes::DataType::Struct(fields) =
                        orthoql_core::types::shown_fields(&whole.ty)
                    else {
                        fail!(Type, "only a table or a struct can come before .*")
                    };
                    let field = |name: &String| Ok(item(whole.clone().field(name)?, name));
                    fields
                        .iter()
                        .map(|each| field(each.name()))
                        .collect::<Result<_>>()?
                }
            },
        };
        self.charge(items.len())?;
        let list = &mut self.frame().items;
        if list.is_empty() {
            *list = items
        } else {
            list.extend(items)
        }
        Ok(())
    }

    fn wildcard(
        &mut self,
        qualifier: Option<&[Ident]>,
        options: &'a WildcardAdditionalOptions,
    ) -> Result<()> {
        let WildcardAdditionalOptions {
            wildcard_token: _,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias,
        } = options;
        refuse(&[
            (opt_ilike.is_some(), "* ILIKE"),
            (opt_except.is_some(), "* EXCEPT"),
            (opt_alias.is_some(), "* AS"),
        ])?;
        let first = self.frame().items.len();
        self.star(qualifier)?;
        let excluded = match opt_exclude {
            None => &[],
            Some(ExcludeSelectItem::Single(name)) => std::slice::from_ref(name),
            Some(ExcludeSelectItem::Multiple(names)) => &names[..],
        };
        for name in excluded {
            let parts: Vec<_> = name
                .0
                .iter()
                .filter_map(|part| part.as_ident().cloned())
                .collect();
            let only = (parts.len() > 1).then(|| self.name(&parts)).transpose()?;
            for position in self
                .starred(first, &parts[parts.len() - 1])?
                .into_iter()
                .rev()
            {
                if only
                    .as_ref()
                    .is_none_or(|only| *only == self.frame().items[position].expr)
                {
                    self.frame().items.remove(position);
                }
            }
        }
        for replacement in opt_replace.iter().flat_map(|replace| &replace.items) {
            let position = self.starred(first, &replacement.column_name)?[0];
            self.frame().items[position].expr = self.expression(&replacement.expr)?;
        }
        let renamed = match opt_rename {
            None => &[],
            Some(RenameSelectItem::Single(pair)) => std::slice::from_ref(pair),
            Some(RenameSelectItem::Multiple(pairs)) => &pairs[..],
        };
        let positions: Vec<_> = renamed
            .iter()
            .map(|pair| self.starred(first, &pair.ident))
            .collect::<Result<_>>()?;
        for (pair, positions) in renamed.iter().zip(positions) {
            for position in positions {
                let item = &mut self.frame().items[position];
                (item.name, item.is_alias) = (pair.alias.value.clone(), true);
            }
        }
        if self.frame().items.is_empty() {
            fail!(Type, "* leaves no column to select");
        }
        Ok(())
    }

    /// The positions of the items from `first` on that have this name. There is at least one.
    fn starred(&mut self, first: usize, name: &Ident) -> Result<Vec<usize>> {
        let items = &self.frame().items;
        let positions: Vec<_> = (first..items.len())
            .filter(|&item| same_name(&items[item].name, &name.value))
            .collect();
        if positions.is_empty() {
            return Err(Error::unknown(
                "column",
                &name.value,
                items[first..].iter().map(|item| &item.name),
            ))
            .at_name(name);
        }
        Ok(positions)
    }

    /// Computes the items, then applies `DISTINCT` and `ORDER BY`.
    pub(super) fn finish(
        &mut self,
        input: Plan,
        items: Vec<Item>,
        visible: usize,
        distinct: Option<Vec<usize>>,
        order: &[Key],
    ) -> Result<Bound> {
        let mut projected = Vec::new();
        let mut output: Vec<_> = items
            .into_iter()
            .map(|item| (self.materialize(item.expr, &mut projected), item.name))
            .collect();
        let mut plan = input.project(projected);
        if let Some(keys) = distinct {
            // The columns that are not compared come from each group's first row in the order asked for.
            if keys.len() < output.len()
                || keys
                    .iter()
                    .enumerate()
                    .any(|(position, key)| position != *key)
            {
                plan = self.sort(plan, &output, order);
            }
            plan = self.distinct(plan, &mut output, &keys)?;
        }
        plan = self.sort(plan, &output, order);
        output.truncate(visible);
        Ok(Bound { plan, output })
    }
}

fn refuse_other_clauses(select: &ast::Select) -> Result<()> {
    let ast::Select {
        select_token: _,
        optimizer_hints: _,
        distinct: _,
        select_modifiers,
        top,
        top_before_distinct: _,
        projection: _,
        exclude,
        into,
        from: _,
        lateral_views,
        prewhere,
        selection: _,
        connect_by,
        group_by: _,
        cluster_by,
        distribute_by,
        sort_by,
        having: _,
        named_window,
        qualify,
        window_before_qualify,
        value_table_mode,
        flavor: _,
    } = select;
    if qualify.is_some() && !named_window.is_empty() && !window_before_qualify {
        fail!(Syntax, "syntax error: WINDOW must come before QUALIFY");
    }
    refuse(&[
        (select_modifiers.is_some(), "a SELECT modifier"),
        (top.is_some(), "TOP"),
        (exclude.is_some(), "EXCLUDE after the select list"),
        (into.is_some(), "SELECT INTO"),
        (!lateral_views.is_empty(), "LATERAL VIEW"),
        (prewhere.is_some(), "PREWHERE"),
        (!connect_by.is_empty(), "CONNECT BY"),
        (!cluster_by.is_empty(), "CLUSTER BY"),
        (!distribute_by.is_empty(), "DISTRIBUTE BY"),
        (!sort_by.is_empty(), "SORT BY"),
        (value_table_mode.is_some(), "SELECT AS"),
    ])
}
