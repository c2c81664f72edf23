-- Cities of over 300,000 people around Hanoi, from an index on three columns.
CREATE TEMP INDEX places ON 'sql-tests/data/cities.parquet' (lat, lon, population) INCLUDE (name);

SELECT name, lat, lon, population FROM 'sql-tests/data/cities.parquet'
WHERE lat BETWEEN 20 AND 22 AND lon BETWEEN 105 AND 107 AND population > 300000
ORDER BY population DESC;

EXPLAIN ANALYZE SELECT name FROM 'sql-tests/data/cities.parquet'
WHERE lat BETWEEN 20 AND 22 AND lon BETWEEN 105 AND 107 AND population > 300000;
