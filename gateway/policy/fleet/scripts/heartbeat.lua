-- KEYS: this gateway, the blocks, their version, the resets. ARGV: expiry in milliseconds, the version known.
-- Returns whether the gateway was still alive, the version, and the time in microseconds. If the version is new: the
-- number of recent resets, each of them, and each block and its end.

local alive = tostring(redis.call('PEXPIRE', KEYS[1], ARGV[1]))
local version = redis.call('GET', KEYS[3]) or '0'
local time = redis.call('TIME')
local now, exactly = time[1] * 1000, string.format('%.0f', time[1] * 1e6 + time[2])
if version == ARGV[2] then return {alive, version, exactly} end
redis.call('ZREMRANGEBYSCORE', KEYS[2], 0, now)
redis.call('ZREMRANGEBYSCORE', KEYS[4], 0, now)
local resets = redis.call('ZREVRANGE', KEYS[4], 0, 999)
return {alive, version, exactly, #resets, resets, redis.call('ZREVRANGE', KEYS[2], 0, 9999, 'WITHSCORES')}
