//! `ROLLUP`, `CUBE`, `GROUPING SETS` and `grouping`.

use arrow::datatypes::DataType;
use orthoql_core::schema::same_name;
use orthoql_core::{Expr, Result, Value, fail};
use sqlparser::ast::Expr as Syntax;

use super::function::Call;
use super::order::ordinal;
use super::{Binder, Locate};
use crate::limits;
use crate::logical::ColumnId;

/// Each set as the positions of its keys in a list of all keys.
pub(super) type Sets = Vec<Vec<usize>>;

/// Whether a key of `GROUP BY` stands for several sets of keys.
pub(super) fn makes_sets(key: &Syntax) -> bool {
    matches!(key, Syntax::GroupingSets(_)) || shorthand(key).is_some()
}

/// `ROLLUP (...)` or `CUBE (...)`, which the parser reads as calls.
fn shorthand(key: &Syntax) -> Option<Call<'_>> {
    let Syntax::Function(function) = key else {
        return None;
    };
    Call::of(function).filter(|call| call.is("rollup") || call.is("cube"))
}

impl<'a> Binder<'a> {
    /// The sets of `GROUP BY items`: each combination of one set from each item. Adds their keys to `keys`.
    pub(super) fn grouping_sets(
        &mut self,
        items: &'a [Syntax],
        keys: &mut Vec<Expr>,
    ) -> Result<Sets> {
        let mut sets = vec![Vec::new()];
        for item in items {
            let choices = self.sets_of(item, keys).at(item)?;
            sets = self.combinations(&sets, &choices)?;
        }
        Ok(sets)
    }

    fn combinations(&mut self, sets: &Sets, choices: &Sets) -> Result<Sets> {
        limits::GROUPING_SETS.check(sets.len().saturating_mul(choices.len()))?;
        let mut combined = Vec::new();
        for set in sets {
            for choice in choices {
                self.charge((set.len() + choice.len()) / 16)?;
                combined.push([&set[..], choice].concat());
            }
        }
        Ok(combined)
    }

    fn sets_of(&mut self, item: &'a Syntax, keys: &mut Vec<Expr>) -> Result<Sets> {
        if let Syntax::GroupingSets(members) = item {
            let mut sets = Vec::new();
            for member in members.iter().flatten() {
                sets.extend(self.sets_of(member, keys)?);
                limits::GROUPING_SETS.check(sets.len())?;
            }
            return Ok(sets);
        }
        let Some(call) = shorthand(item) else {
            return Ok(vec![self.set_of(item, keys)?]);
        };
        let Some(members) = call.plain_arguments().filter(|all| !all.is_empty()) else {
            let name = call.name.value.to_uppercase();
            fail!(Syntax, "syntax error: {name} takes a list of keys");
        };
        let mut sets = vec![Vec::new()];
        for member in members {
            let member = self.set_of(member, keys)?;
            if call.is("cube") {
                sets = self.combinations(&sets, &vec![Vec::new(), member])?;
            } else {
                let longest = vec![sets[sets.len() - 1].clone()];
                sets.extend(self.combinations(&longest, &vec![member])?);
            }
        }
        Ok(sets)
    }

    /// The positions in `keys` of one key, or of several in parentheses.
    fn set_of(&mut self, syntax: &'a Syntax, keys: &mut Vec<Expr>) -> Result<Vec<usize>> {
        if let Syntax::Tuple(members) = syntax {
            let sets = members.iter().map(|member| self.set_of(member, keys));
            return Ok(sets.collect::<Result<Sets>>()?.concat());
        }
        let mut key = self.group_key(syntax)?;
        // An item that is a constant must be NULL outside its sets too, so it becomes a column.
        if key.as_literal().is_some() {
            let named = self.item_named_by(syntax)?;
            let constants = self.frame().constant_items.iter();
            let spelled = constants
                .filter(|(_, written)| *written == syntax)
                .map(|(item, _)| *item);
            let items: Vec<_> = named.map_or_else(|| spelled.collect(), |item| vec![item]);
            if !items.is_empty() {
                key = self.compute_at(self.frames.len() - 1, key);
                items
                    .into_iter()
                    .for_each(|item| self.frame().items[item].expr = key.clone());
            }
        }
        keys.push(key);
        limits::COLUMNS.check(keys.len())?;
        Ok(vec![keys.len() - 1])
    }

    fn item_named_by(&mut self, syntax: &Syntax) -> Result<Option<usize>> {
        let items = &self.frame().items;
        let Syntax::Identifier(name) = syntax else {
            return ordinal(syntax, items.len());
        };
        let mut items = items.iter();
        Ok(items.rposition(|item| item.is_alias && same_name(&item.name, &name.value)))
    }

    /// `grouping(key, ...)`, which leaves a column in its place as an aggregate does.
    pub(super) fn grouping(&mut self, call: &Call<'a>) -> Result<Expr> {
        if let Some(clause) = self.frame().clause {
            fail!(Type, "{clause} cannot hold grouping()");
        }
        let Some(keys) = call.plain_arguments() else {
            fail!(Type, "grouping takes keys of GROUP BY, and nothing else");
        };
        let keys = keys.into_iter().map(|key| self.expression(key));
        let keys = keys.collect::<Result<_>>()?;
        let column = self.new_column(DataType::Int64);
        self.frame().groupings.push((column, keys));
        limits::COLUMNS.check(self.frame().groupings.len())?;
        Ok(self.column(column))
    }

    /// The value of `grouping(keys)`: a bit for each key, set if the row's set lacks it. Without
    /// arguments it tells of all groups. `sets` is the column with the row's set, and their groups.
    pub(super) fn grouping_bits(
        &mut self,
        keys: &[Expr],
        groups: &[(ColumnId, Expr)],
        sets: Option<&(ColumnId, Sets)>,
    ) -> Result<Expr> {
        let position = |key| groups.iter().position(|(_, group)| group == key);
        let positions: Option<Vec<_>> = match keys {
            [] => Some((0..groups.len()).collect()),
            keys => keys.iter().map(position).collect(),
        };
        let Some(positions) = positions.filter(|_| !groups.is_empty()) else {
            fail!(Type, "the arguments of grouping must be keys of GROUP BY");
        };
        if positions.len() >= 64 {
            fail!(Limit, "grouping takes at most 63 keys");
        }
        let integer = |value| Expr::literal(Value::Int(value), DataType::Int64);
        let Some((number, sets)) = sets else {
            return Ok(integer(0));
        };
        self.charge(sets.len())?;
        let bits = sets.iter().map(|set| {
            let lacks = positions.iter().map(|at| set.binary_search(at).is_err());
            integer(lacks.fold(0, |bits, lacks| bits << 1 | i128::from(lacks)))
        });
        let by_set = Expr::call("list_value", bits.collect())?;
        Expr::call("array_extract", vec![by_set, self.column(*number)])
    }
}
