# In the manner of .ee. Its limit counts logout too; here logout is free, so a login counts for both.
sessions: {per_registrar: 4, idle_timeout: 5m}
filters:
  - delay: {name: ee-errors, match: {codes: [failure]}, at_least: 1s}
  - rate_limit:
      name: ee-commands
      limit: 100
      window: 1m
      cost: 1
      weights:
        - {match: {commands: [login]}, cost: 2}
      over: close
