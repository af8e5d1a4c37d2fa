# In the manner of .CO. Like the other policy examples, it can be named as it is under `filters`.
sessions: {per_registrar: 100, idle_timeout: 300s, max_check_names: 50}
filters:
  - delay: {name: co-taken-names, match: {commands: [create], codes: [2302]}, at_least: 2s}
  - rate_limit: {name: co-logins, match: {commands: [login]}, rate: 2/s, burst: 100, over: close}
