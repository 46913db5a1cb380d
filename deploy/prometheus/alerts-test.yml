# Each alert is quiet at 9 minutes, and fires once its trouble has begun at 10.
rule_files:
  - alerts.yml
tests:
  - interval: 1m
    input_series:
      - { series: 'autotuner_loops{state="needs_person"}', values: 0x9 1x30 }
    alert_rule_test:
      - { alertname: AutotunerLoopNeedsPerson, eval_time: 9m }
      - alertname: AutotunerLoopNeedsPerson
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: critical, state: needs_person }
            exp_annotations:
              summary: A run left a loop changed, and it is not restored. The console names it.
  - interval: 1m
    input_series:
      - { series: 'up{job="autotuner", instance="busy"}', values: 1x9 0x30 }
      - { series: 'autotuner_runs_active{instance="busy"}', values: 0x5 1x3 stale }
      - { series: 'up{job="autotuner", instance="idle"}', values: 1x9 0x30 }
      - { series: 'autotuner_runs_active{instance="idle"}', values: 1x5 0x3 stale }
    alert_rule_test:
      - { alertname: AutotunerLostDuringRun, eval_time: 9m }
      - alertname: AutotunerLostDuringRun
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: critical, job: autotuner, instance: busy }
            exp_annotations:
              summary: The daemon went silent during a run. A loop may be in manual, so check the DCS.
  - interval: 1m
    input_series:
      - { series: 'up{job="autotuner"}', values: 1x9 0x30 }
    alert_rule_test:
      - { alertname: AutotunerDown, eval_time: 9m }
      - alertname: AutotunerDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: warning, job: autotuner }
            exp_annotations:
              summary: The daemon does not answer.
  - interval: 1m
    input_series:
      - { series: 'autotuner_connection_up{connection="plc"}', values: 1x7 0 1 0x30 }
    alert_rule_test:
      - { alertname: AutotunerPlcUnreachable, eval_time: 9m }
      - alertname: AutotunerPlcUnreachable
        eval_time: 13m
        exp_alerts:
          - exp_labels: { severity: warning, connection: plc }
            exp_annotations:
              summary: The PLC on plc does not answer.
  - interval: 1m
    input_series:
      - { series: 'autotuner_runs_total{kind="apply", status="rolled_back"}', values: 0x9 1x30 }
      - { series: 'autotuner_runs_total{kind="rollback", status="rolled_back"}', values: 0+1x40 }
    alert_rule_test:
      - { alertname: AutotunerGainsRolledBack, eval_time: 9m }
      - alertname: AutotunerGainsRolledBack
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, kind: apply, status: rolled_back }
            exp_annotations:
              summary: New gains did worse than predicted, and were taken back. See the history.
  - interval: 1m
    input_series:
      - { series: 'autotuner_scan_lateness_ratio_bucket{le="0.5"}', values: 0+60x9 590+50x30 }
      - { series: 'autotuner_scan_lateness_ratio_bucket{le="1.0"}', values: 0+60x40 }
      - { series: 'autotuner_scan_lateness_ratio_bucket{le="+Inf"}', values: 0+60x40 }
    alert_rule_test:
      - { alertname: AutotunerScansLate, eval_time: 9m }
      - alertname: AutotunerScansLate
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Reads come over half a scan late. Raise server.poll, or split the site.
  - interval: 1m
    input_series:
      - { series: 'autotuner_disk_free_bytes', values: 1e9x9 1e8x30 }
    alert_rule_test:
      - { alertname: AutotunerDiskLow, eval_time: 9m }
      - alertname: AutotunerDiskLow
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Under 500 MB are free. With a full disk, no run can start.
  - interval: 1m
    input_series:
      - { series: 'autotuner_config_valid', values: 1x9 0x30 }
    alert_rule_test:
      - { alertname: AutotunerReloadFailed, eval_time: 9m }
      - alertname: AutotunerReloadFailed
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The configuration file has a mistake. The daemon would not survive a restart.
  - interval: 1m
    input_series:
      - { series: 'autotuner_failed_logins_total', values: 0+1x9 19+10x30 }
    alert_rule_test:
      - { alertname: AutotunerFailedLogins, eval_time: 9m }
      - alertname: AutotunerFailedLogins
        eval_time: 14m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Many wrong tokens were tried. The audit trail has the addresses.
