# promtool test rules infra/prometheus/alerts.test.yml
rule_files: [alerts.yml]

tests:
  - name: one instance of two going down is no alert, and both are
    interval: 1m
    input_series:
      - { series: 'up{job="lakewright", instance="a"}', values: 0x40 }
      - { series: 'up{job="lakewright", instance="b"}', values: 1x20 0x19 }
    alert_rule_test:
      - { eval_time: 20m, alertname: LakewrightDown, exp_alerts: [] }
      - eval_time: 30m
        alertname: LakewrightDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No instance answers, so no file is being loaded." }

  - name: the first failed run raises an alert, which clears by itself
    interval: 1m
    input_series:
      - { series: 'lakewright_runs_total{job="lakewright", status="failed"}', values: 0x9 1x60 }
    alert_rule_test:
      - eval_time: 11m
        alertname: LakewrightRunFailed
        exp_alerts:
          - exp_labels: { job: lakewright, severity: critical }
            exp_annotations: { summary: A run failed. Tables keep their last good version. }
      - { eval_time: 45m, alertname: LakewrightRunFailed, exp_alerts: [] }

  - name: only a table that refuses many rows is named, and an empty one is not
    interval: 1m
    input_series:
      - { series: 'lakewright_table_rows{job="lakewright", table="common.a"}', values: 75x30 }
      - { series: 'lakewright_table_quarantined_rows{job="lakewright", table="common.a"}', values: 25x30 }
      - { series: 'lakewright_table_rows{job="lakewright", table="common.b"}', values: 0x30 }
      - { series: 'lakewright_table_quarantined_rows{job="lakewright", table="common.b"}', values: 0x30 }
    alert_rule_test:
      - eval_time: 20m
        alertname: LakewrightManyRowsRefused
        exp_alerts:
          - exp_labels: { job: lakewright, table: common.a, severity: warning }
            exp_annotations: { summary: common.a refuses 25% of its rows. }

  - name: a schedule that one instance cannot keep is an alert, and so is a stray file that stays
    interval: 1m
    input_series:
      - { series: 'lakewright_alarms{job="lakewright", instance="a", kind="schedule_stopped"}', values: 1x30 }
      - { series: 'lakewright_alarms{job="lakewright", instance="b", kind="schedule_stopped"}', values: 0x30 }
      - { series: 'lakewright_alarms{job="lakewright", instance="a", kind="file_unmatched"}', values: 2x30 }
    alert_rule_test:
      - eval_time: 10m
        alertname: LakewrightStopped
        exp_alerts:
          - exp_labels: { job: lakewright, kind: schedule_stopped, severity: critical }
            exp_annotations: { summary: "No file is being loaded (schedule_stopped). GET /status has the cause." }
      - { eval_time: 10m, alertname: LakewrightNeedsAttention, exp_alerts: [] }
      - eval_time: 20m
        alertname: LakewrightNeedsAttention
        exp_alerts:
          - exp_labels: { job: lakewright, kind: file_unmatched, severity: warning }
            exp_annotations:
              summary: "Some rows are not reaching their tables (file_unmatched). GET /status has the cause."
