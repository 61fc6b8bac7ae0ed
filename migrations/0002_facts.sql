-- The report with only a few of its files, for lists. Null where the report is that short itself.
ALTER TABLE runs ADD COLUMN digest TEXT;

-- What the instances know in common besides the runs, such as the alarms that stand.
CREATE TABLE facts (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL  -- JSON
);
