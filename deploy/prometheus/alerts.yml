# docs/operations.md says what to do about each. Test with: promtool test rules alerts.test.yml
groups:
  - name: advisor
    rules:
      - alert: AdvisorDown
        expr: up{job="advisor"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: AdvisorCyclesStopped
        expr: advisor_alive == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} runs, but its cycles do not complete."

      - alert: AdvisorRestarting
        expr: changes(advisor_process_start_time_seconds[1h]) > 2
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."

      - alert: AdvisorPlantUnreachable
        expr: advisor_plant_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the plant."

      - alert: AdvisorNoAdvice
        expr: >-
          advisor_advice_valid == 0
          unless on (job, instance) advisor_withheld{code=~"not_running|plant_starting|all_locked|paused"}
          unless on (job, instance) advisor_plant_connected == 0
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has given no advice for 4 hours on a running plant."

      - alert: AdvisorTagFailed
        expr: >-
          advisor_tag_good == 0
          unless on (job, instance) advisor_withheld{code=~"not_running|plant_unreachable"}
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use the tag {{ $labels.tag }}."

      - alert: AdvisorRetrainingDue
        expr: advisor_retraining_due == 1
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "The model of {{ $labels.instance }} no longer fits the plant."

      - alert: AdvisorNotEarning
        expr: advisor_not_earning == 1
        labels: {severity: warning}
        annotations:
          summary: "The meters of {{ $labels.instance }} contradict its advice, so advice for gain has stopped."

      - alert: AdvisorBalanceOpen
        expr: advisor_balance_open == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The instruments of the balance {{ $labels.name }} of {{ $labels.instance }} do not add up."

      - alert: AdvisorMovesLosing
        expr: >-
          increase(advisor_moves_total{ended="lost"}[1d]) > 3
          > ignoring (ended) increase(advisor_moves_total{ended="judged"}[1d])
        labels: {severity: warning}
        annotations:
          summary: "Most moves of {{ $labels.instance }} made things worse in the last day."

      - alert: AdvisorLeftPaused
        expr: advisor_orders{kind="pause"} == 1
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} has been paused for a day."

      - alert: AdvisorCyclesSlow
        expr: >-
          increase(advisor_cycles_missed_total[1h]) > 2
          or increase(advisor_deadlines_reached_total[1h])
          > 0.5 * sum without (status) (increase(advisor_cycles_total[1h]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} misses cycles, or cuts most searches short."

      - alert: AdvisorWriteBackFailing
        expr: increase(advisor_write_back_failures_total[15m]) > 2 and on (job, instance) advisor_plant_connected == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its advice to the control system."

      - alert: AdvisorStoreUnwritable
        expr: advisor_store_writable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its state file."

      - alert: AdvisorStateDamaged
        expr: time() - advisor_store_damaged_timestamp_seconds < 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} set damaged state aside. Operators' locks may be lost."

      - alert: AdvisorReloadRefused
        expr: advisor_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new config, and would not start on it."

      - alert: AdvisorCertificateExpiring
        expr: advisor_certificate_renewal_timestamp_seconds < time()
        labels: {severity: warning}
        annotations:
          summary: "The certificate {{ $labels.certificate }} of {{ $labels.instance }} is due for renewal."
