# In place of the Nomulus proxy. Like the other backend examples, it is a part to add to a configuration.
pools:
  - name: main
    protocol: nomulus
    backends: ["frontend.registry.example:443"]
    tls: {}                       # verified against the system's CAs
    http: {token_file: token}     # an OIDC token, which something else renews
