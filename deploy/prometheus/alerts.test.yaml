# promtool test rules deploy/prometheus/alerts.test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: AftercommitDown fires once the last process has stopped reporting
    interval: 1m
    input_series:
      - series: aftercommit_leader{job="shop", instance="a"}
        values: 1x4 stale
    alert_rule_test:
      - { eval_time: 4m, alertname: AftercommitDown, exp_alerts: [] }
      - { eval_time: 6m, alertname: AftercommitDown, exp_alerts: [] }
      - eval_time: 7m
        alertname: AftercommitDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No aftercommit process is reporting metrics.

  - name: AftercommitNoLeader ignores a takeover, and fires when only standbys and workers are left
    interval: 1m
    input_series:
      - series: aftercommit_leader{job="shop", instance="a"}
        values: 1x1 0x18
      - series: aftercommit_leader{job="shop", instance="b"}
        values: 0x2 1x6 0x10
    alert_rule_test:
      - { eval_time: 2m, alertname: AftercommitNoLeader, exp_alerts: [] }
      - { eval_time: 9m, alertname: AftercommitNoLeader, exp_alerts: [] }
      - { eval_time: 11m, alertname: AftercommitNoLeader, exp_alerts: [] }
      - eval_time: 12m
        alertname: AftercommitNoLeader
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: No process leads, so no change reaches the indexes.

  - name: AftercommitLagHigh fires once for two processes, after 5 minutes, and clears
    interval: 1m
    input_series:
      - series: aftercommit_lag_seconds{job="shop", instance="a"}
        values: 61x5 60x7
      - series: aftercommit_lag_seconds{job="shop", instance="b"}
        values: 61x5 60x7
    alert_rule_test:
      - { eval_time: 4m, alertname: AftercommitLagHigh, exp_alerts: [] }
      - eval_time: 5m
        alertname: AftercommitLagHigh
        exp_alerts:
          - exp_labels: { severity: warning, job: shop }
            exp_annotations:
              summary: The indexes are more than a minute behind the database.
      - { eval_time: 12m, alertname: AftercommitLagHigh, exp_alerts: [] }

  - name: AftercommitWalHeld fires once for two processes, after 10 minutes, and clears
    interval: 1m
    input_series:
      - series: aftercommit_wal_held_bytes{job="shop", instance="a"}
        values: 6442450944x10 5368709120x12
      - series: aftercommit_wal_held_bytes{job="shop", instance="b"}
        values: 6442450944x10 5368709120x12
    alert_rule_test:
      - { eval_time: 9m, alertname: AftercommitWalHeld, exp_alerts: [] }
      - eval_time: 10m
        alertname: AftercommitWalHeld
        exp_alerts:
          - exp_labels: { severity: critical, job: shop }
            exp_annotations:
              summary: The replication slot holds more than 5 GiB of WAL.
      - { eval_time: 22m, alertname: AftercommitWalHeld, exp_alerts: [] }

  - name: AftercommitDeadLetters fires once for two processes, after 5 minutes, and clears
    interval: 1m
    input_series:
      - series: aftercommit_dead_letters{job="shop", instance="a", index="products"}
        values: 3x5 0x7
      - series: aftercommit_dead_letters{job="shop", instance="b", index="products"}
        values: 3x5 0x7
    alert_rule_test:
      - { eval_time: 4m, alertname: AftercommitDeadLetters, exp_alerts: [] }
      - eval_time: 5m
        alertname: AftercommitDeadLetters
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, index: products }
            exp_annotations:
              summary: Some documents of products could not be written.
      - { eval_time: 12m, alertname: AftercommitDeadLetters, exp_alerts: [] }

  - name: AftercommitIndexBroken fires once for two processes, after 2 minutes, and clears
    interval: 1m
    input_series:
      - series: aftercommit_index_broken{job="shop", instance="a", index="products"}
        values: 1x2 0x4
      - series: aftercommit_index_broken{job="shop", instance="b", index="products"}
        values: 1x2 0x4
    alert_rule_test:
      - { eval_time: 1m, alertname: AftercommitIndexBroken, exp_alerts: [] }
      - eval_time: 2m
        alertname: AftercommitIndexBroken
        exp_alerts:
          - exp_labels: { severity: critical, job: shop, index: products }
            exp_annotations:
              summary: The index products is not being followed.
      - { eval_time: 6m, alertname: AftercommitIndexBroken, exp_alerts: [] }

  - name: AftercommitTenantBroken fires after 10 minutes, not for pending tenants, and clears
    interval: 1m
    input_series:
      - series: aftercommit_tenants{job="shop", instance="a", index="products", state="broken"}
        values: 2x10 0x4
      - series: aftercommit_tenants{job="shop", instance="a", index="products", state="pending"}
        values: 5x15
    alert_rule_test:
      - { eval_time: 9m, alertname: AftercommitTenantBroken, exp_alerts: [] }
      - eval_time: 10m
        alertname: AftercommitTenantBroken
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, index: products }
            exp_annotations:
              summary: Some tenants of products are not being followed.
      - { eval_time: 12m, alertname: AftercommitTenantBroken, exp_alerts: [] }

  - name: AftercommitWaiting fires once for two processes, after 5 minutes, and clears
    interval: 1m
    input_series:
      - series: aftercommit_waiting{job="shop", instance="a", server="search"}
        values: 1x5 0x7
      - series: aftercommit_waiting{job="shop", instance="b", server="search"}
        values: 1x5 0x7
    alert_rule_test:
      - { eval_time: 4m, alertname: AftercommitWaiting, exp_alerts: [] }
      - eval_time: 5m
        alertname: AftercommitWaiting
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, server: search }
            exp_annotations:
              summary: aftercommit is waiting for its search server.
      - { eval_time: 12m, alertname: AftercommitWaiting, exp_alerts: [] }

  - name: AftercommitBug fires at the first bug, and clears a quarter of an hour after the last
    interval: 1m
    input_series:
      - series: aftercommit_bugs_total{job="shop", instance="a"}
        values: 0x3 1x20
    alert_rule_test:
      - { eval_time: 3m, alertname: AftercommitBug, exp_alerts: [] }
      - eval_time: 4m
        alertname: AftercommitBug
        exp_alerts:
          - exp_labels: { severity: warning, job: shop }
            exp_annotations:
              summary: aftercommit met an error of no known kind. Its log has the stack.
      - { eval_time: 20m, alertname: AftercommitBug, exp_alerts: [] }

  - name: AftercommitAuditFound fires on one difference, and clears after an hour
    interval: 1m
    input_series:
      - series: aftercommit_audit_differences_total{job="shop", instance="a", index="products"}
        values: 0x4 1x70
    alert_rule_test:
      - { eval_time: 4m, alertname: AftercommitAuditFound, exp_alerts: [] }
      - eval_time: 6m
        alertname: AftercommitAuditFound
        exp_alerts:
          - exp_labels: { severity: warning, job: shop, index: products }
            exp_annotations:
              summary: The audit found wrong documents in products, and mended them.
      - { eval_time: 70m, alertname: AftercommitAuditFound, exp_alerts: [] }
