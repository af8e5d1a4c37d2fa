#!/usr/bin/env bash
# A folder includes only those before it, and the state machines touch no socket.
set -euo pipefail

layers=(config gateway/{core,telemetry,xml,schema,epp,net,policy,chain} gateway/upstream
  gateway/{mirror,downstream,session,dialect,https,server,report} filters sandbox cli)
status=0

forbid() {
  if grep -rnE --include='*.h' --include='*.cc' "^#include [\"<]($1)" "${@:2}"; then status=1; fi
}

for ((i = 0; i < ${#layers[@]} - 1; i++)); do
  forbid "$(IFS='|' && echo "${layers[*]:i+1}")" "${layers[i]}"
done
# libcrypto only computes, so any part may use it, except for its BIOs.
io='gateway/net|uv\.h|liburing|curl|hiredis|openssl/(ssl|tls1|bio|http)\.h|boost/asio|sys/(socket|epoll|eventfd)\.h|(poll|netdb)\.h'
forbid "$io" gateway/{policy,chain,upstream,mirror,downstream,session,dialect,https} filters
((status == 0)) || echo "These includes go against the layers in docs/architecture.md." >&2
exit $status
