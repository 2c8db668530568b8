# Warnings go to the lab, failures to whoever is on call as well. Put in your own server and addresses.
global:
  smtp_smarthost: mail.lab.example:587
  smtp_from: gcxgc@lab.example

route:
  receiver: lab
  group_by: [instance, instrument]
  repeat_interval: 24h
  routes:
    - matchers: ['severity="fail"']
      receiver: on-call
      repeat_interval: 4h
    - matchers: ['severity="info"']
      receiver: nobody

inhibit_rules:
  # A failure says all that its warning does.
  - source_matchers: ['severity="fail"']
    target_matchers: ['severity="warn"']
    equal: [alertname, instance, instrument, dimension, rule]
  # Once the run has ended, the drift rule says the same with figures.
  - source_matchers: ['alertname="GcxgcRetentionDrift"']
    target_matchers: ['alertname="GcxgcQcAlert"', 'rule="retention_drift"']
    equal: [instance, instrument, severity]

receivers:
  - name: nobody
  - name: lab
    email_configs:
      - {to: lab@lab.example, send_resolved: true}
  - name: on-call
    email_configs:
      - {to: "on-call@lab.example, lab@lab.example", send_resolved: true}
