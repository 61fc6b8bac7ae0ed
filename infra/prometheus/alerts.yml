# For a scrape job named `lakewright`. Instances of one lake report the same gauges and each count
# their own runs, so every rule looks across instances.
groups:
  - name: lakewright
    rules:
      - alert: LakewrightDown
        expr: absent(up{job="lakewright"} == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No instance answers, so no file is being loaded.

      - alert: LakewrightLakeUnreachable
        expr: min by (job) (lakewright_lake_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The lake cannot be read. GET /readyz with a token gives the cause.

      - alert: LakewrightDatabaseUnreachable
        expr: min by (job) (lakewright_database_up) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The run database does not answer, so no run can start.

      - alert: LakewrightProjectInvalid
        expr: min by (job) (lakewright_project_valid) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The project's files do not load, or a model does not compile. `lakewright plan` names the file and the line.

      - alert: LakewrightRunFailed
        expr: sum by (job) (increase(lakewright_runs_total{status="failed"}[30m])) > 0
        labels: { severity: critical }
        annotations:
          summary: A run failed. Tables keep their last good version.

      - alert: LakewrightRunPartial
        expr: sum by (job) (increase(lakewright_runs_total{status="partial"}[30m])) > 0
        labels: { severity: warning }
        annotations:
          summary: A run rejected a file, held one back or left a table unrefreshed.

      - alert: LakewrightStopped
        expr: max by (job, kind) (lakewright_alarms{kind=~"schedule_stopped|store_failed|run_failed"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No file is being loaded ({{ $labels.kind }}). GET /status has the cause."

      - alert: LakewrightNeedsAttention
        expr: >-
          max by (job, kind)
          (lakewright_alarms{kind=~"table_failed|file_rejected|file_held|file_unreadable|file_unmatched"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Some rows are not reaching their tables ({{ $labels.kind }}). GET /status has the cause."

      - alert: LakewrightQueueStuck
        expr: >-
          max by (job) (lakewright_runs_queued) > 0
          and sum by (job) (increase(lakewright_runs_total[1h])) == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Runs are waiting, and none has ended for an hour.

      - alert: LakewrightSourceStale
        expr: max by (job, source) (lakewright_source_stale) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.source }} has gone longer than its stale_after without a file, or missed its due time."

      - alert: LakewrightManyRowsRefused
        expr: >-
          max by (job, table) (lakewright_table_quarantined_rows
          / (lakewright_table_rows + lakewright_table_quarantined_rows)) > 0.2
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.table }} refuses {{ $value | humanizePercentage }} of its rows."

      - alert: LakewrightMaintenanceFailed
        expr: max by (job) (lakewright_alarms{kind="maintenance_failed"}) > 0
        labels: { severity: warning }
        annotations:
          summary: Maintenance failed, so small and old files are piling up.
