# Prometheus alert rules. They assume one fleet, scraped by a job named nibbled.
# Each runbook_url leads to the manual as the Debian package installs it.
groups:
  - name: nibbled
    rules:
      - alert: NibbledDown
        expr: up{job="nibbled"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbleddown

      - alert: NibbledZoneUnavailable
        expr: nibbled_zone_available == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.zone }} gets SERVFAIL on {{ $labels.instance }}: its file or its keys did not load, or it has no current copy."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledzoneunavailable

      - alert: NibbledSigningFails
        expr: increase(nibbled_signing_failures_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers SERVFAIL because it cannot sign."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledsigningfails

      - alert: NibbledKeysRunOut
        expr: nibbled_keys_run_out_seconds < 7 * 86400
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.zone }} is left with no active key within a week. Run nibbled keys roll."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledkeysrunout

      - alert: NibbledExportEndsSoon
        expr: min by (instance) (nibbled_key_export_expiry_seconds) < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The key export on {{ $labels.instance }} expires within two weeks. Run nibbled keys maintain on the key host, and see why the key timer has not."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledexportendssoon

      - alert: NibbledExportEnds
        expr: min by (instance) (nibbled_key_export_expiry_seconds) < 3 * 86400
        labels: {severity: critical}
        annotations:
          summary: "The key export on {{ $labels.instance }} expires within three days. Its zones will then stop validating."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledexportends

      - alert: NibbledKeySchedulesDiffer
        expr: max by (zone) (nibbled_key_schedule_checksum) != min by (zone) (nibbled_key_schedule_checksum)
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The nodes have different key files for {{ $labels.zone }}. Run nibbled push, or copy the keys again and reload."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledkeyschedulesdiffer

      - alert: NibbledSitesDiffer
        expr: max(nibbled_site_checksum) != min(nibbled_site_checksum)
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "The nodes serve different customers, records or rules. nibbled status or nibbled verify names the stale one."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledsitesdiffer

      - alert: NibbledSiteRefused
        expr: nibbled_site_refused == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses its site.tar, so it gets no new customers or keys. See its log, and push again."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledsiterefused

      # If the key host runs the server too, leave its instance out of this rule.
      - alert: NibbledKskOnNode
        expr: sum by (instance) (nibbled_ksk_secrets) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} holds the private key of a KSK. Remove it there, and roll that KSK."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledkskonnode

      - alert: NibbledReloadFailed
        expr: nibbled_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not load a file, and serves its last good version or nothing for it. See its log, and run nibbled check there."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledreloadfailed

      - alert: NibbledListHeldBack
        expr: nibbled_list_held_back == 1
        for: 1h
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.list }} is broken on {{ $labels.instance }}, so no change to its customers is served. Run nibbled check there."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledlistheldback

      - alert: NibbledRowsLeftOut
        expr: max by (list) (nibbled_rows_left_out) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} rows of {{ $labels.list }} are bad, and are not served. nibbled check names them."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledrowsleftout

      - alert: NibbledListShrank
        expr: nibbled_list_rows < 0.8 * max_over_time(nibbled_list_rows[1h]) and max_over_time(nibbled_list_rows[1h]) - nibbled_list_rows >= 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.list }} has lost over a fifth of its rows on {{ $labels.instance }}. Check that the CSV file is complete, and set min_rows."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledlistshrank

      - alert: NibbledRestartNeeded
        expr: nibbled_restart_needed == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a changed setting that needs a restart."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledrestartneeded

      - alert: NibbledZoneExpiresSoon
        expr: nibbled_zone_expiry_seconds < 86400 and nibbled_zone_available == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No primary has confirmed {{ $labels.zone }} lately, and it expires within a day."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledzoneexpiressoon

      - alert: NibbledRefreshFails
        expr: increase(nibbled_refresh_failures_total[2h]) > 0
        for: 3h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to refresh from a primary. See its log."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledrefreshfails

      - alert: NibbledCopyNotSaved
        expr: increase(nibbled_copy_save_failures_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot save a transferred zone."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledcopynotsaved

      - alert: NibbledRecordsLeftOut
        expr: nibbled_zone_records_left_out > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The primary of {{ $labels.zone }} has invalid records, which are not served. nibbled check names them."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledrecordsleftout

      - alert: NibbledChangeStoreFails
        expr: nibbled_changes_store_ok == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The change store on {{ $labels.instance }} is lost or cannot be written. See its log."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledchangestorefails

      - alert: NibbledChangesLag
        expr: nibbled_changes_lag_seconds > 120
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} and {{ $labels.peer }} may not have the same live changes. Run nibbled status."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledchangeslag

      - alert: NibbledApiDown
        expr: nibbled_http_listening == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The HTTP API on {{ $labels.instance }} lacks its port or its certificate. See its log."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledapidown

      - alert: NibbledNoPrimary
        expr: sum(nibbled_changes_primary) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No node takes live changes. Start the leader, or name another in [changes] and push."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibblednoprimary

      - alert: NibbledSendsFail
        expr: rate(nibbled_send_failures_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot send some of its responses. See its log."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledsendsfail

      - alert: NibbledSerialsDiffer
        # Live changes can move a serial between the scrapes of two nodes, so a node has ten minutes to reach it.
        expr: |
          max by (zone) (nibbled_zone_serial) != min by (zone) (nibbled_zone_serial)
          and max by (zone) (nibbled_zone_serial offset 10m) > min by (zone) (nibbled_zone_serial)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The nodes serve different serials of {{ $labels.zone }}."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledserialsdiffer

      - alert: NibbledShedding
        expr: rate(nibbled_shed_total[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot sign as fast as it is asked."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledshedding

      - alert: NibbledRateLimiting
        expr: sum by (instance) (rate(nibbled_rate_limited_total[5m])) > 100
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is being flooded, or limits a resolver that should be exempt."
          runbook_url: file:///usr/share/doc/nibbled/docs/troubleshooting.md#nibbledratelimiting
