# Prometheus alert rules. alerts-test.yml tests them.
groups:
  - name: pgp-notary
    rules:
      - alert: NotaryDown
        expr: up{job="pgp-notary"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The authority does not answer.
      - alert: NotaryNotReady
        expr: pgp_notary_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The authority cannot sign or log; /readyz gives the cause.
      - alert: NotaryDeviceDown
        expr: pgp_notary_device_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A signing device is out of service; the server's log gives the cause.
      - alert: NotaryTokensRejected
        # A rejection is a 200. An authority that grants no tokens at all is left alone.
        expr: >
          increase(pgp_notary_rfc3161_rejections_total{failure="systemFailure"}[10m]) > 0
          and ignoring(failure) max_over_time(pgp_notary_rfc3161_tokens_total[7d]) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: RFC 3161 requests are rejected for a fault of the server; /v1/rfc3161/ready gives the cause.
      - alert: NotaryClockFault
        expr: pgp_notary_clock_ok == 0 or increase(pgp_notary_clock_faults_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: The clock is or was in doubt; correct it, or run pgp-notary clock confirm.
      - alert: NotaryClockUnsynchronised
        expr: pgp_notary_clock_synchronised == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The clock is not synchronised; check the time daemon.
      - alert: NotaryCardHalted
        expr: pgp_notary_card_halted == 1
        labels: {severity: critical}
        annotations:
          summary: A card's key was used elsewhere, or the log was rolled back; acknowledge that or revoke the key.
      - alert: NotaryCounterGap
        expr: increase(pgp_notary_card_counter_gaps_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A card's counter differed from the log; read the counter-gap event.
      - alert: NotaryCounterNearEnd
        expr: pgp_notary_card_signature_counter > 15e6
        labels: {severity: warning}
        annotations:
          summary: A card's 24-bit signature counter is near its end; rotate the key.
      - alert: NotaryCardWearsOut
        # The last six hours' rate, kept up until the key expires, or for ten years at most.
        expr: >
          -delta(pgp_notary_card_life_remaining[6h]) / (6 * 3600)
          * clamp_max(pgp_notary_key_expiry_timestamp_seconds - time(), 87660 * 3600)
          >= pgp_notary_card_life_remaining
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: At this rate a card wears out before its key expires; pgp-notary doctor names a budget that lasts.
      - alert: NotaryKeyNearExpiry
        expr: pgp_notary_key_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: A key expires within 30 days; extend or rotate it.
      - alert: NotaryPinTriesLow
        expr: pgp_notary_card_pin_tries < 3
        labels: {severity: warning}
        annotations:
          summary: A card has counted a wrong PIN.
      - alert: NotaryDiskLow
        expr: pgp_notary_disk_free_bytes < 2 ^ 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The data folder's disk has under 1 GiB free.
      - alert: NotarySealsStalled
        expr: pgp_notary_checkpoint_size < (pgp_notary_log_size offset 5m)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Entries from five minutes ago are still not sealed.
      - alert: NotaryWitnessAlarm
        expr: pgp_notary_witness_alarm == 1
        labels: {severity: critical}
        annotations:
          summary: A witness knows a larger or another tree, so entries may be lost; run pgp-notary doctor.
      - alert: NotaryNotWitnessed
        expr: pgp_notary_unwitnessed_seconds > 300
        labels: {severity: critical}
        annotations:
          summary: A checkpoint has had no quorum of witnesses for five minutes.
      - alert: NotaryWitnessDown
        expr: pgp_notary_witness_up == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A witness does not cosign; pgp-notary doctor gives the cause.
      - alert: NotaryWitnessedLogForked
        expr: increase(pgp_notary_witnessing_forks_total{evidence="proven"}[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: A log that this authority witnesses has forked; pgp-notary witness list has the evidence.
