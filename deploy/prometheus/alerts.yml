# For a scrape job named "autotuner". Test with: promtool test rules alerts-test.yml
groups:
  - name: autotuner
    rules:
      - alert: AutotunerLoopNeedsPerson
        expr: autotuner_loops{state="needs_person"} > 0
        labels: { severity: critical }
        annotations:
          summary: A run left a loop changed, and it is not restored. The console names it.
      - alert: AutotunerLostDuringRun
        expr: up{job="autotuner"} == 0 and on (instance) last_over_time(autotuner_runs_active[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: The daemon went silent during a run. A loop may be in manual, so check the DCS.
      - alert: AutotunerDown
        expr: up{job="autotuner"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The daemon does not answer.
      - alert: AutotunerPlcUnreachable
        expr: autotuner_connection_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The PLC on {{ $labels.connection }} does not answer."
      - alert: AutotunerGainsRolledBack
        expr: increase(autotuner_runs_total{status="rolled_back", kind!="rollback"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: New gains did worse than predicted, and were taken back. See the history.
      - alert: AutotunerScansLate
        expr: histogram_quantile(0.99, rate(autotuner_scan_lateness_ratio_bucket[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Reads come over half a scan late. Raise server.poll, or split the site.
      - alert: AutotunerDiskLow
        expr: autotuner_disk_free_bytes < 500e6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Under 500 MB are free. With a full disk, no run can start.
      - alert: AutotunerReloadFailed
        expr: autotuner_config_valid == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The configuration file has a mistake. The daemon would not survive a restart.
      - alert: AutotunerFailedLogins
        expr: increase(autotuner_failed_logins_total[10m]) > 20
        labels: { severity: warning }
        annotations:
          summary: Many wrong tokens were tried. The audit trail has the addresses.
