# In the manner of Norid: few, short sessions, and lock-outs for lookups.
# Give a large registrar `max_sessions: 9` under `registrars`.
sessions: {per_registrar: 1, idle_timeout: 120s, max_commands: 1000}
filters:
  - rate_limit: {name: norid-checks-a-minute, match: {commands: [check]}, limit: 240, window: 1m, block: {for: 300s}}
  - rate_limit: {name: norid-checks-a-day, match: {commands: [check]}, limit: 8000, window: day, block: {until: midnight}}
