//! The columns of a table.

use arrow::array::{Array, ArrayRef, AsArray, make_array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, Schema};

use crate::{Error, Result, fail, geometry};

/// The hidden column that numbers a table's rows, as `UInt64`. `UPDATE` and `DELETE` read it.
pub const ROW_ID: usize = usize::MAX;

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    /// For a struct's field, the dotted path: `bbox.xmin`.
    pub name: String,
    /// A canonical type.
    pub ty: DataType,
    /// For a struct's field, the struct's column and the field's position in it.
    pub parent: Option<(usize, usize)>,
}

/// A table's own columns, followed by one hidden column for each field of a struct, at any depth.
/// So a field is read, pruned and indexed like any other column. A geometry has its [`geometry::PARTS`].
#[derive(Clone, Debug, PartialEq)]
pub struct TableSchema {
    columns: Vec<Column>,
    visible: usize,
    provenance: Vec<(usize, Provenance)>,
}

/// What a column tells of where a row comes from. It is no part of the file, so no index holds it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Provenance {
    /// The file's path, as reached from the one that the statement wrote.
    FileName,
    /// The row's position in its file, from 0.
    RowNumber,
}

impl Provenance {
    pub const ALL: [Provenance; 2] = [Provenance::RowNumber, Provenance::FileName];

    /// The usual name of the column, and that of the option which asks for it.
    pub fn name(self) -> &'static str {
        match self {
            Provenance::FileName => "filename",
            Provenance::RowNumber => "file_row_number",
        }
    }

    pub fn ty(self) -> DataType {
        match self {
            Provenance::FileName => DataType::Utf8,
            Provenance::RowNumber => DataType::Int64,
        }
    }
}

impl TableSchema {
    pub fn new(columns: impl IntoIterator<Item = (String, DataType)>) -> Self {
        let mut columns: Vec<_> = columns
            .into_iter()
            .map(|(name, ty)| Column {
                name,
                ty,
                parent: None,
            })
            .collect();
        let visible = columns.len();
        let mut parent = 0;
        while let Some(column) = columns.get(parent) {
            if geometry::is_geometry(&column.ty) {
                let name = column.name.clone();
                columns.extend(
                    geometry::PARTS
                        .iter()
                        .enumerate()
                        .map(|(position, part)| Column {
                            name: format!("{name}.{part}"),
                            ty: match position {
                                geometry::WKB_PART => DataType::Binary,
                                _ => DataType::Float64,
                            },
                            parent: Some((parent, position)),
                        }),
                );
            } else if let DataType::Struct(fields) = &column.ty {
                let (name, fields) = (column.name.clone(), fields.clone());
                columns.extend(fields.iter().enumerate().map(|(position, field)| Column {
                    name: format!("{name}.{}", field.name()),
                    ty: field.data_type().clone(),
                    parent: Some((parent, position)),
                }));
            }
            parent += 1;
        }
        TableSchema {
            columns,
            visible,
            provenance: Vec::new(),
        }
    }

    /// The schema of files with these columns. The `shown` columns of provenance follow them under
    /// the given names. The others are hidden, after all fields, unless their usual name is taken.
    pub fn of_files(
        mut columns: Vec<(String, DataType)>,
        shown: &[(String, Provenance)],
    ) -> Result<Self> {
        let mut provenance = Vec::new();
        for (name, what) in shown {
            if columns.iter().any(|(other, _)| same_name(other, name)) {
                fail!(
                    Name,
                    "the option {} adds the column \"{name}\", which the files have already",
                    what.name()
                );
            }
            provenance.push((columns.len(), *what));
            columns.push((name.clone(), what.ty()));
        }
        let mut schema = TableSchema::new(columns);
        for what in Provenance::ALL {
            if !schema
                .visible()
                .iter()
                .any(|column| same_name(&column.name, what.name()))
            {
                provenance.push((schema.columns.len(), what));
                schema.columns.push(Column {
                    name: what.name().to_owned(),
                    ty: what.ty(),
                    parent: None,
                });
            }
        }
        Ok(TableSchema {
            provenance,
            ..schema
        })
    }

