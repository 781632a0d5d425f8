# Prometheus alert rules. They expect one cluster under the job name trivet.
groups:
  - name: trivet
    rules:
      - alert: TrivetNodeDown
        expr: up{job="trivet"} == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} does not answer." }
      - alert: TrivetNoLeader
        expr: trivet_raft_has_leader == 0
        for: 30s
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} knows no leader, and refuses reads and writes." }
      - alert: TrivetOneFailureFromOutage
        expr: trivet_raft_reachable_voters < trivet_raft_voters and trivet_raft_reachable_voters == floor(trivet_raft_voters / 2) + 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The loss of one more voter would stop the cluster." }
      - alert: TrivetFrequentElections
        expr: changes(trivet_raft_term[15m]) > 5
        labels: { severity: warning }
        annotations: { summary: "Leaders keep changing. Check the disks and the network." }
      - alert: TrivetMemberLagging
        expr: trivet_raft_member_lag_entries > 10000
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.member }} is {{ $value }} entries behind." }
      - alert: TrivetSlowCommits
        expr: histogram_quantile(0.99, rate(trivet_raft_commit_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Commits through {{ $labels.instance }} are slow." }
      - alert: TrivetOverMemoryBudget
        expr: trivet_over_memory_budget == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} refuses commands that add data." }
      - alert: TrivetDiskFilling
        expr: trivet_disk_headroom_bytes < 0.05 * trivet_disk_size_bytes
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has disk space for only {{ $value | humanize1024 }}B more data." }
      - alert: TrivetShortOfDisk
        expr: trivet_short_of_disk == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} refuses commands that add data, for want of disk space." }
      - alert: TrivetBackupsFailing
        expr: max(trivet_backup_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Automatic backups fail or are overdue. /v1/status says why." }
      - alert: TrivetQueueStalled
        expr: max by (queue) (trivet_queue_age_seconds unless trivet_queue_paused == 1) > 900
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A job has waited over 15 minutes in {{ $labels.queue }}." }
      - alert: TrivetJobsFailing
        expr: max(rate(trivet_jobs_failed_total[10m])) / max(rate(trivet_jobs_processed_total[10m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over a quarter of jobs fail." }
      - alert: TrivetRunsFailing
        expr: sum by (runner) (increase(trivet_runs_total{outcome="failed"}[15m])) > 0
        labels: { severity: warning }
        annotations: { summary: "Schedules have failed with runner {{ $labels.runner }}." }
      - alert: TrivetCronFailing
        expr: >-
          max by (entry) (trivet_cron_last_run_timestamp_seconds) > max by (entry) (trivet_cron_last_success_timestamp_seconds)
          and time() - max by (entry) (trivet_cron_last_success_timestamp_seconds) > 600
          unless max by (entry) (trivet_cron_paused) == 1
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "Cron entry {{ $labels.entry }} has run for an hour without a success. See trivet cron runs." }
      - alert: TrivetSchedulesLate
        expr: min(trivet_schedule_overdue_seconds) > 60 or histogram_quantile(0.9, sum by (le) (rate(trivet_run_lateness_seconds_bucket[10m]))) > 60
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Schedules run over a minute late. Check the clocks and --ztick-run-limit." }
