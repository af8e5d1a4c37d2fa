#pragma once

// What runs inside Redis. With the key names in fleet.cc this is format version 1, which docs/fleet.md describes:
// gateways of different releases share these keys, so a change of meaning needs a new version.

#include <string_view>

namespace eppgate::policy::scripts {

// KEYS: the count. ARGV: kind, limit, period in microseconds, least, most, whether to force.
// Grants between least and most, or nothing. Returns what it granted, the microseconds until it could grant least
// (or after a forced grant, one more), and how much is used.
inline constexpr std::string_view kSpend = R"lua(
local key, kind = KEYS[1], ARGV[1]
local limit, period, least, most = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local force = ARGV[6] == '1'
local time = redis.call('TIME')
local now = time[1] * 1e6 + time[2]
local function whole(number) return string.format('%.0f', math.ceil(number)) end

local used, slices = 0, {}
if kind == 'bucket' then
  used = math.max(tonumber(redis.call('GET', key) or 0) - now, 0) / period
elseif kind == 'rolling' then
  local fields = redis.call('HGETALL', key)
  for i = 1, #fields, 2 do
    if tonumber(fields[i]) <= now then
      redis.call('HDEL', key, fields[i])
    else
      slices[#slices + 1] = {tonumber(fields[i]), tonumber(fields[i + 1])}
      used = used + fields[i + 1]
    end
  end
else
  used = tonumber(redis.call('GET', key) or 0)
end

local need = kind == 'bucket' and math.min(least, limit) or least
local granted = math.max(least, math.min(most, math.floor(limit - used)))
if not force and used + need > limit then granted = 0 end
if granted > 0 then
  used = used + granted
  if kind == 'bucket' then
    redis.call('SET', key, string.format('%.1f', now + used * period), 'PX', whole(used * period / 1000 + 1))
  elseif kind == 'rolling' then
    local expiry = math.ceil(now / (period / 240)) * (period / 240) + period
    slices[#slices + 1] = {expiry, granted}
    redis.call('HINCRBY', key, whole(expiry), granted)
    redis.call('PEXPIRE', key, whole((expiry - now) / 1000))
  else
    redis.call('SET', key, whole(used), 'PX', whole(period / 1000 + 60000))
  end
end

local wait, excess = 0, used + (force and 1 or need) - limit
if excess > 0 and (force or granted == 0) then
  wait = kind == 'bucket' and excess * period or period
  table.sort(slices, function(a, b) return a[1] < b[1] end)
  for _, slice in ipairs(slices) do
    excess = excess - slice[2]
    if excess <= 0 then wait = slice[1] - now break end
  end
end
return {whole(granted), whole(wait), whole(used)}
)lua";

// KEYS: the set of permits. ARGV: permit, cap, the prefix of gateways' keys. Dead gateways' permits are dropped when
// they matter.
inline constexpr std::string_view kTakePermit = R"lua(
local cap = tonumber(ARGV[2])
if redis.call('SISMEMBER', KEYS[1], ARGV[1]) == 1 then return {'1'} end
if redis.call('SCARD', KEYS[1]) >= cap then
  local alive = {}
  for _, seat in ipairs(redis.call('SMEMBERS', KEYS[1])) do
    local gateway = string.match(seat, '^[^/]*')
    alive[gateway] = alive[gateway] or redis.call('EXISTS', ARGV[3] .. gateway)
    if alive[gateway] == 0 then redis.call('SREM', KEYS[1], seat) end
  end
  if redis.call('SCARD', KEYS[1]) >= cap then return {'0'} end
end
redis.call('SADD', KEYS[1], ARGV[1])
return {'1'}
)lua";

// KEYS: this gateway, its former self. ARGV: expiry in milliseconds, then pairs of a set of permits and a permit.
inline constexpr std::string_view kJoin = R"lua(
redis.call('DEL', KEYS[2])
redis.call('SET', KEYS[1], '1', 'PX', ARGV[1])
for i = 2, #ARGV, 2 do redis.call('SADD', ARGV[i], ARGV[i + 1]) end
return {'1'}
)lua";

// KEYS: this gateway, the blocks, their version. ARGV: expiry in milliseconds, the version known.
// Returns whether the gateway was still alive, the version, and if that is new, each block and its end.
inline constexpr std::string_view kHeartbeat = R"lua(
local alive = tostring(redis.call('PEXPIRE', KEYS[1], ARGV[1]))
local version = redis.call('GET', KEYS[3]) or '0'
if version == ARGV[2] then return {alive, version} end
redis.call('ZREMRANGEBYSCORE', KEYS[2], 0, redis.call('TIME')[1] * 1000)
return {alive, version, redis.call('ZREVRANGE', KEYS[2], 0, 9999, 'WITHSCORES')}
)lua";

// KEYS: the blocks, their version, counts to forget. ARGV: the block, its end in milliseconds or 0 to lift it.
inline constexpr std::string_view kSetBlock = R"lua(
if ARGV[2] == '0' then redis.call('ZREM', KEYS[1], ARGV[1]) else redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1]) end
for i = 3, #KEYS do redis.call('DEL', KEYS[i]) end
return {tostring(redis.call('INCR', KEYS[2]))}
)lua";

}  // namespace eppgate::policy::scripts
