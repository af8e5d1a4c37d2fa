# In the manner of Nominet: rolling days, counted across all the tags of one member.
# Give a member's tags the same `group` under `registrars`.
filters:
  - rate_limit:
      name: nominet-taken-names
      match: {commands: [create], codes: [2302]}
      per: group
      limit: 1000
      window: 24h
      block: {for: 24h}
