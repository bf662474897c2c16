# Prometheus alert rules for twinsync. They expect the scrape job to be called "twinsync".
# Test them with: promtool test rules deploy/alerts.test.yml
groups:
  - name: twinsync
    rules:
      - alert: TwinsyncDown
        expr: up{job="twinsync"} == 0 or absent(up{job="twinsync"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The daemon cannot be scraped.

      - alert: TwinsyncNotScheduling
        expr: twinsync_scheduler_up == 0 or twinsync_target_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Nothing is scheduled for {{ $labels.target }}. The daemon's log has the cause.

      - alert: TwinsyncTwinStopped
        expr: twinsync_error_info and ignoring (code, phase) twinsync_phase{phase="stopped"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.twin }} has stopped with {{ $labels.code }}. `twinsync status` has the remedy.'

      # The expected lag covers the interval of a scan feed. Copies and stops have their own alerts, and a pause is meant.
      - alert: TwinsyncLagging
        expr: |
          twinsync_lag_seconds > twinsync_expected_lag_seconds + 300
          unless ignoring (phase) twinsync_phase{phase=~"copying|stopped|held|paused"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.twin }} is {{ $value | humanizeDuration }} behind.'

      # A child's copy waits for its parents', so progress by any twin that is being copied counts.
      - alert: TwinsyncCopyStalled
        expr: |
          twinsync_phase{phase="copying"} == 1
          unless ignoring (twin, phase) (
            changes(twinsync_scan_read_rows[15m]) > 0 and ignoring (phase) twinsync_phase{phase="copying"} == 1
          )
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The copy of {{ $labels.twin }} makes no progress.

      # Half of the retention is used up. A copy takes a new position, which its lag does not show.
      - alert: TwinsyncRetentionRunningOut
        expr: |
          twinsync_retention_left_seconds < twinsync_lag_seconds
          unless ignoring (phase) twinsync_phase{phase="copying"} == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: In {{ $value | humanizeDuration }} the source discards changes that {{ $labels.twin }} needs.

      - alert: TwinsyncRowsParked
        expr: twinsync_parked_rows > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.twin }} has {{ $value }} parked rows. `twinsync parked` lists them.'

      - alert: TwinsyncRowsDiffer
        expr: sum without (kind) (twinsync_verify_differing_rows) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $value }} rows of {{ $labels.twin }} differ. `twinsync verify --repair` mends them.'

      - alert: TwinsyncNotVerified
        expr: twinsync_verify_completed == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The verification of {{ $labels.twin }} could not be completed.
