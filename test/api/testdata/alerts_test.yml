rule_files: [../../../scripts/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'trivet_raft_voters{instance="of3"}', values: 3+0x10 }
      - { series: 'trivet_raft_reachable_voters{instance="of3"}', values: 2+0x10 }
      - { series: 'trivet_raft_voters{instance="of5"}', values: 5+0x10 }
      - { series: 'trivet_raft_reachable_voters{instance="of5"}', values: 4+0x10 }
      - { series: 'trivet_raft_voters{instance="alone"}', values: 1+0x10 }
      - { series: 'trivet_raft_reachable_voters{instance="alone"}', values: 1+0x10 }
      - { series: 'trivet_queue_age_seconds{queue="stalled"}', values: 1000+60x10 }
      - { series: 'trivet_queue_age_seconds{queue="paused"}', values: 1000+60x10 }
      - { series: 'trivet_queue_paused{queue="paused"}', values: 1+0x10 }
    alert_rule_test:
      - eval_time: 10m
        alertname: TrivetOneFailureFromOutage
        exp_alerts:
          - exp_labels: { severity: warning, instance: of3 }
            exp_annotations: { summary: The loss of one more voter would stop the cluster. }
      - eval_time: 10m
        alertname: TrivetQueueStalled
        exp_alerts:
          - exp_labels: { severity: warning, queue: stalled }
            exp_annotations: { summary: A job has waited over 15 minutes in stalled. }
