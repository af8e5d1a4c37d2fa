-- KEYS: a string, a hash, a set and a sorted set to try things on. Returns each command that fails, with the first
-- error.

local text, hash, set, sorted = unpack(KEYS)
local failed, cause = {}, nil
for _, call in ipairs({
    {'TIME'}, {'SET', text, 1, 'PX', 1000}, {'GET', text}, {'INCR', text}, {'EXISTS', text},
    {'HINCRBY', hash, 'a', 1}, {'PEXPIRE', hash, 1000}, {'HGETALL', hash}, {'HDEL', hash, 'a'},
    {'SADD', set, 'a'}, {'SISMEMBER', set, 'a'}, {'SCARD', set}, {'SMEMBERS', set}, {'SREM', set, 'a'},
    {'ZADD', sorted, 1, 'a'}, {'ZREVRANGE', sorted, 0, 0}, {'ZREM', sorted, 'a'}, {'ZREMRANGEBYSCORE', sorted, 0, 1},
    {'DEL', text}}) do
  local reply = redis.pcall(unpack(call))
  if type(reply) == 'table' and reply.err then
    failed[#failed + 1] = call[1]
    cause = cause or reply.err
  end
end
return cause and {'it refuses ' .. table.concat(failed, ', ') .. ': ' .. cause} or {}
