# In the manner of DNS Belgium: hit points for failures, and a daily cap on what costs money.
filters:
  - rate_limit:
      name: dns-belgium-hit-points
      match: {classes: [transform], codes: [failure]}
      cost: 1
      weights:
        - {match: {commands: [create], codes: [2302]}, cost: 10}
      limit: 100
      window: day
      block: {until: midnight, match: {}}       # an empty match blocks every command
  - rate_limit:
      name: dns-belgium-protected
      match: {commands: [create, renew, delete, transfer], classes: [transform], codes: [success]}
      limit: 100
      window: day
      code: 2308
