# In place of epp_proxy, before the .ee registry's Rails application.
pools:
  - name: main
    protocol: epp_proxy
    backends: ["registry.example:3000"]
validation: {envelope: "https://epp.tld.ee/schema/epp-ee-1.0.xsd"}
