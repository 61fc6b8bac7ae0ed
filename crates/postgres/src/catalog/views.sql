-- The tables of the catalog that have rows, each under its name. They read those that `tables.rs` makes.

-- pg_catalog.pg_namespace
SELECT oid, name AS nspname, 10::int AS nspowner, NULL::text AS nspacl FROM public._schemas

-- pg_catalog.pg_class
SELECT oid, name AS relname, schema_oid AS relnamespace, 0::int AS reltype, 0::int AS reloftype, 10::int AS relowner,
       0::int AS relam, oid AS relfilenode, 0::int AS reltablespace, 0::int AS relpages, -1::real AS reltuples,
       0::int AS relallvisible, 0::int AS reltoastrelid, false AS relhasindex, false AS relisshared,
       'p' AS relpersistence, kind AS relkind, width::smallint AS relnatts, 0::smallint AS relchecks, false AS relhasrules,
       false AS relhastriggers, false AS relhassubclass, false AS relrowsecurity, false AS relforcerowsecurity,
       true AS relispopulated, 'd' AS relreplident, false AS relispartition, 0::int AS relrewrite,
       NULL::text[] AS relacl, NULL::text[] AS reloptions, NULL::text AS relpartbound
FROM public._tables

-- pg_catalog.pg_attribute
SELECT table_oid AS attrelid, name AS attname, type_oid AS atttypid, -1::int AS attstattarget, -1::smallint AS attlen,
       number::smallint AS attnum, 0::int AS attndims, modifier AS atttypmod, false AS attbyval, 'p' AS attstorage,
       '' AS attcompression, is_nullable = 'NO' AS attnotnull, false AS atthasdef, '' AS attidentity, '' AS attgenerated,
       false AS attisdropped, true AS attislocal, 0::int AS attinhcount, 0::int AS attcollation,
       NULL::text[] AS attacl, NULL::text[] AS attoptions, NULL::text[] AS attfdwoptions
FROM public._columns

-- pg_catalog.pg_description
SELECT oid AS objoid, 1259::int AS classoid, 0::int AS objsubid, description FROM public._tables WHERE description IS NOT NULL
UNION ALL
SELECT table_oid, 1259::int, number, description FROM public._columns WHERE description IS NOT NULL

-- pg_catalog.pg_tables
SELECT schema AS schemaname, name AS tablename, pg_get_userbyid(10) AS tableowner, NULL::text AS tablespace, false AS hasindexes,
       false AS hasrules, false AS hastriggers, false AS rowsecurity
FROM public._tables WHERE kind = 'r'

-- pg_catalog.pg_views
SELECT schema AS schemaname, name AS viewname, pg_get_userbyid(10) AS viewowner, NULL::text AS definition
FROM public._tables WHERE kind = 'v'

-- pg_catalog.pg_database
SELECT 1::int AS oid, current_database() AS datname, 10::int AS datdba, 6::int AS encoding, 'c' AS datlocprovider,
       false AS datistemplate, true AS datallowconn, -1::int AS datconnlimit, 1663::int AS dattablespace, 'C' AS datcollate,
       'C' AS datctype, NULL::text AS daticulocale, NULL::text AS daticurules, NULL::text[] AS datacl

-- pg_catalog.pg_roles
SELECT 10::int AS oid, pg_get_userbyid(10) AS rolname, false AS rolsuper, true AS rolinherit, false AS rolcreaterole,
       false AS rolcreatedb, true AS rolcanlogin, false AS rolreplication, -1::int AS rolconnlimit,
       NULL::timestamp AS rolvaliduntil, false AS rolbypassrls

-- pg_catalog.pg_settings
SELECT name, setting FROM public._settings

-- pg_catalog.pg_proc
SELECT DISTINCT typreceive AS oid, typreceive AS proname FROM public._types

-- information_schema.character_sets
SELECT 'UTF8' AS character_set_name, 'UCS' AS character_repertoire, 'UTF8' AS form_of_use

-- information_schema.schemata
SELECT current_database() AS catalog_name, name AS schema_name, pg_get_userbyid(10) AS schema_owner FROM public._schemas

-- information_schema.tables
SELECT current_database() AS table_catalog, schema AS table_schema, name AS table_name,
       CASE kind WHEN 'v' THEN 'VIEW' ELSE 'BASE TABLE' END AS table_type, 'NO' AS is_insertable_into
FROM public._tables

-- information_schema.views
SELECT current_database() AS table_catalog, schema AS table_schema, name AS table_name, NULL::text AS view_definition
FROM public._tables WHERE kind = 'v'

-- information_schema.columns
SELECT current_database() AS table_catalog, t.schema AS table_schema, t.name AS table_name, c.name AS column_name,
       number AS ordinal_position, NULL::text AS column_default, is_nullable,
       CASE WHEN starts_with(type_name, '_') THEN 'ARRAY' ELSE format_type(type_oid, -1) END AS data_type,
       NULL::int AS character_maximum_length,
       CASE WHEN modifier >= 0 THEN (modifier - 4) / 65536 END::int AS numeric_precision,
       CASE WHEN modifier >= 0 THEN (modifier - 4) % 65536 END::int AS numeric_scale,
       CASE WHEN starts_with(type_name, 'time') THEN 6 END::int AS datetime_precision, NULL::text AS collation_name,
       'pg_catalog' AS udt_schema, type_name AS udt_name, 'NO' AS is_identity, 'NEVER' AS is_generated, 'NO' AS is_updatable
FROM public._columns c JOIN public._tables t ON t.oid = c.table_oid
