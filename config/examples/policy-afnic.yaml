# In the manner of AFNIC: nothing is refused, but wasteful commands are slow.
filters:
  - delay: {name: afnic-taken-names, match: {commands: [create], codes: [2302]}, add: 2s}
  - delay: {name: afnic-others-names, match: {commands: [info], codes: [2201]}, add: 1s}
  - delay: {name: afnic-first-command, match: {command_number: 1}, add: 2s}
  - rate_limit: {name: afnic-one-name, match: {commands: [check]}, per: name, limit: 2, window: 4s, over: delay, delay: 2s}
