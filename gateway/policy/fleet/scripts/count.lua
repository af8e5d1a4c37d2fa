-- Does for one quota what Quota and WindowCounter do in a gateway. Times are in microseconds.
-- KEYS: how it is counted, what is held, the blocks, their version, and a count for each window.
-- ARGV: the fields of SharedCounts::Request (a take's detail is its deadline), the block's name, the prefix of
-- gateways' keys, the number of the caller's window and its limit, and for each window its shape, kind, limit, period
-- (of a calendar, what is left) and age. Returns a SharedCounts::Answer::Kind, what it granted, the time until there is
-- room, and how much is used.

local operation, least, most, detail, block_end = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4], tonumber(ARGV[5])
local block, gateways, limit = ARGV[6], ARGV[7], tonumber(ARGV[9])
local GRANTED, CONTESTED, REFUSED = 1, 2, 3
local time = redis.call('TIME')
local now = time[1] * 1e6 + time[2]
if operation == 'take' and now > tonumber(detail) then return {} end
local function whole(number) return string.format('%.0f', math.ceil(number)) end

local function load(w)
  w.used, w.slices = 0, {}
  if w.kind == 'bucket' then
    w.used = math.max(tonumber(redis.call('GET', w.key) or 0) - now, 0) / w.period
  elseif w.kind == 'calendar' then
    w.used = tonumber(redis.call('GET', w.key) or 0)
  else
    local fields = redis.call('HGETALL', w.key)
    for i = 1, #fields, 2 do
      if tonumber(fields[i]) <= now then
        redis.call('HDEL', w.key, fields[i])
      else
        w.slices[#w.slices + 1] = {tonumber(fields[i]), tonumber(fields[i + 1])}
        w.used = w.used + fields[i + 1]
      end
    end
    table.sort(w.slices, function(a, b) return a[1] < b[1] end)
  end
end

local function store(w)
  if w.kind == 'bucket' then
    redis.call('SET', w.key, string.format('%.1f', now + w.used * w.period), 'PX', whole(w.used * w.period / 1000 + 1))
  else
    redis.call('SET', w.key, whole(w.used), 'PX', whole(w.period / 1000 + 60000))
  end
end

local function expiry_in(w, at) return math.ceil(at / (w.period / 240)) * (w.period / 240) + w.period end

local function add(w, amount, at)
  if w.used == 0 then w.first = at end
  w.used = w.used + amount
  if w.kind ~= 'rolling' then return store(w) end
  w.slices[#w.slices + 1] = {expiry_in(w, at), amount}
  redis.call('HINCRBY', w.key, whole(expiry_in(w, at)), whole(amount))
  redis.call('PEXPIRE', w.key, whole((expiry_in(w, now) - now) / 1000))
end

local function convert(old, w)
  local history = {}
  for _, slice in ipairs(old.slices) do history[#history + 1] = {math.min(slice[1] - old.period - 1000, now), slice[2]} end
  if old.used > 0 and old.kind == 'calendar' then history = {{old.first, old.used}} end
  if old.used > 0 and old.kind == 'bucket' then history = {{old.spent, math.ceil(old.used)}} end
  if old.used > 0 and old.kind == 'bucket' and w.kind == 'bucket' then
    local from = w.period < old.period and old.spent or now
    history = {{from, old.used + (now - from) / old.period}}
  end
  local full_at = 0
  for _, past in ipairs(history) do
    full_at = math.max(full_at, past[1]) + past[2] * w.period
    if w.kind == 'rolling' and past[1] + w.period > now or w.kind == 'calendar' and past[1] >= now - w.age then
      add(w, past[2], past[1])
    end
  end
  if w.kind == 'bucket' and full_at > now then add(w, math.min((full_at - now) / w.period, w.limit), now) end
end

local windows, keys, shapes = {}, {}, ''
for i = 5, #KEYS do
  local at = 10 + (i - 5) * 5
  windows[i - 4] = {key = KEYS[i], kind = ARGV[at + 1], limit = tonumber(ARGV[at + 2]), period = tonumber(ARGV[at + 3]),
                    age = tonumber(ARGV[at + 4])}
  keys[i - 4] = KEYS[i]
  shapes = shapes .. ARGV[at] .. ' '
end
local own, main = windows[tonumber(ARGV[8])], windows[1]
local stored = redis.call('GET', KEYS[1])
local old = stored and cmsgpack.unpack(stored) or {shapes = shapes, first = now, spent = now}
local is_changed = old.shapes ~= shapes
if is_changed then
  old.key = old.keys[1]
  load(old)
  if old.kind == 'calendar' and old.at + old.period <= now then old.used = 0 end
  redis.call('DEL', unpack(old.keys))
  redis.call('DEL', unpack(keys))
end
main.first = old.first
local spent = old.spent
for _, w in ipairs(windows) do
  load(w)
  if is_changed then convert(old, w) end
end

local function spend(amount)
  spent = now
  for _, w in ipairs(windows) do
    local has_no_debt = w ~= own and w.kind == 'bucket'
    add(w, has_no_debt and math.max(math.min(amount, w.limit - w.used), 0) or amount, now)
  end
end

local function refund(w, amount, age)
  if w.kind == 'rolling' then
    for i = #w.slices, 1, -1 do
      local expiry, count = unpack(w.slices[i])
      if expiry <= math.ceil(expiry_in(w, now - age)) and count > 0 then
        redis.call('HINCRBY', w.key, whole(expiry), whole(-math.min(amount, count)))
        w.used = w.used - math.min(amount, count)
        w.slices[i][2] = count - math.min(amount, count)
        return
      end
    end
  elseif w.used > 0 and (w.kind == 'bucket' and w == own or w.kind == 'calendar' and age <= w.age) then
    w.used = math.max(w.used - amount, 0)
    store(w)
  end
end

local function wait_for(amount)
  local excess = own.used + amount - limit
  if excess <= 0 then return 0 end
  if own.kind == 'bucket' then return excess * own.period end
  for _, slice in ipairs(own.slices) do
    excess = excess - slice[2]
    if excess <= 0 then return slice[1] - now end
  end
  return own.period
end

-- Adding nothing reads the score, so that an ACL need not allow ZSCORE.
local function time_blocked() return math.max(tonumber(redis.call('ZADD', KEYS[3], 'XX', 'INCR', 0, block) or 0) * 1000 - now, 0) end

local function set_block(wait)
  if not block_end then return wait end
  if time_blocked() == 0 then
    redis.call('ZADD', KEYS[3], whole(block_end > 0 and block_end or (now + wait) / 1000), block)
    redis.call('INCR', KEYS[4])
  end
  return time_blocked()
end

local function held_by_others()
  local fields, alive, held = redis.call('HGETALL', KEYS[2]), {}, 0
  for i = 1, #fields, 2 do
    local gateway = string.match(fields[i], '^[^/]*')
    alive[gateway] = alive[gateway] or redis.call('EXISTS', gateways .. gateway)
    if alive[gateway] == 1 then held = held + fields[i + 1] else redis.call('HDEL', KEYS[2], fields[i]) end
  end
  return held
end

local function hold()
  if least > 0 then
    if time_blocked() > 0 then return REFUSED, time_blocked() end
    if wait_for(1) > 0 and (block_end or 0) == 0 then return REFUSED, set_block(wait_for(1)) end
    local held = held_by_others()
    if held > 0 and wait_for(held + 1) > 0 then return CONTESTED, 0 end
  end
  redis.call('HINCRBY', KEYS[2], detail, whole(most))
  redis.call('PEXPIRE', KEYS[2], 7200000)
  return GRANTED, 0
end

local kind, granted, wait = GRANTED, 0, 0
if (operation == 'convert' or operation == 'renew') and least > 0 then
  for _, w in ipairs(windows) do refund(w, least, 0) end
end
if operation == 'take' then
  wait = wait_for(own.kind == 'bucket' and math.min(least, limit) or least)
  if wait > 0 then
    kind = REFUSED
  else
    granted = math.max(least, math.min(most, math.floor(limit - own.used)))
    spend(granted)
  end
elseif operation == 'refund' then
  for _, w in ipairs(windows) do refund(w, least, tonumber(detail)) end
elseif operation == 'hold' then
  kind, wait = hold()
elseif operation == 'renew' then
  wait = wait_for(1)
  redis.call('ZADD', KEYS[3], whole(math.floor((now + wait) / 1000)), block)
  redis.call('INCR', KEYS[4])
elseif operation == 'settle' then
  redis.call('HDEL', KEYS[2], detail)
  if least > 0 then spend(least) end
  if least > 0 and wait_for(1) > 0 then kind, wait = REFUSED, set_block(wait_for(1)) end
end

local lifetime = 0
for _, w in ipairs(windows) do lifetime = math.max(lifetime, w.period * (w.kind == 'bucket' and w.used or 1)) end
if stored or spent == now and own.used > 0 then
  local record = {shapes = shapes, keys = keys, kind = main.kind, period = main.period, at = now, first = main.first, spent = spent}
  redis.call('SET', KEYS[1], cmsgpack.pack(record), 'PX', whole(lifetime * 1.01 / 1000 + 60000))
end
return {kind, whole(granted), whole(wait), whole(own.used)}
