"""Files that others wrote must read right, and others must read ours."""

import json
import random
import warnings
from pathlib import Path
from typing import Any

import geopandas
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from command import Command
from predicates import random_shape


def same_shapes(ours: list[Any], theirs: list[Any]) -> bool:
    return len(ours) == len(theirs) and all(shapely.to_wkt(ours, -1) == shapely.to_wkt(theirs, -1))


def read_frame(path: Path) -> geopandas.GeoDataFrame:
    if path.suffix == ".parquet":
        return geopandas.read_parquet(path)
    return geopandas.GeoDataFrame.from_arrow(pa.ipc.open_stream(path).read_all())


def expected_shapes(path: Path) -> list[Any]:
    """The shapes in the column `geometry` or `geography`. Where a column `wkt` spells them out, that counts."""
    table = pq.read_table(path) if path.suffix == ".parquet" else pa.ipc.open_stream(path).read_all()
    column = table["wkt" if "wkt" in table.column_names else geometry_column(table.column_names)].combine_chunks()
    column = getattr(column, "storage", column)
    if pa.types.is_nested(column.type):
        return list(read_frame(path).geometry)
    values = column.to_pylist()
    return [shapely.from_wkt(value) if isinstance(value, str) else shapely.from_wkb(value) for value in values]


def geometry_column(names: list[str]) -> str:
    return "geography" if "geography" in names else "geometry"


def check_reading(command: Command, root: Path) -> None:
    paths = sorted(path for path in root.rglob("*") if path.suffix in (".parquet", ".arrows"))
    skipped = []
    for path in paths:
        try:
            with warnings.catch_warnings(action="ignore"):
                expected = expected_shapes(path)
        except (ValueError, TypeError, KeyError, pa.ArrowException, shapely.errors.ShapelyError):
            skipped.append(path.name)
            continue
        schema = pq.read_schema(path) if path.suffix == ".parquet" else pa.ipc.open_stream(path).schema
        column = geometry_column(schema.names)
        try:
            (rows,) = command.results([], [f"SELECT {column}, typeof({column}) FROM '{path}'"])
            is_text = schema.field(column).type in (pa.string(), pa.large_string(), pa.string_view())
            has_type = all(kind.startswith("VARCHAR" if is_text else "GEOMETRY") for _, kind in rows)
            ours = [shapely.from_wkt(text) if text else None for text, _ in rows if has_type]
            command.check(same_shapes(ours, expected), f"{path}: {rows[:2]}")
        except (RuntimeError, shapely.errors.ShapelyError) as error:
            command.check(False, f"{path}: {error}")
    print(f"{root}: {len(paths) - len(skipped)} files compared; the peers cannot read {skipped}")


def check_writing(command: Command, seed: int) -> None:
    rng = random.Random(seed)
    mixed = [random_shape(rng) for _ in range(50)] + [None, shapely.Polygon()]
    inputs = [(mixed, "WKB", crs) for crs in ("EPSG:4326", "EPSG:32618", None)]
    for kind in ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon"):
        shapes = [shape for _ in range(100) if (shape := random_shape(rng)).geom_type == kind]
        inputs.append(([*shapes, None], "geoarrow", "EPSG:3857"))
    for shapes, encoding, crs in inputs:
        names = [f'a "name"\n{at}' for at in range(len(shapes))]
        frame = geopandas.GeoDataFrame({"name": names}, geometry=shapes, crs=crs)
        frame.to_parquet(command.folder / "in.parquet", geometry_encoding=encoding, write_covering_bbox=crs is None)
        endings = ("parquet", "geojson", "arrows")
        command.results([f"COPY (FROM 'in.parquet') TO 'out.{ending}'" for ending in endings], [])
        what = f"{shapes[0].geom_type} in {encoding} and {crs}"
        for ending in ("parquet", "arrows"):
            again = read_frame(command.folder / f"out.{ending}")
            command.check(same_shapes(list(again.geometry), shapes) and again.crs == frame.crs, f"{ending}: {what}")
        window = shapely.box(0, 0, 1, 1)
        near = geopandas.read_parquet(command.folder / "out.parquet", bbox=window.bounds)
        command.check(len(near) == frame.envelope.intersects(window).sum(), f"covering box: {what}")
        features = json.loads((command.folder / "out.geojson").read_text())["features"]
        written = [shapely.from_geojson(json.dumps(f["geometry"])) if f["geometry"] else None for f in features]
        has_names = [feature["properties"]["name"] for feature in features] == names
        command.check(same_shapes(written, shapes) and has_names, f"GeoJSON: {what}")
