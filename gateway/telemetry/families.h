#pragma once

// Every metric. Names and labels are kept from release to release; docs/metrics.md lists them.

#include "gateway/telemetry/metrics.h"

namespace eppgate::telemetry {

using enum Family::Type;

inline constexpr Family kCommands{
    counter, "eppgate_commands_total", {"registrar", "command", "object", "code"}, "Commands by result code."};
inline constexpr Family kFailedCommands{counter,
                                        "eppgate_failed_commands_total",
                                        {"source", "code"},
                                        "Commands that got an error, by whether the gateway or a registry gave it."};
inline constexpr Family kCommandDuration{histogram,
                                         "eppgate_command_duration_seconds",
                                         {"command", "class"},
                                         "From reading a command to writing its reply."};
inline constexpr Family kGatewayDuration{
    histogram, "eppgate_gateway_duration_seconds", {}, "The part of a command's time that was not spent at a backend."};
inline constexpr Family kInvalidFrames{
    counter, "eppgate_invalid_frames_total", {"frame", "action"}, "Frames that failed validation."};
inline constexpr Family kFilterHits{counter,
                                    "eppgate_filter_hits_total",
                                    {"filter", "verdict", "shadow"},
                                    "What filters did, or in shadow would have done."};

inline constexpr Family kConnections{gauge, "eppgate_connections", {"listener"}, "Open connections from registrars."};
inline constexpr Family kRefusedConnections{counter,
                                            "eppgate_refused_connections_total",
                                            {"listener", "cause"},
                                            "Connections closed before the TLS handshake."};
inline constexpr Family kHealthChecks{
    counter, "eppgate_health_checks_total", {"listener"}, "Connections that were taken for a load balancer's checks."};
inline constexpr Family kHandshakes{
    counter, "eppgate_handshakes_total", {"listener", "kind"}, "Completed TLS handshakes."};
inline constexpr Family kHandshakeFailures{
    counter, "eppgate_handshake_failures_total", {"listener", "cause"}, "Failed TLS handshakes."};
inline constexpr Family kHttpsResponses{
    counter, "eppgate_https_responses_total", {"listener", "status"}, "Responses of HTTPS listeners."};
inline constexpr Family kHttpsResends{counter,
                                      "eppgate_https_resends_total",
                                      {"listener"},
                                      "Transforms that an HTTPS client sent again, and that got their first reply."};
inline constexpr Family kLogins{counter, "eppgate_logins_total", {"result"}, "Registrars' logins."};
inline constexpr Family kLoginsWithoutCrl{counter,
                                          "eppgate_logins_without_crl_total",
                                          {"listener"},
                                          "Logins whose chain has an issuer without a revocation list."};
inline constexpr Family kSessions{gauge, "eppgate_sessions", {"registrar"}, "Sessions that are logged in."};
inline constexpr Family kClosedConnections{
    counter, "eppgate_closed_connections_total", {"cause"}, "Connections that ended after their handshake."};
inline constexpr Family kBufferedBytes{
    gauge, "eppgate_buffered_bytes", {}, "Bytes of commands held against the buffer budget."};

inline constexpr Family kBackendUp{gauge, "eppgate_backend_up", {"pool", "backend"}, "1 while a backend is healthy."};
inline constexpr Family kBackendAddressUp{gauge,
                                          "eppgate_backend_address_up",
                                          {"pool", "backend", "address"},
                                          "1 while one address of a backend's name is healthy."};
inline constexpr Family kBackendDrained{
    gauge, "eppgate_backend_drained", {"pool", "backend"}, "1 while an operator has drained a backend."};
inline constexpr Family kBackendLinks{
    gauge, "eppgate_backend_links", {"pool", "backend"}, "Connections to a backend, probes aside."};
inline constexpr Family kBackendInFlight{
    gauge, "eppgate_backend_in_flight", {"pool", "backend"}, "Commands that a backend has yet to answer."};
inline constexpr Family kBackendDuration{
    histogram, "eppgate_backend_duration_seconds", {"pool", "backend"}, "From sending a command to reading its reply."};
inline constexpr Family kBackendFaults{counter,
                                       "eppgate_backend_faults_total",
                                       {"pool", "backend"},
                                       "Links that broke, timed out or could not be opened."};
inline constexpr Family kBackendLogins{
    counter, "eppgate_backend_logins_total", {"pool", "result"}, "Logins that a pool answered."};
inline constexpr Family kQueuedCommands{
    gauge, "eppgate_queued_commands", {"pool"}, "Commands that wait for a link or a turn."};
inline constexpr Family kFairTurns{
    counter, "eppgate_fair_turns_total", {"pool", "registrar"}, "Turns that were given under max_in_flight."};
inline constexpr Family kFairShare{counter,
                                   "eppgate_fair_share_seconds_total",
                                   {"pool", "registrar"},
                                   "The registry's time that those turns held.",
                                   1e-9};
inline constexpr Family kFairWait{counter,
                                  "eppgate_fair_wait_seconds_total",
                                  {"pool", "registrar"},
                                  "The time for which they were waited for.",
                                  1e-9};
inline constexpr Family kPoolPaused{gauge, "eppgate_pool_paused", {"pool"}, "1 while an operator has paused a pool."};
inline constexpr Family kRetries{counter, "eppgate_retries_total", {"pool"}, "Queries that were sent again."};
inline constexpr Family kMergedChecks{
    counter, "eppgate_merged_checks_total", {"pool", "result"}, "Checks that were sent as part of a merged one."};
inline constexpr Family kUnknownOutcomes{
    counter, "eppgate_unknown_outcomes_total", {"pool"}, "Transforms that were sent but never answered."};

inline constexpr Family kMirrorComparisons{counter,
                                           "eppgate_mirror_comparisons_total",
                                           {"pool", "command", "result"},
                                           "Commands that were chosen for a mirror, by what came of them."};
inline constexpr Family kMirrorDuration{histogram,
                                        "eppgate_mirror_duration_seconds",
                                        {"pool", "side"},
                                        "What the compared commands took at a mirror and at its primary."};
inline constexpr Family kMirrorBacklog{
    gauge, "eppgate_mirror_backlog", {"pool"}, "Copies that a mirror has yet to answer."};
inline constexpr Family kReady{gauge, "eppgate_ready", {}, "1 while /readyz answers 200."};
inline constexpr Family kCertificateExpiry{
    gauge, "eppgate_certificate_expiry_timestamp_seconds", {"kind", "name"}, "When a certificate in use expires."};
inline constexpr Family kLoopLag{histogram, "eppgate_loop_lag_seconds", {}, "How late a worker's timer fired."};
inline constexpr Family kReloads{counter, "eppgate_reloads_total", {"result"}, "Attempts to reload the configuration."};
inline constexpr Family kConfigurationRevision{
    gauge, "eppgate_configuration_revision", {}, "1 at the start, and one more with each reload."};
inline constexpr Family kRedisUp{gauge, "eppgate_redis_up", {}, "1 while limits are shared through Redis."};
inline constexpr Family kAuditRecords{
    counter, "eppgate_audit_records_total", {"result"}, "Audit records that were written or lost."};
inline constexpr Family kAuditBacklog{
    gauge, "eppgate_audit_backlog_bytes", {}, "Audit records that wait for the disk."};

inline constexpr Family kBuild{gauge, "eppgate_build_info", {"version"}, "Always 1."};
inline constexpr Family kOldProcesses{
    gauge, "eppgate_old_processes", {}, "Processes from before an upgrade that are still running."};
inline constexpr Family kProcessCpu{counter, "eppgate_process_cpu_seconds_total", {}, "Processor time used.", 1e-6};
inline constexpr Family kProcessMemory{gauge, "eppgate_process_resident_memory_bytes", {}, "Resident memory."};
inline constexpr Family kProcessOpenFiles{gauge, "eppgate_process_open_fds", {}, "Open file descriptors."};
inline constexpr Family kProcessMaxFiles{gauge, "eppgate_process_max_fds", {}, "The limit on open file descriptors."};
inline constexpr Family kProcessStart{gauge, "eppgate_process_start_time_seconds", {}, "When the process started."};

// Those that include what the processes from before an upgrade count.
inline constexpr std::array kFamiliesOfAllProcesses{
    &kCommands,          &kFailedCommands, &kCommandDuration,    &kGatewayDuration, &kInvalidFrames,
    &kFilterHits,        &kConnections,    &kRefusedConnections, &kHealthChecks,    &kHandshakes,
    &kHandshakeFailures, &kLogins,         &kLoginsWithoutCrl,   &kSessions,        &kClosedConnections,
    &kBufferedBytes,     &kBackendLinks,   &kBackendInFlight,    &kBackendDuration, &kBackendFaults,
    &kBackendLogins,     &kQueuedCommands, &kFairTurns,          &kFairShare,       &kFairWait,
    &kRetries,           &kMergedChecks,   &kUnknownOutcomes,    &kLoopLag,         &kReloads,
    &kAuditRecords,      &kAuditBacklog,   &kHttpsResponses,     &kHttpsResends,    &kMirrorComparisons,
    &kMirrorDuration,    &kMirrorBacklog};

}  // namespace eppgate::telemetry
