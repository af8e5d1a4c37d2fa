-- KEYS: the gateways that report their turns. ARGV: the prefix of their reports' keys, this gateway, its report.
-- Returns the others' reports.

redis.call('SET', ARGV[1] .. ARGV[2], ARGV[3], 'PX', 1000)
redis.call('SADD', KEYS[1], ARGV[2])
local reports = {}
for _, gateway in ipairs(redis.call('SMEMBERS', KEYS[1])) do
  local report = redis.call('GET', ARGV[1] .. gateway)
  if not report then redis.call('SREM', KEYS[1], gateway) elseif gateway ~= ARGV[2] then reports[#reports + 1] = report end
end
return reports
