-- KEYS: the blocks or the resets, their version, and perhaps SharedCounts::keys_of a quota to forget.
-- ARGV: the entry, its end in milliseconds or 0 to remove it.

if ARGV[2] == '0' then redis.call('ZREM', KEYS[1], ARGV[1]) else redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1]) end
local stored = KEYS[3] and redis.call('GET', KEYS[3])
if stored then redis.call('DEL', unpack(cmsgpack.unpack(stored).keys)) end
for i = 3, #KEYS do redis.call('DEL', KEYS[i]) end
return {tostring(redis.call('INCR', KEYS[2]))}
