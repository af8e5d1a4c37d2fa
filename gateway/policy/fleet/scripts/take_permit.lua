-- KEYS: the set of permits. ARGV: permit, cap, the prefix of gateways' keys. Dead gateways' permits are dropped when
-- they matter.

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
