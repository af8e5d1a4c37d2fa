# In place of Apache with mod_epp. The paths are those of EPPSessionRoot, EPPCommandRoot and EPPAuthURI.
pools:
  - name: main
    protocol: mod_epp
    backends: ["registry.example:8080"]
    http: {session_path: /epp/session, command_path: /epp/command, auth_path: /epp/auth/login}
