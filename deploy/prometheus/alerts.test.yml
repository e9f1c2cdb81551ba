# In each case the instance "bad" must raise the alert, in time and no sooner, and no other may.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a restart is not an outage
    interval: 1m
    input_series:
      - series: 'up{job="advisor", instance="bad"}'
        values: 1 0x30
      - series: 'up{job="advisor", instance="good"}'
        values: 1x30
    alert_rule_test:
      - {alertname: AdvisorDown, eval_time: 2m, exp_alerts: []}
      - alertname: AdvisorDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: critical}
            exp_annotations: {summary: "bad does not answer."}

  - name: cycles stop
    interval: 1m
    input_series:
      - series: 'advisor_alive{job="advisor", instance="bad"}'
        values: 1 0x30
      - series: 'advisor_alive{job="advisor", instance="good"}'
        values: 1x30
    alert_rule_test:
      - {alertname: AdvisorCyclesStopped, eval_time: 0m, exp_alerts: []}
      - alertname: AdvisorCyclesStopped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: critical}
            exp_annotations: {summary: "bad runs, but its cycles do not complete."}

  - name: one restart is no loop
    interval: 1m
    input_series:
      - series: 'advisor_process_start_time_seconds{job="advisor", instance="bad"}'
        values: 0x5 300x5 600x5 900x5
      - series: 'advisor_process_start_time_seconds{job="advisor", instance="once"}'
        values: 0x5 300x18
    alert_rule_test:
      - {alertname: AdvisorRestarting, eval_time: 13m, exp_alerts: []}
      - alertname: AdvisorRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: critical}
            exp_annotations: {summary: "bad keeps restarting."}

  - name: the plant goes away
    interval: 1m
    input_series:
      - series: 'advisor_plant_connected{job="advisor", instance="bad"}'
        values: 1 0x30
      - series: 'advisor_plant_connected{job="advisor", instance="good"}'
        values: 1x30
    alert_rule_test:
      - {alertname: AdvisorPlantUnreachable, eval_time: 5m, exp_alerts: []}
      - alertname: AdvisorPlantUnreachable
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad cannot reach the plant."}

  - name: a stopped or unreachable plant is not a want of advice
    interval: 1m
    input_series:
      - series: 'advisor_advice_valid{job="advisor", instance="bad"}'
        values: 0x300
      - series: 'advisor_advice_valid{job="advisor", instance="stopped"}'
        values: 0x300
      - series: 'advisor_advice_valid{job="advisor", instance="unreachable"}'
        values: 0x300
      - series: 'advisor_withheld{job="advisor", instance="bad", code="not_steady"}'
        values: 1x300
      - series: 'advisor_withheld{job="advisor", instance="stopped", code="not_running"}'
        values: 1x300
      - series: 'advisor_plant_connected{job="advisor", instance="unreachable"}'
        values: 0x300
    alert_rule_test:
      - {alertname: AdvisorNoAdvice, eval_time: 230m, exp_alerts: []}
      - alertname: AdvisorNoAdvice
        eval_time: 250m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad has given no advice for 4 hours on a running plant."}

  - name: a stopped plant's tags are not failed
    interval: 1m
    input_series:
      - series: 'advisor_tag_good{job="advisor", instance="bad", tag="load"}'
        values: 0x40
      - series: 'advisor_tag_good{job="advisor", instance="bad", tag="air"}'
        values: 1x40
      - series: 'advisor_tag_good{job="advisor", instance="stopped", tag="load"}'
        values: 0x40
      - series: 'advisor_withheld{job="advisor", instance="stopped", code="not_running"}'
        values: 1x40
    alert_rule_test:
      - {alertname: AdvisorTagFailed, eval_time: 29m, exp_alerts: []}
      - alertname: AdvisorTagFailed
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, tag: load, severity: warning}
            exp_annotations: {summary: "bad cannot use the tag load."}

  - name: a pause is no fault, until it is forgotten
    interval: 5m
    input_series:
      - series: 'advisor_advice_valid{job="advisor", instance="paused"}'
        values: 0x300
      - series: 'advisor_withheld{job="advisor", instance="paused", code="paused"}'
        values: 1x300
      - series: 'advisor_orders{job="advisor", instance="paused", kind="pause"}'
        values: 1x300
      - series: 'advisor_orders{job="advisor", instance="locked", kind="lock"}'
        values: 1x300
    alert_rule_test:
      - {alertname: AdvisorNoAdvice, eval_time: 5h, exp_alerts: []}
      - {alertname: AdvisorLeftPaused, eval_time: 23h, exp_alerts: []}
      - alertname: AdvisorLeftPaused
        eval_time: 24h30m
        exp_alerts:
          - exp_labels: {job: advisor, instance: paused, kind: pause, severity: info}
            exp_annotations: {summary: "paused has been paused for a day."}

  - name: a meter drifts
    interval: 1m
    input_series:
      - series: 'advisor_balance_open{job="advisor", instance="bad", name="carbon"}'
        values: 1x70
      - series: 'advisor_balance_open{job="advisor", instance="bad", name="water"}'
        values: 1x20 0x50
    alert_rule_test:
      - {alertname: AdvisorBalanceOpen, eval_time: 59m, exp_alerts: []}
      - alertname: AdvisorBalanceOpen
        eval_time: 65m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, name: carbon, severity: warning}
            exp_annotations: {summary: "The instruments of the balance carbon of bad do not add up."}

  - name: a few moves lose while it learns, but most must not
    interval: 1h
    input_series:
      - series: 'advisor_moves_total{job="advisor", instance="bad", ended="lost"}'
        values: 0+1x8
      - series: 'advisor_moves_total{job="advisor", instance="bad", ended="judged"}'
        values: 0x4 1x4
      - series: 'advisor_moves_total{job="advisor", instance="learning", ended="lost"}'
        values: 0+1x8
      - series: 'advisor_moves_total{job="advisor", instance="learning", ended="judged"}'
        values: 0+3x8
    alert_rule_test:
      - {alertname: AdvisorMovesLosing, eval_time: 2h, exp_alerts: []}
      - alertname: AdvisorMovesLosing
        eval_time: 8h
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "Most moves of bad made things worse in the last day."}

  - name: the model ages
    interval: 1m
    input_series:
      - series: 'advisor_retraining_due{job="advisor", instance="bad"}'
        values: 0 1x430
      - series: 'advisor_retraining_due{job="advisor", instance="good"}'
        values: 0x430
    alert_rule_test:
      - {alertname: AdvisorRetrainingDue, eval_time: 5h, exp_alerts: []}
      - alertname: AdvisorRetrainingDue
        eval_time: 7h
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: info}
            exp_annotations: {summary: "The model of bad no longer fits the plant."}

  - name: cycles are missed
    interval: 1m
    input_series:
      - series: 'advisor_cycles_missed_total{job="advisor", instance="bad"}'
        values: 0+1x60
      - series: 'advisor_cycles_missed_total{job="advisor", instance="once"}'
        values: 0x10 1x50
    alert_rule_test:
      - {alertname: AdvisorCyclesSlow, eval_time: 10m, exp_alerts: []}
      - alertname: AdvisorCyclesSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad misses cycles, or cuts most searches short."}

  - name: most searches are cut short
    interval: 1m
    input_series:
      - series: 'advisor_deadlines_reached_total{job="advisor", instance="bad"}'
        values: 0+4x60
      - series: 'advisor_deadlines_reached_total{job="advisor", instance="seldom"}'
        values: 0+2x60
      - series: 'advisor_cycles_total{job="advisor", instance="bad", status="move"}'
        values: 0+3x60
      - series: 'advisor_cycles_total{job="advisor", instance="bad", status="stay"}'
        values: 0+3x60
      - series: 'advisor_cycles_total{job="advisor", instance="seldom", status="move"}'
        values: 0+3x60
      - series: 'advisor_cycles_total{job="advisor", instance="seldom", status="stay"}'
        values: 0+3x60
    alert_rule_test:
      - {alertname: AdvisorCyclesSlow, eval_time: 10m, exp_alerts: []}
      - alertname: AdvisorCyclesSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad misses cycles, or cuts most searches short."}

  - name: an outage is not a write-back fault
    interval: 1m
    input_series:
      - series: 'advisor_write_back_failures_total{job="advisor", instance="bad"}'
        values: 0+1x30
      - series: 'advisor_write_back_failures_total{job="advisor", instance="unreachable"}'
        values: 0+1x30
      - series: 'advisor_plant_connected{job="advisor", instance="bad"}'
        values: 1x30
      - series: 'advisor_plant_connected{job="advisor", instance="unreachable"}'
        values: 0x30
    alert_rule_test:
      - {alertname: AdvisorWriteBackFailing, eval_time: 5m, exp_alerts: []}
      - alertname: AdvisorWriteBackFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad cannot write its advice to the control system."}

  - name: the disk fills
    interval: 1m
    input_series:
      - series: 'advisor_store_writable{job="advisor", instance="bad"}'
        values: 1 0x30
      - series: 'advisor_store_writable{job="advisor", instance="good"}'
        values: 1x30
    alert_rule_test:
      - {alertname: AdvisorStoreUnwritable, eval_time: 5m, exp_alerts: []}
      - alertname: AdvisorStoreUnwritable
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad cannot write its state file."}

  - name: damage is reported for a day
    interval: 1m
    input_series:
      - series: 'advisor_store_damaged_timestamp_seconds{job="advisor", instance="bad"}'
        values: _x10 600x1500
    alert_rule_test:
      - {alertname: AdvisorStateDamaged, eval_time: 5m, exp_alerts: []}
      - {alertname: AdvisorStateDamaged, eval_time: 25h, exp_alerts: []}
      - alertname: AdvisorStateDamaged
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad set damaged state aside. Operators' locks may be lost."}

  - name: the advice stops earning, and resumes
    interval: 1m
    input_series:
      - series: 'advisor_not_earning{job="advisor", instance="bad"}'
        values: 0x9 1x20 0x20
      - series: 'advisor_not_earning{job="advisor", instance="good"}'
        values: 0x50
    alert_rule_test:
      - {alertname: AdvisorNotEarning, eval_time: 5m, exp_alerts: []}
      - {alertname: AdvisorNotEarning, eval_time: 40m, exp_alerts: []}
      - alertname: AdvisorNotEarning
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "The meters of bad contradict its advice, so advice for gain has stopped."}

  - name: a reload is refused
    interval: 1m
    input_series:
      - series: 'advisor_last_reload_successful{job="advisor", instance="bad"}'
        values: 1 0x30
      - series: 'advisor_last_reload_successful{job="advisor", instance="good"}'
        values: 1x30
    alert_rule_test:
      - {alertname: AdvisorReloadRefused, eval_time: 5m, exp_alerts: []}
      - alertname: AdvisorReloadRefused
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, severity: warning}
            exp_annotations: {summary: "bad refused its new config, and would not start on it."}

  - name: a certificate is due for renewal in 10 minutes
    interval: 1m
    input_series:
      - series: 'advisor_certificate_renewal_timestamp_seconds{job="advisor", instance="bad", certificate="own"}'
        values: 600x30
      - series: 'advisor_certificate_renewal_timestamp_seconds{job="advisor", instance="bad", certificate="weekly list"}'
        values: 453600x30
    alert_rule_test:
      - {alertname: AdvisorCertificateExpiring, eval_time: 5m, exp_alerts: []}
      - alertname: AdvisorCertificateExpiring
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: advisor, instance: bad, certificate: own, severity: warning}
            exp_annotations: {summary: "The certificate own of bad is due for renewal."}
