# In the manner of Nominet: rolling days, counted across all the tags of one member.
registrars:
  - {id: TAG-ONE, common_name: "{id}", group: member-1}
  - {id: TAG-TWO, common_name: "{id}", group: member-1}
  - {id: "*", common_name: "{id}"}
filters:
  - rate_limit:
      name: taken-names
      match: {commands: [create], codes: [2302]}
      per: group
      limit: 1000
      window: 24h
      block: {for: 24h}
