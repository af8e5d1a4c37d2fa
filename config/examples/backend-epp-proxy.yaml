# In place of epp_proxy, before the .ee registry's Rails application.
pools:
  - name: main
    protocol: epp_proxy
    backends: ["registry.example:3000"]
    timeout: 30s
validation:
  envelope: "https://epp.tld.ee/schema/epp-ee-1.0.xsd"
  mode: well_formed     # the registry applies no schema, and takes clIDs and passwords of over 16 characters
sessions:
  max_frame: 12MiB      # a legal document of 8 MB, in base64
  frame_timeout: 2m
