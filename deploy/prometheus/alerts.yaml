# Each alert has a section of its name in docs/runbook.md. Give each installation its own `job` label.
groups:
  - name: aftercommit
    rules:
      - alert: AftercommitDown
        expr: absent(aftercommit_leader)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No aftercommit process is reporting metrics.

      - alert: AftercommitNoLeader
        expr: max by (job) (aftercommit_leader) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No process leads, so no change reaches the indexes.

      - alert: AftercommitLagHigh
        expr: max by (job) (aftercommit_lag_seconds) > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The indexes are more than a minute behind the database.

      - alert: AftercommitWalHeld
        expr: max by (job) (aftercommit_wal_held_bytes) > 5 * 1024 ^ 3
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: The replication slot holds more than 5 GiB of WAL.

      - alert: AftercommitDeadLetters
        expr: max by (job, index) (aftercommit_dead_letters) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Some documents of {{ $labels.index }} could not be written.

      - alert: AftercommitIndexBroken
        expr: max by (job, index) (aftercommit_index_broken) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The index {{ $labels.index }} is not being followed.

      - alert: AftercommitTenantBroken
        expr: max by (job, index) (aftercommit_tenants{state="broken"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Some tenants of {{ $labels.index }} are not being followed.

      - alert: AftercommitAuditFound
        expr: sum by (job, index) (increase(aftercommit_audit_differences_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: The audit found wrong documents in {{ $labels.index }}, and mended them.

      - alert: AftercommitWaiting
        expr: max by (job, server) (aftercommit_waiting) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: aftercommit is waiting for its {{ $labels.server }} server.

      - alert: AftercommitBug
        expr: sum by (job) (increase(aftercommit_bugs_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: aftercommit met an error of no known kind. Its log has the stack.