    pub fn provenance(&self, column: usize) -> Option<Provenance> {
        let found = self.provenance.iter().find(|(at, _)| *at == column);
        found.map(|(_, what)| *what)
    }

    /// The columns of provenance that a query can name, but that `*` leaves out.
    pub fn hidden_provenance(&self) -> impl Iterator<Item = usize> {
        let columns = self.provenance.iter().map(|(column, _)| *column);
        columns.filter(|column| *column >= self.visible)
    }

    /// Whether some column is a struct's field.
    pub fn has_fields(&self) -> bool {
        let first_hidden = self.columns.get(self.visible);
        first_hidden.is_some_and(|column| column.parent.is_some())
    }

    /// The same columns under the same numbers, with `change` of each one's type.
    pub fn retyped(&self, change: impl Fn(&DataType) -> DataType) -> TableSchema {
        let mut schema = self.clone();
        (schema.columns.iter_mut()).for_each(|column| column.ty = change(&column.ty));
        schema
    }

    /// The columns that `*` stands for.
    pub fn visible(&self) -> &[Column] {
        &self.columns[..self.visible]
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    pub fn ty(&self, column: usize) -> &DataType {
        self.columns
            .get(column)
            .map_or(&DataType::UInt64, |column| &column.ty)
    }

    pub fn name(&self, column: usize) -> &str {
        self.columns
            .get(column)
            .map_or("rowid", |column| &column.name)
    }

    /// The column or field of this name, unless it is one of provenance.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.columns
            .iter()
            .position(|column| same_name(&column.name, name))
            .filter(|column| self.provenance(*column).is_none())
    }

    pub fn resolve(&self, name: &str) -> Result<usize> {
        let own = (0..self.columns.len()).filter(|column| self.provenance(*column).is_none());
        self.find(name)
            .ok_or_else(|| Error::unknown("column", name, own.map(|column| self.name(column))))
    }

    /// The hidden column for the field at `position` of the struct in `column`.
    pub fn field(&self, column: usize, position: usize) -> Option<usize> {
        self.columns
            .iter()
            .position(|c| c.parent == Some((column, position)))
    }

    /// The visible column that holds `column`, and the positions of the fields that lead to it.
    pub fn path(&self, column: usize) -> (usize, Vec<usize>) {
        match self.columns[column].parent {
            None => (column, Vec::new()),
            Some((parent, position)) => {
                let (root, mut path) = self.path(parent);
                path.push(position);
                (root, path)
            }
        }
    }

    pub fn to_arrow(&self) -> Schema {
        Schema::new(
            self.visible()
                .iter()
                .map(|c| Field::new(&c.name, c.ty.clone(), true))
                .collect::<Vec<_>>(),
        )
    }
}

/// Whether two names are the same but for letter case.
pub fn same_name(a: &str, b: &str) -> bool {
    a.eq_ignore_ascii_case(b)
        || (!a.is_ascii()
            && a.chars()
                .flat_map(char::to_lowercase)
                .eq(b.chars().flat_map(char::to_lowercase)))
}

/// A field of a struct array, NULL wherever the struct is.
pub fn struct_field(array: &dyn Array, position: usize) -> Result<ArrayRef> {
    if geometry::is_geometry(array.data_type()) {
        let geometries = geometry::Geometries::new(array);
        if geometry::BOX_PARTS.contains(&position) {
            return geometries.box_part(position);
        }
        if geometry::POINT_PARTS.contains(&position) {
            geometries.check()?;
        }
    }
    let field = array.as_struct().column(position);
    if array.null_count() == 0 || field.data_type().is_null() {
        return Ok(field.clone());
    }
    let nulls = NullBuffer::union(array.nulls(), field.nulls());
    Ok(make_array(
        field.to_data().into_builder().nulls(nulls).build()?,
    ))
}
