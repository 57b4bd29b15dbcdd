# promtool test rules alerts-test.yml
# Each fault begins after nine minutes.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="pgp-notary"}', values: 1x9 0x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryDown}
      - eval_time: 30m
        alertname: NotaryDown
        exp_alerts:
          - exp_labels: {severity: critical, job: pgp-notary}
            exp_annotations:
              summary: The authority does not answer.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_ready', values: 1x9 0x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryNotReady}
      - eval_time: 30m
        alertname: NotaryNotReady
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The authority cannot sign or log; /readyz gives the cause.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_device_ready', values: 1x9 0x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryDeviceDown}
      - eval_time: 30m
        alertname: NotaryDeviceDown
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A signing device is out of service; the server's log gives the cause.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_clock_ok', values: 1x70}
      - {series: 'pgp_notary_clock_faults_total', values: 0x9 1x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryClockFault}
      - eval_time: 30m
        alertname: NotaryClockFault
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The clock is or was in doubt; correct it, or run pgp-notary clock confirm.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_clock_synchronised', values: 1x9 0x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryClockUnsynchronised}
      - eval_time: 30m
        alertname: NotaryClockUnsynchronised
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The clock is not synchronised; check the time daemon.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_card_halted', values: 0x9 1x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryCardHalted}
      - eval_time: 30m
        alertname: NotaryCardHalted
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A card's key was used elsewhere, or the log was rolled back; acknowledge that or revoke the key.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_card_counter_gaps_total', values: 0x9 1x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryCounterGap}
      - eval_time: 30m
        alertname: NotaryCounterGap
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A card's counter differed from the log; read the counter-gap event.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_card_signature_counter', values: 14999991+1x70}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryCounterNearEnd}
      - eval_time: 30m
        alertname: NotaryCounterNearEnd
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A card's 24-bit signature counter is near its end; rotate the key.
  # Two years left, and 9 million signatures: 480 an hour last, and 600 do not. A key that never
  # expires is planned for ten years.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_card_life_remaining{key="slow"}', values: 9000000-8x600}
      - {series: 'pgp_notary_card_life_remaining{key="fast"}', values: 9000000-10x600}
      - {series: 'pgp_notary_card_life_remaining{key="endless"}', values: 9000000-1x600}
      - {series: 'pgp_notary_key_expiry_timestamp_seconds{key="slow"}', values: 63115200x600}
      - {series: 'pgp_notary_key_expiry_timestamp_seconds{key="fast"}', values: 63115200x600}
      - {series: 'pgp_notary_key_expiry_timestamp_seconds{key="endless"}', values: 1e18x600}
    alert_rule_test:
      - eval_time: 9h
        alertname: NotaryCardWearsOut
        exp_alerts:
          - exp_labels: {severity: warning, key: fast}
            exp_annotations:
              summary: At this rate a card wears out before its key expires; pgp-notary doctor names a budget that lasts.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_key_expiry_timestamp_seconds', values: 2592600x70}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryKeyNearExpiry}
      - eval_time: 30m
        alertname: NotaryKeyNearExpiry
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A key expires within 30 days; extend or rotate it.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_card_pin_tries', values: 3x9 2x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryPinTriesLow}
      - eval_time: 30m
        alertname: NotaryPinTriesLow
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A card has counted a wrong PIN.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_disk_free_bytes', values: 2000000000x9 1000000000x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryDiskLow}
      - eval_time: 30m
        alertname: NotaryDiskLow
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The data folder's disk has under 1 GiB free.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_log_size', values: 10+10x70}
      - {series: 'pgp_notary_checkpoint_size', values: 0+10x9 90x60}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotarySealsStalled}
      - eval_time: 30m
        alertname: NotarySealsStalled
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Entries from five minutes ago are still not sealed.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_rfc3161_rejections_total{instance="a",failure="systemFailure"}', values: 0x9 1+1x60}
      - {series: 'pgp_notary_rfc3161_tokens_total{instance="a"}', values: 0+1x9 9x60}
      - {series: 'pgp_notary_rfc3161_rejections_total{instance="b",failure="systemFailure"}', values: 0+1x70}
      - {series: 'pgp_notary_rfc3161_tokens_total{instance="b"}', values: 0x70}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryTokensRejected}
      - eval_time: 30m
        alertname: NotaryTokensRejected
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, failure: systemFailure}
            exp_annotations:
              summary: RFC 3161 requests are rejected for a fault of the server; /v1/rfc3161/ready gives the cause.
  - interval: 1m
    input_series:
      - {series: 'pgp_notary_witness_alarm{witness="a"}', values: 0x9 1x60}
      - {series: 'pgp_notary_witness_up{witness="a"}', values: 1x9 0x60}
      - {series: 'pgp_notary_unwitnessed_seconds', values: 1x9 0+60x60}
      - {series: 'pgp_notary_witnessing_forks_total{evidence="proven"}', values: 0x9 1x60}
      - {series: 'pgp_notary_witnessing_forks_total{evidence="unproven"}', values: 0+1x70}
    alert_rule_test:
      - {eval_time: 9m, alertname: NotaryWitnessedLogForked}
      - eval_time: 11m
        alertname: NotaryWitnessedLogForked
        exp_alerts:
          - exp_labels: {severity: warning, evidence: proven}
            exp_annotations:
              summary: A log that this authority witnesses has forked; pgp-notary witness list has the evidence.
      - {eval_time: 9m, alertname: NotaryWitnessAlarm}
      - {eval_time: 12m, alertname: NotaryNotWitnessed}
      - {eval_time: 30m, alertname: NotaryWitnessDown}
      - eval_time: 11m
        alertname: NotaryWitnessAlarm
        exp_alerts:
          - exp_labels: {severity: critical, witness: a}
            exp_annotations:
              summary: A witness knows a larger or another tree, so entries may be lost; run pgp-notary doctor.
      - eval_time: 20m
        alertname: NotaryNotWitnessed
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A checkpoint has had no quorum of witnesses for five minutes.
      - eval_time: 50m
        alertname: NotaryWitnessDown
        exp_alerts:
          - exp_labels: {severity: warning, witness: a}
            exp_annotations:
              summary: A witness does not cosign; pgp-notary doctor gives the cause.
