-- KEYS: the number of the latest batch. ARGV: the prefix of batches, the number that the caller has seen, its own batch
-- or nothing, and a batch's lifetime. Returns the latest number, and the batches that are new to the caller.

local latest, seen = tonumber(redis.call('GET', KEYS[1]) or 0), tonumber(ARGV[2])
if seen > latest then seen = 0 end
local news = {''}
for number = latest, math.max(seen + 1, latest - 2000), -1 do
  local batch = redis.call('GET', ARGV[1] .. string.format('%d', number))
  if not batch then break end
  news[#news + 1] = batch
end
if ARGV[3] ~= '' then
  latest = redis.call('INCR', KEYS[1])
  redis.call('SET', ARGV[1] .. string.format('%d', latest), ARGV[3], 'PX', ARGV[4])
end
news[1] = string.format('%d', latest)
return news
